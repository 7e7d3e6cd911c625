"""The nonlinear terms of the staggered scheme, in flux form.

With velocities u on faces, the momentum flux through a cell is mean(Q) × mean(u). Together with
the pressure term g h ∇φ this conserves both momentum and energy, so that the only loss is the
viscosity that a bore calls for.
"""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp

from diffwave.arrays import Array, midpoints
from diffwave.solver.ends import Characteristics
from diffwave.solver.grid import Cells
from diffwave.solver.status import THINNEST

_FAINT = 3e-3  # A jump in Froude number across a cell that is too small to be a bore.


class Fluxes(NamedTuple):
    """The terms of the momentum equation at one instant."""

    depth: Array  # on faces
    velocity: Array
    flux: Array  # of momentum, through cells
    rate: Array  # of momentum, on faces
    inflow: Array  # of energy through open ends, per unit density
    loss: Array  # of energy in bores, per unit density


class Advection(eqx.Module):
    """The momentum equation Q_t + ∂ₓ(Q u) + g w h ∂ₓφ = 0 on a line of cells."""

    cells: Cells
    ends: Characteristics | None
    gravity: Array
    mobility: Array  # 1 / spacing, and 0 on faces whose momentum is not stepped
    weak: bool = eqx.field(static=True)  # Whether u is Q over the rest depth, as in Boussinesq.

    def depth(self, elevation: Array) -> Array:
        """The depth on faces, held off zero so that a failing run stays finite."""
        cells = self.cells
        return jnp.maximum(
            cells.face_depth + cells.on_faces(elevation), THINNEST / 2 * cells.face_depth
        )

    def velocity(self, depth: Array, discharge: Array) -> Array:
        """The velocity that carries momentum."""
        return discharge / (self.cells.width * (self.cells.face_depth if self.weak else depth))

    def viscosity(self, elevation: Array, discharge: Array) -> Array:
        """Each cell's viscous flux per unit jump in velocity.

        It is that of an upwind scheme where the jump changes from cell to cell, as in a bore, and
        falls as dx² below that where the flow is smooth. It has no kink, so gradients exist.
        """
        cells = self.cells
        depth = jnp.maximum(cells.depth + elevation, THINNEST / 2 * cells.depth)
        speed = jnp.sqrt(self.gravity * depth)
        jump = jnp.diff(self.velocity(self.depth(elevation), discharge))
        linked = cells.wet[1:] * cells.wet[:-1]
        change, size = linked * jnp.diff(jump) ** 2, linked * (jump[1:] + jump[:-1]) ** 2
        rough, steady = (jnp.pad(f, (1, 0)) + jnp.pad(f, (0, 1)) for f in (change, size))
        switch = rough / (rough + steady / 4 + (_FAINT * speed) ** 2)
        return 0.5 * switch * speed * depth * midpoints(cells.width) * cells.wet

    def __call__(
        self, tick: Array, elevation: Array, head: Array, discharge: Array, viscosity: Array
    ) -> Fluxes:
        cells, g = self.cells, self.gravity
        depth = self.depth(elevation)
        velocity = self.velocity(depth, discharge)
        jump = jnp.diff(velocity)
        flux = cells.wet * midpoints(discharge) * midpoints(velocity) - viscosity * jump

        beyond, inflow = [(jnp.zeros(1), jnp.zeros(1))] * 2, jnp.zeros(())
        for side, (face, inner, inwards) in enumerate(((0, 1, 1.0), (-1, -2, -1.0))):
            if self.ends is not None and self.ends.open[side]:
                level = 1.5 * elevation[face] - 0.5 * elevation[inner]
                u = discharge[face] / jnp.maximum(cells.face_depth[face] + level, depth[face] / 2)
                level = self.ends.elevation(tick, side, inwards * u)
                beyond[side] = (level[None], (discharge[face] * u)[None])
                inflow += inwards * discharge[face] * (g * level + u**2 / 2)
        heads, fluxes = (
            jnp.concatenate([beyond[0][i], values, beyond[1][i]])
            for i, values in enumerate((head, flux))
        )
        rate = -self.mobility * (jnp.diff(fluxes) + g * cells.width * depth * jnp.diff(heads))
        return Fluxes(depth, velocity, flux, rate, inflow, (viscosity * jump**2).sum())


def make_advection(
    cells: Cells, ends: Characteristics | None, gravity: Array, model: str
) -> Advection:
    """Momentum is stepped on faces between two water cells, and at ends that are open."""
    left, right = (False, False) if ends is None else ends.open
    stepped = jnp.pad(cells.wet[1:] * cells.wet[:-1], 1, constant_values=(left, right))
    return Advection(cells, ends, gravity, stepped / cells.spacing, model == "boussinesq")
