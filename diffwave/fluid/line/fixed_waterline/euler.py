"""The full water-wave equations round wall-sided hulls.

The kinetic energy T is built afresh on the moving surface and hulls, and everything else follows
from Lagrange's equations. With π = ∂T/∂Q on faces and V the volume of a cell,

    π_t + ∇(g ζ − ∂T/∂V) = 0,    V_t + ∇·Q = 0,

so energy is conserved but for the time step and for breaking.
"""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from diffwave.fluid.line import breaking
from diffwave.fluid.line.cells import Line, OnCells
from diffwave.fluid.line.ends import nonlinear_share
from diffwave.fluid.line.fixed_waterline.open_water import Instant, OpenWater, WaterRates
from diffwave.fluid.line.mesh import Mesh, cut_weights
from diffwave.numerics.arrays import Array, Flag, combine
from diffwave.numerics.stencils import at_least, difference, extend, neighbours
from diffwave.numerics.weighted_elements import WeightedElements, linearised


class _Flows(NamedTuple):
    flow: Float[Array, "mesh_face unknown 1"]
    responses: Float[Array, "mesh_face unknown row"]
    inertia: Float[Array, "row moving"]


class Euler(OpenWater):
    """The `euler` model. `shift` is how far the top of each element of the mesh has risen."""

    # The rise of the cut between layers per unit rise of each wall's foot.
    riding: Float[Array, "mesh_face wall"]
    # Its rise per unit rise of the surface: 0 at walls, and 1 far away.
    floating: Float[Array, " mesh_face"]
    dt: float = eqx.field(static=True)

    def _shift(
        self, elevation: OnCells, displacement: Float[Array, " moving"]
    ) -> Float[Array, " element"]:
        plan = self.mesh.plan
        hulls = combine(self.mesh.heaving, displacement)[:-1]
        elevation = elevation * nonlinear_share(self.layers)
        return jnp.where(plan.under(), hulls, elevation[np.cumsum(plan.kept())[:-1] - 1])

    def _energy(self, shift: Float[Array, " element"]) -> WeightedElements:
        mesh, under = self.mesh, self.mesh.plan.under()

        def on_faces(mask: Bool[np.ndarray, " element"]) -> Float[Array, " mesh_face"]:
            size = jnp.diff(mesh.area) * mask
            total = sum(neighbours(extend(size)))
            return sum(neighbours(extend(size * shift))) / jnp.where(total > 0, total, 1.0)

        surface, floor = on_faces(~under), self.advection.floor
        if not mesh.plan.hulls:
            return mesh.energy(at_least(surface - mesh.bed, floor) + mesh.bed)
        hulls, walls = on_faces(under), np.ravel(mesh.plan.hulls)
        beside = self.riding @ hulls[walls] + self.floating * surface
        cut = mesh.cut + jnp.where(mesh.plan.kept(), beside, hulls)
        cut = at_least(cut - mesh.bed, floor) + mesh.bed
        return mesh.energy(at_least(surface - cut, floor) + cut, cut)

    def _flows(self, now: Instant, energy: WeightedElements, rows: int) -> _Flows:
        """The stream function, and that of a unit speed in each of the first modes."""
        plan, lift = self.mesh.plan, self.mesh.lift[..., :rows]
        impulse = jnp.zeros((*lift.shape[:2], 1)).at[plan.kept(), 0, 0]
        holding = jnp.zeros_like(lift)
        for first, last in plan.hulls if rows else ():
            first, last = max(first - 1, 0), last + 1
            near = energy.part(first, last).apply(lift[first : last + 1])
            holding += extend(near, first, len(lift) - last - 1)
        load = jnp.concatenate([impulse.set(self.impulse * now.momentum), -holding], axis=-1)
        solved = energy.solve(plan.pinned(), load)
        responses = solved[..., 1:] + lift
        moving = responses[..., : len(now.speeds)]
        flow = solved[..., :1] + (moving * now.speeds[None, None]).sum(axis=-1, keepdims=True)
        # A response loads only the hulls, so its energy with another is that with the other's lift.
        return _Flows(flow, responses, jnp.einsum("fki,fkj->ij", holding, moving))

    def prepare(self, now: Instant) -> breaking.Resistance:
        return breaking.Resistance(jnp.zeros_like(now.elevation), jnp.zeros_like(now.momentum))

    def balance(
        self, now: Instant, held: breaking.Resistance, rows: int, first: Flag = True
    ) -> WaterRates:
        mesh, cells, walls = self.mesh, self.advection.cells, self.walls
        kept, under, g = mesh.plan.kept(), mesh.plan.under(), self.advection.gravity
        energy, derivative = linearised(self._energy, self._shift(now.elevation, now.displacement))
        flow, responses, inertia = self._flows(now, energy, rows)
        discharge, pairings = flow[kept, 0, 0], energy.pairings(flow[..., 0]) / 2
        energy_gradient = _pulled_back(derivative, pairings)

        lowering, share = cells.divergence(discharge), nonlinear_share(self.layers)
        fresh = breaking.resistance(cells, g, self.dt, share * now.elevation, -share * lowering)
        held = jax.tree.map(lambda new, old: jnp.where(first, new, old), fresh, held)
        pressure, loss = held(cells, -lowering)
        kinetic_head = energy_gradient[np.flatnonzero(kept)[:-1]] * share / cells.area
        head = cells.wet * (g * now.elevation - kinetic_head + pressure)
        push = -difference(extend(head)) * (self.impulse > 0)
        rate = push / jnp.where(self.impulse > 0, self.impulse, 1.0)
        rise, rate, inflow = self.with_layers(now, -lowering, rate, self.impulse * discharge)

        reshaping = energy._replace(weights=derivative(self._shift(rise, now.speeds))).apply(flow)
        force = (
            (self.impulse * rate) @ responses[kept, 0]
            - (responses * reshaping).sum(axis=(0, 1))
            - walls.discharge[:rows] @ (walls.outwards * walls.beside(head))
            + mesh.heaving[:rows, :-1] @ (energy_gradient * under)
        )
        kinetic = (energy.weights * pairings).sum()
        return WaterRates(rise, rate, discharge, inertia, force, inflow, loss, kinetic, held)

    def head_steps(self, now: Instant, change: Instant) -> Float[Array, " mesh_face"]:
        def momenta(
            *state: Float[Array, " _"],
        ) -> tuple[Float[Array, " mesh_face"], Float[Array, "mesh_face unknown 1"]]:
            then = Instant(now.tick, *state)
            energy = self._energy(self._shift(then.elevation, then.displacement))
            flow = self._flows(then, energy, len(then.speeds)).flow
            return energy.apply(flow)[:, 0, 0], flow

        _, rate, flow = jax.jvp(momenta, now[1:], change[1:], has_aux=True)
        energy, derivative = linearised(self._energy, self._shift(now.elevation, now.displacement))
        energy_gradient = _pulled_back(derivative, energy.pairings(flow[..., 0]) / 2)
        return difference(extend(energy_gradient / jnp.diff(self.mesh.area))) - rate


def _pulled_back(
    derivative: Callable[..., Array], by_weight: Float[Array, "2 2 term element"]
) -> Float[Array, " element"]:
    """∂T/∂shift at a fixed stream function, from ∂T/∂weight."""
    return jax.linear_transpose(derivative, by_weight[0, 0, 0])(by_weight)[0]


def cut_motion(
    line: Line, mesh: Mesh, revolved: bool
) -> tuple[Float[Array, "mesh_face wall"], Float[Array, " mesh_face"]]:
    """How the cut between layers follows the walls' feet (`riding`) and the surface (`floating`).

    Away from the walls it moves with the surface, so that no trough reaches down to it.
    """
    if not line.hulls:
        return jnp.zeros((len(mesh.x), 0)), jnp.zeros_like(mesh.x)
    walls = np.ravel(mesh.plan.hulls)[int(revolved) :]
    distance = (mesh.x[:, None] - mesh.x[walls][None]) / mesh.cut[walls][None]
    floating = (1 - jnp.exp(-(distance**2))).prod(axis=1)
    return cut_weights(line) * (1 - floating)[:, None], floating
