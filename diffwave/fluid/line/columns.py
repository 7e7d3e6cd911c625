"""The kinetic energy of the water between two faces, for every model.

The flow is a stream function ψ that is 0 on the bed and equals the discharge Q on top. Its kinetic
energy is ½ρ ∫∫ (ψ_z²/w² + ψ_a²) da dz, where a is plan area and w the width of a face. Between
faces ψ is linear in a; up the column it is a sum of modes. The models differ only in those modes:

    shallow-water   one, linear in z, without the vertical velocity ψ_a
    boussinesq      the same with the vertical velocity, but none from the slope of bed or hull
    finite-depth    several, with every term
    euler           the same, on the moving surface and hull

Beside a wall the column is cut into two layers at the level of the wall's foot, where the flow is
singular. The unknowns of a face are, in order: Q; the excess of ψ at that cut over Q; the lower
layer's other modes; the upper layer's.
"""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Inexact
from numpy.polynomial import legendre

from diffwave.fluid.line.cells import OnFaces
from diffwave.numerics.arrays import Array, gauss
from diffwave.numerics.stencils import difference, mean
from diffwave.numerics.weighted_elements import WeightedElements

# The slope of a hull at which the Boussinesq model keeps half of its vertical velocity. A larger
# one is truer under a steep bottom, but lets more of a wall's sideways motion pass for a rise.
_STEEP = 2
_COLUMN_POINTS = 120  # of quadrature: ample for the most modes, and paid for only once

LUMPED, BLENDED, GAUSS, MIDPOINT = 0.0, 1 / 12, 1 / 6, 1 / 4
"""Two-point rules along an element, by the value of ξ(1 − ξ) at their points.

LUMPED is the staggered scheme's own. BLENDED gives waves a fourth-order phase speed. MIDPOINT
gives the exact impedance of open water at any cell size.
"""


class Basis(NamedTuple):
    """How many modes each layer of a column has, and how they crowd towards its top."""

    lower: int
    upper: int = 0
    crowding: float = 0.0

    @property
    def size(self) -> int:
        """The number of unknowns on a face."""
        return self.lower + max(self.upper, 1)

    def upper_unknowns(self) -> Bool[np.ndarray, " unknown"]:
        """A mask of the unknowns that exist only where there are two layers."""
        index = np.arange(self.size)
        return (index == 1) | (index > self.lower)


def _bubbles(
    count: int, s: Float[np.ndarray, " point"]
) -> tuple[Float[np.ndarray, "bubble point"], Float[np.ndarray, "bubble point"]]:
    """Integrated Legendre polynomials, which vanish at s = 0 and 1, and their slopes."""
    series = np.eye(count + 1)[:, 1:] * np.sqrt(2 * np.arange(1, count + 1) + 1)
    values = legendre.legval(2 * s - 1, legendre.legint(series, lbnd=-1, scl=0.5))
    return values.reshape(count, len(s)), legendre.legval(2 * s - 1, series).reshape(count, len(s))


FIRST_BUBBLE = np.sqrt(3.0)
"""The first bubble is this times σ(σ − 1)."""


@functools.cache
def moments(basis: Basis, layer: str) -> Float[np.ndarray, "6 n n"]:
    """∫φφ, ∫φφ', ∫σφφ', ∫φ'φ', ∫σφ'φ' and ∫σ²φ'φ' over the "whole", "lower" or "upper" layer.

    φ are the modes, and σ runs from 0 at the layer's bottom to 1 at its top.
    """
    s, weight = gauss(_COLUMN_POINTS)
    sigma, stretch = s, np.ones_like(s)
    if basis.crowding and layer != "upper":
        c = basis.crowding
        sigma, stretch = 1 - np.expm1(c * (1 - s)) / np.expm1(c), c * np.exp(c * (1 - s))
        stretch = stretch / np.expm1(c)
    value, slope = np.zeros((2, basis.size, len(s)))
    if layer == "upper":
        value[0], value[1], slope[1] = 1.0, 1 - sigma, -1.0
        own = slice(basis.lower + 1, None)
    else:
        linear = slice(0, 2 if layer == "lower" else 1)
        value[linear], slope[linear] = sigma, 1.0
        own = slice(2, basis.lower + 1)
    if count := len(value[own]):
        value[own], slope[own] = _bubbles(count, s)
        slope[own] /= stretch
    terms = [(value, value, 0), (value, slope, 0), (value, slope, 1)]
    terms += [(slope, slope, power) for power in range(3)]
    return np.stack([(f * weight * stretch * sigma**power) @ g.T for f, g, power in terms])


