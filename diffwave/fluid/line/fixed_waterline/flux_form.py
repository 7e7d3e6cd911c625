"""The water of the shallow-water, Boussinesq and finite-depth models, round wall-sided hulls.

Each face carries a momentum p, which obeys the shallow-water momentum equation. In shallow water
the discharge is p itself. In the other two models it follows from the kinetic energy at rest:

    Q = G p + W y,

where y holds the speeds of the hulls' modes, and the rows of W are the flows that those modes set
up at infinite frequency. The energy of those flows is the added mass that the bodies feel at once.
"""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Float

from diffwave.fluid.line.cells import OnCells, OnFaces
from diffwave.fluid.line.fixed_waterline.cell_slopes import CellSlopes
from diffwave.fluid.line.fixed_waterline.gap import Gap
from diffwave.fluid.line.fixed_waterline.open_water import (
    LEAST_DEPTH,
    Instant,
    OpenWater,
    WaterRates,
)
from diffwave.fluid.line.mesh import Mesh, dispersive_flux, modes_of
from diffwave.fluid.setup import Setup
from diffwave.numerics import block_tridiagonal
from diffwave.numerics.arrays import Array, Flag, Scalar, combine, midpoints
from diffwave.numerics.stencils import at_least, difference, extend, mean, spread, stored


class Dispersion(eqx.Module):
    """G and W, and what they add to the gap's own inertia."""

    inverse: block_tridiagonal.Inverse  # G
    response: Float[Array, "mode face"]  # W
    reaction: Float[Array, "mode face"]  # the force on each mode per unit impulse on each face
    inertia: Float[Array, "mode moving"]


def make_dispersion(case: Setup, mesh: Mesh, gap: Gap) -> Dispersion:
    """Find G and W. They depend only on the geometry at rest, so this is done once."""
    elements, pinned, kept = mesh.elements(), mesh.plan.pinned(), mesh.plan.kept()
    modes, moving = modes_of(case)
    merged, previous = [], 0
    for first, last in mesh.plan.hulls:
        whole = block_tridiagonal.condense(elements[first:last], pinned[first : last + 1])
        merged += [elements[previous:first], whole[None]]
        previous = last
    inverse = block_tridiagonal.inverse(
        block_tridiagonal.pin(jnp.concatenate([*merged, elements[previous:]]), pinned[kept])
    )
    if not modes:
        none = jnp.zeros((0, kept.sum()))
        return Dispersion(inverse, none, none, jnp.zeros((0, 0)))

    flows = block_tridiagonal.solver(elements, pinned)(0.0, mesh.lift)
    inertia = jnp.einsum("fki,fkj->ij", flows, block_tridiagonal.apply(elements, flows))
    response = reaction = flows[kept, 0].T
    if mesh.plan.hydrostatic:  # The hull is not to feel the dispersive pressure at its walls.
        dropped = dispersive_flux(mesh, case.domain.REVOLVED)[kept].T
        free = ~pinned[kept, 0]
        reaction = response - jnp.stack([inverse(row * free) for row in dropped])
        inertia += dropped @ response.T
    at_rest = gap(jnp.zeros(moving), jnp.zeros(moving), len(modes)).inertia
    return Dispersion(inverse, response, reaction, inertia[:, :moving] - at_rest)


class Bores(NamedTuple):
    """The dissipation of shallow water's bores, which is held through a step.

    It spreads the momentum and the level alike, as an upwind scheme does. Spreading the momentum
    alone would send a small wave back from every steep front.
    """

    viscosity: OnCells  # the flux of momentum per unit jump in velocity
    diffusion: OnFaces  # the flux of water per unit jump in head
    loss: Scalar  # the power that they take, over the density


