"""Cubic interpolation that is differentiable in its knots and values."""

import jax
import numpy as np
from jaxtyping import Float, Inexact

from diffwave.numerics.arrays import Array, Evaluated, Values, namespace

_FEW_KNOTS = 200  # up to which a point's piece is found by comparing it with every knot


def hermite(
    x: Float[Array, " knot"], y: Inexact[Array, " knot"], slope: Inexact[Array, " knot"], at: Values
) -> tuple[Evaluated, Evaluated, Evaluated]:
    """Value, slope and curvature of the piecewise cubic with given values and slopes at x."""
    xp = namespace(x, y, slope, at)
    h = xp.diff(x)
    chord = xp.diff(y) / h
    a = (3 * chord - 2 * slope[:-1] - slope[1:]) / h
    b = (slope[:-1] + slope[1:] - 2 * chord) / h**2
    # JAX compiles a loop for each search, and a kernel for the reverse of each look-up.
    search = {} if xp is np or len(x) > _FEW_KNOTS else {"method": "compare_all"}
    i = xp.clip(xp.searchsorted(x, at, side="right", **search) - 1, 0, len(x) - 2)
    pieces = xp.stack([x[:-1], y[:-1], slope[:-1], a, b], axis=1)[i]
    start, value, rise, a, b = xp.moveaxis(pieces, -1, 0)
    s = at - start.real
    return value + s * (rise + s * (a + s * b)), rise + s * (2 * a + 3 * s * b), 2 * a + 6 * s * b


def local_slopes(x: Float[Array, " knot"], y: Inexact[Array, " knot"]) -> Inexact[Array, " knot"]:
    """Slopes of the parabola through each point and its neighbours."""
    xp = namespace(x, y)
    h = xp.diff(x)
    chord = xp.diff(y) / h
    if len(x) == 2:
        return xp.concatenate([chord, chord])
    inner = (h[1:] * chord[:-1] + h[:-1] * chord[1:]) / (h[1:] + h[:-1])
    return xp.concatenate([2 * chord[:1] - inner[:1], inner, 2 * chord[-1:] - inner[-1:]])


def spline_slopes(x: Float[Array, " knot"], y: Inexact[Array, " knot"]) -> Inexact[Array, " knot"]:
    """Slopes of the not-a-knot cubic spline, which reproduces any cubic."""
    if len(x) < 4:
        return local_slopes(x, y)
    xp = namespace(x, y)
    h = xp.diff(x)
    chord = xp.diff(y) / h

    def end(
        near: int, far: int
    ) -> tuple[Float[Array, "1"], Float[Array, "1"], Inexact[Array, "1"]]:
        both = h[near] + h[far]
        load = (h[near] + 2 * both) * h[far] * chord[near] + h[near] ** 2 * chord[far]
        return h[far][None], both[None], (load / both)[None]

    first, last, zero = end(0, 1), end(-1, -2), xp.zeros(1)
    lower = xp.concatenate([zero, h[1:], last[1]])
    diagonal = xp.concatenate([first[0], 2 * (h[1:] + h[:-1]), last[0]])
    upper = xp.concatenate([first[1], h[:-1], zero])
    load = xp.concatenate([first[2], 3 * (h[1:] * chord[:-1] + h[:-1] * chord[1:]), last[2]])
    if xp is np:
        from scipy.linalg import solve_banded  # Few commands need it, and it is slow to import.

        bands = np.stack([np.roll(upper, 1), diagonal, np.roll(lower, -1)])
        return solve_banded((1, 1), bands, load)
    return jax.lax.linalg.tridiagonal_solve(lower, diagonal, upper, load[:, None])[:, 0]


def spline(
    x: Float[Array, " knot"], y: Inexact[Array, " knot"], at: Values
) -> tuple[Evaluated, Evaluated, Evaluated]:
    """Value, slope and curvature of the cubic spline through (x, y)."""
    return hermite(x, y, spline_slopes(x, y), at)


def spline_weights(
    knots: Float[np.ndarray, " knot"], at: Float[Array, " point"]
) -> Float[Array, "point knot"]:
    """What each knot's value adds to a spline at some points. It is level beyond its ends."""
    xp, units = jax.numpy, np.eye(len(knots))
    slopes = np.stack([spline_slopes(knots, unit) for unit in units])
    x, at = xp.asarray(knots), xp.clip(at, knots[0], knots[-1])
    return jax.vmap(lambda y, slope: hermite(x, y, slope, at)[0], out_axes=1)(units, slopes)