def elements(
    moments: Float[np.ndarray, "6 n n"],
    area: Inexact[Array, " face"],
    width: Inexact[Array, " face"],
    bottom: OnFaces,
    top: OnFaces,
    *,
    rule: Float[Array, " element"] | float,
    vertical: Inexact[Array, " element"] | float | bool = 1.0,
    slopes: bool = True,
    level: bool = False,
) -> WeightedElements:
    """The matrix M of each element of one layer, such that its energy is ½ρ ψᵀMψ.

    Args:
        area, width, bottom, top: At each face: plan area from the origin, width, and the layer's
            lower and upper boundaries.
        rule: The two-point rule of each element, for the horizontal velocity.
        vertical: 0 for elements whose vertical velocity is left out.
        slopes: Whether the slopes of the boundaries add to the vertical velocity.
        level: Whether the lower boundary is known to be level, which saves three terms.
    """
    size, thickness = jnp.diff(area), top - bottom
    offset = np.sqrt(0.25 - np.broadcast_to(rule, size.shape))
    shear: Any = 0.0
    for xi in (0.5 - offset, 0.5 + offset):
        shape = np.stack([1 - xi, xi])
        h, w2 = (mean(f) + (xi - 0.5) * difference(f) for f in (thickness, width**2))
        weight = 0.5 * size / (h * jnp.where(w2 == 0, 1.0, w2))  # ψ is pinned on the axis.
        shear += weight[None, None] * (shape[:, None] * shape[None])

    # One point for the vertical velocity: more would lock the elements along a steep hull.
    h, sign, half = mean(thickness), np.array([-1.0, 1.0]), np.full(2, 0.5)
    terms = [(_weighted_outer(vertical * h / size, sign, sign), moments[0])]
    if slopes:
        thickening = difference(thickness) / size
        tilts = [(thickening, moments[2])]
        terms.append((_weighted_outer(size * thickening**2 / h, half, half), moments[5]))
        if not level:
            rise = difference(bottom) / size
            tilts.append((rise, moments[1]))
            terms.append(
                (_weighted_outer(2 * size * rise * thickening / h, half, half), moments[4])
            )
            shear += _weighted_outer(size * rise**2 / h, half, half)
        for slope, moment in tilts:
            terms += [
                (_weighted_outer(-slope, sign, half), moment),
                (_weighted_outer(-slope, half, sign), moment.T),
            ]
    weights, matrices = zip((shear, moments[3]), *terms, strict=True)
    return WeightedElements(jnp.stack(weights, axis=2), np.stack(matrices))


def _weighted_outer(
    weight: Inexact[Array, " element"], left: Float[np.ndarray, "2"], right: Float[np.ndarray, "2"]
) -> Inexact[Array, "2 2 element"]:
    return weight[None, None] * np.outer(left, right)[..., None]


def gentle(slope: Inexact[Array, " element"]) -> Inexact[Array, " element"]:
    """The share of its vertical velocity that the Boussinesq model keeps under a sloping hull.

    The model takes that velocity from the rate at which the top of the column rises. Under a side
    that is nearly vertical and moves along x, that rate has no bound, and means nothing.
    """
    return 1 / (1 + (slope / _STEEP) ** 4)