class FluxForm(OpenWater):
    """The three models whose nonlinear terms are those of shallow water."""

    dispersion: Dispersion | None
    slopes: CellSlopes | None  # in shallow water alone

    def discharge(self, now: Instant) -> OnFaces:
        """The discharge on every face."""
        if self.dispersion is None:
            through = combine(self.walls.discharge, now.speeds)
            return now.momentum + spread(through, self.walls.faces, len(now.momentum))
        free = self.dispersion.inverse(self.impulse * now.momentum)
        return stored(free + combine(self.dispersion.response, now.speeds))

    def potential(self, elevation: OnCells) -> Scalar:
        within = 0.0 if self.slopes is None else self.slopes.energy(elevation)
        return super().potential(elevation) + within

    def _head_step(self, elevation: OnCells) -> OnFaces:
        if self.slopes is None:
            return difference(extend(elevation))
        return self.slopes.head_step(elevation)

    def prepare(self, now: Instant) -> Bores | None:
        if self.dispersion is not None:  # No bore forms in a dispersive model.
            return None
        advection, cells = self.advection, self.advection.cells
        viscosity, loss = advection.viscosity(now.elevation, self.discharge(now))
        depth = at_least(cells.depth + now.elevation, advection.floor)
        diffusion = stored(extend(mean(viscosity / depth)) * advection.linked / 2)
        fall = self._head_step(now.elevation)
        return Bores(
            viscosity / 2, diffusion, loss / 2 + advection.gravity * (diffusion * fall**2).sum()
        )

    def balance(
        self, now: Instant, held: Bores | None, rows: int, first: Flag = True
    ) -> WaterRates:
        cells, walls, g = self.advection.cells, self.walls, self.advection.gravity
        discharge, moving = self.discharge(now), len(now.speeds)
        if held is None:
            flow, loss = discharge, 0.0
            fluxes = self.advection(now.tick, now.elevation, discharge, 0.0)
        else:
            step = self._head_step(now.elevation)
            flow, loss = discharge - held.diffusion * step, held.loss
            fluxes = self.advection(
                now.tick, now.elevation, discharge, held.viscosity, step, carrying=flow
            )
        rise, rate, inflow = -cells.divergence(flow), fluxes.rate, fluxes.inflow
        squeeze = self.gap(now.displacement, now.speeds, rows)
        inertia, force = squeeze.inertia, squeeze.force
        shallow = self.dispersion is None
        weight = cells.spacing / (cells.width * fluxes.depth) if shallow else self.impulse
        rise, rate, layer_power = self.with_layers(now, rise, rate, weight * discharge)
        inflow += layer_power
        rate = stored(rate)

        # The Bernoulli head at each wall, but for the inertia of the half cell that leads to it.
        depth, u, q = (walls.on_face(f) for f in (fluxes.depth, fluxes.velocity, discharge))
        near, width = walls.beside(now.elevation), walls.on_face(cells.width)
        still = depth if shallow else walls.on_face(cells.face_depth)
        head = g * near + (walls.beside(fluxes.flux) - q * u) / (width * still) + u**2 / 2
        wall_discharge = walls.discharge[:rows]
        if self.dispersion is None:
            half_cell = walls.on_face(cells.spacing) / (width * depth)
            pair = wall_discharge[:, None] * walls.discharge[None, :moving]
            inertia += (pair * half_cell[None, None]).sum(axis=-1)
            kinetic = (weight * now.momentum**2).sum()
        else:
            head += g * (depth / still - 1) * (near - walls.elevation(now.elevation))
            inertia += self.dispersion.inertia[:rows]
            force += (self.dispersion.reaction[:rows] * (self.impulse * rate)[None]).sum(axis=1)
            own = discharge - combine(self.dispersion.response, now.speeds)
            kinetic = (weight * now.momentum * own).sum()
        if not self.bernoulli:
            outside, inside = self.wall_speeds(now)
            head += ((0.0 if self.gap.printed else inside**2) - outside**2) / 2
        force -= (wall_discharge * (walls.outwards * head)[None]).sum(axis=1)
        kinetic += (now.speeds[:, None] * inertia[:moving] * now.speeds[None]).sum()
        return WaterRates(rise, rate, discharge, inertia, force, inflow, loss, kinetic / 2)

    def head_steps(self, now: Instant, change: Instant) -> Float[Array, " mesh_face"]:
        mesh, moving = self.mesh, len(now.speeds)
        rest = mesh.cut - mesh.bed
        raised = combine(mesh.heaving, now.displacement)
        h = jnp.maximum(rest + raised, LEAST_DEPTH * rest)
        rise = combine(mesh.heaving, now.speeds)
        lift = jnp.moveaxis(mesh.lift[..., :moving], -1, 0)
        q, pinned_rates = (
            combine(lift[..., :2].sum(axis=-1), now.speeds),
            combine(lift, change.speeds),
        )
        elements, rates = mesh.elements(), pinned_rates[..., None]
        if mesh.plan.model == "finite-depth":
            load = (
                jnp.zeros_like(rates).at[mesh.plan.kept(), 0, 0].set(self.impulse * change.momentum)
            )
            rates = block_tridiagonal.solver(elements, mesh.plan.pinned())(load, rates)
        linear = block_tridiagonal.apply(elements, rates)[:, 0, 0]

        width = jnp.where(mesh.width > 0, mesh.width, 1.0)
        weight = jnp.pad(midpoints(jnp.diff(mesh.area)), 1) / width**2
        push = weight * pinned_rates[:, :2].sum(axis=1) * (1 / h - 1 / rest)
        if self.gap.printed:
            spread = self.gap.spread * q / width**2
            return -linear - push - weight * q * (2 * rise + spread) / (mesh.bed * h)
        suction = jnp.pad(jnp.diff(midpoints(q / (width * h)) ** 2), 1) / 2
        return -linear - push + weight * q * rise / h**2 - suction
