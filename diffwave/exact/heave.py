"""A wall-sided body heaving in shallow water that was at rest."""

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from diffwave.case.case import Case
from diffwave.errors import InputError
from diffwave.geometry.shapes import WallSided
from diffwave.multibody.hull import floated

# A reference must be far more accurate than the solver that it tests, whatever that costs.
_POINTS = 200  # of Gauss's rule across the hull
_RTOL, _ATOL = 1e-12, 1e-14


def wall_elevation(
    velocity: ArrayLike, width: float, depth: float, gravity: float = 9.81
) -> Float[np.ndarray, "..."]:
    """The elevation at the walls of a symmetric hull that heaves with this velocity.

    Only outgoing waves exist, so √h at a wall is the root τ₀ of τ³ − √h₀ τ² + r = 0 that passes
    through √h₀, with r = width × velocity / (4√g).
    """
    r = width * np.asarray(velocity, dtype=float) / (4 * np.sqrt(gravity))
    limit = 4 / 27 * depth**1.5
    if np.any(r > limit):
        raise InputError(
            "velocity: the water cannot follow a hull that rises so fast; keep it under "
            f"{4 * np.sqrt(gravity) * limit / width:.4g} m/s."
        )
    angle = np.arccos((1 - 2 * r / limit).astype(complex))
    return depth * ((1 + 2 * np.cos(angle / 3).real) / 3) ** 2 - depth


def return_to_equilibrium(
    case: Case, time: ArrayLike, *, linear: bool = False
) -> Float[np.ndarray, "..."]:
    """The heave of a case's one body, released from rest in open shallow water.

    This integrates the paper's ordinary differential equation for the case's contact condition,
    or its linearisation. The hull must be symmetric and wall-sided, the bed level, and the body
    free of loads; the case's model, ends and waves are not consulted. It knows no bores: if the
    body's own wave breaks in the flume, it holds only until the bore's faint echo comes back.
    """
    from scipy.integrate import solve_ivp

    bodies = list(case.bodies.items())
    if len(bodies) != 1 or not case.domain.PER_METRE or case.domain.depth.ndim:
        raise InputError("The exact solution needs one body in a flume with a level bed.")
    name, body = bodies[0]
    share, weight = np.polynomial.legendre.leggauss(_POINTS)
    if not isinstance(body.shape, WallSided) or not np.allclose(
        rise := body.shape.bottom((1 + share) / 2), rise[::-1]
    ):
        raise InputError(f"bodies.{name}.shape: the exact solution needs a symmetric walled hull.")
    if body.pto or body.damping or body.end_stop or body.force or body.mooring or body.loads:
        raise InputError(f"bodies.{name}: the exact solution has no loads; remove them.")
    floating = floated(case, name, walled=True)
    density, g, depth = map(float, (case.water.density, case.water.gravity, case.domain.depth))
    half, draft = float(floating.half_width), float(floating.rest.draft)
    mass = float(floating.rest.mass + body.extra_inertia.get("heave", 0.0))
    x, dx, gap = half * share, half * weight, depth - draft + rise
    gap_at_wall = depth - float(floating.corner_depth())

    def slope(_: float, state: Float[np.ndarray, "2"]) -> list[float]:
        heave, v = state
        force = -2 * half * g * heave
        if linear:
            force -= 2 * half**2 * g * v / np.sqrt(g * depth)
            return [v, force / (mass / density + dx @ (x**2 / gap))]
        level = float(wall_elevation(v, 2 * half, depth, g))
        under = (half * v / (gap_at_wall + heave)) ** 2
        # The paper's β, integrated by parts so that it needs no slope of the hull.
        force += 2 * half * g * level + half * under + v**2 / 2 * (dx @ (x / (gap + heave)) ** 2)
        if case.model.contact == "bernoulli":
            force += half * ((half * v / (depth + level)) ** 2 - under)
        return [v, force / (mass / density + dx @ (x**2 / (gap + heave)))]

    time = np.asarray(time, dtype=float)
    start = [float(body.initial.get("heave", 0.0)), 0.0]
    solution = solve_ivp(
        slope, (0.0, time.max() + 1e-9), start, "DOP853", dense_output=True, rtol=_RTOL, atol=_ATOL
    )
    return solution.sol(time.reshape(-1))[0].reshape(time.shape)
