"""The force on wall-sided hulls in more detail than their motion needs: its parts, its pressure."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from diffwave.fluid.line.fixed_waterline.open_water import Instant, OpenWater
from diffwave.numerics.arrays import Array, combine, midpoints


def quadratic_forces(water: OpenWater, now: Instant) -> Float[Array, " mode"]:
    """The second-order force, over the density, on each surge or pitch that is held.

    It comes from the pressure between still water and the surface, and from the flow's suction.
    """
    walls, gap = water.walls, water.gap
    outside, _ = water.wall_speeds(now)
    on_walls = walls.shift * (water.advection.gravity * water.wall_levels(now) ** 2)[None]
    on_walls -= walls.swept * (outside**2)[None]
    under = gap.lifts * (gap(now.displacement, now.speeds, 0).velocity ** 2)[None]
    force = -((on_walls * walls.outwards[None]).sum(axis=1) + under.sum(axis=1)) / 2
    held = np.arange(len(force)) >= len(now.speeds)
    return force * held * (1 - walls.heaving.max(axis=1, initial=0.0))


def shallow_parts(
    water: OpenWater, now: Instant, heaves: list[int]
) -> tuple[Float[Array, " body"], Float[Array, " body"]]:
    """The paper's added mass and nonlinear force on each body, per unit density.

    `heaves` are the bodies' heave modes. In a flume, body b's through-flow is mode b.
    """
    walls, count = water.walls, len(water.gap.shapes)
    speeds = jnp.pad(now.speeds, (0, count - len(now.speeds)))
    inertia, force, _ = water.gap(now.displacement, speeds, count)
    outside, inside = water.wall_speeds(now)
    kinetic = outside**2 if water.bernoulli else inside**2 * (not water.gap.printed)
    force -= (walls.discharge * (walls.outwards * kinetic / 2)[None]).sum(axis=1)
    parts = []
    for b, j in enumerate(heaves):
        # Eliminating the through-flow turns x into the paper's x*.
        ratio = 0.0 if water.advection.revolved else inertia[j, b] / inertia[b, b]
        parts.append([inertia[j, j] - ratio * inertia[j, b], force[j] - ratio * force[b]])
    mass, nonlinear = jnp.array(parts).reshape(-1, 2).T
    return mass, nonlinear


def under_hulls(
    water: OpenWater, now: Instant, change: Instant, lifting: Float[Array, " body"]
) -> tuple[Float[Array, " element"], Float[Array, " element"]]:
    """On each element of the mesh, the level of the hull and the pressure over density.

    `lifting` is the vertical force on each hull over density, from left to right. The momentum
    equation gives the pressure's shape, and its level is the one that adds up to that force.
    """
    mesh, g = water.mesh, water.advection.gravity
    area, steps = jnp.diff(mesh.area), water.head_steps(now, change)
    level = midpoints(mesh.cut + combine(mesh.heaving, now.displacement))
    pressure = jnp.zeros_like(area)
    for (first, last), force in zip(mesh.plan.hulls, lifting, strict=True):
        shape = jnp.pad(jnp.cumsum(steps[first + 1 : last]), (1, 0)) - g * level[first:last]
        missing = (force - shape @ area[first:last]) / area[first:last].sum()
        pressure = pressure.at[first:last].set(shape + missing)
    return level, pressure
