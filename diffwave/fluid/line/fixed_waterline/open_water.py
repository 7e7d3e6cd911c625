"""What the fixed-waterline scheme asks of a model of the water."""

import abc
from typing import Any, NamedTuple

import equinox as eqx
from jaxtyping import Float

from diffwave.fluid.line.advection import Advection
from diffwave.fluid.line.cells import OnCells, OnFaces
from diffwave.fluid.line.ends import Layers
from diffwave.fluid.line.fixed_waterline.gap import Gap
from diffwave.fluid.line.fixed_waterline.walls import Walls
from diffwave.fluid.line.mesh import Mesh
from diffwave.numerics.arrays import Array, Flag, Scalar, Tick, combine
from diffwave.numerics.stencils import at_least

# A floor, as a share of the depth at rest, that keeps the velocities of a failing run finite.
LEAST_DEPTH = 1e-4


class Instant(NamedTuple):
    """The water at one instant, with the displacement and speed of each mode that is not held."""

    tick: Tick
    elevation: OnCells
    momentum: OnFaces
    displacement: Float[Array, " moving"]
    speeds: Float[Array, " moving"]


class WaterRates(NamedTuple):
    """The water's rates, and its force on the first modes: ρ (force − inertia @ accelerations)."""

    elevation_rate: OnCells
    momentum_rate: OnFaces
    discharge: OnFaces
    inertia: Float[Array, "row moving"]
    force: Float[Array, " row"]
    # The power that enters through the ends; this and the next two are over the density.
    inflow: Scalar
    loss: Scalar  # the power lost in bores and breaking
    kinetic: Scalar  # the water's kinetic energy
    held: Any = None  # in place of what `prepare` gave, if the model renews that here


class OpenWater(eqx.Module):
    """Open water between wall-sided hulls, with elevation in cells and a momentum p on faces."""

    advection: Advection
    layers: Layers | None
    walls: Walls
    gap: Gap
    mesh: Mesh
    impulse: OnFaces  # the generalised momentum per unit p
    # Whether the Bernoulli head is continuous at walls, rather than the pressure.
    bernoulli: bool = eqx.field(static=True)

    @abc.abstractmethod
    def prepare(self, now: Instant) -> Any:
        """The strength of the dissipation, which is held through the stages of a step."""

    @abc.abstractmethod
    def balance(self, now: Instant, held: Any, rows: int, first: Flag = True) -> WaterRates:
        """The equations of the water and of the first `rows` modes, at a step's `first` stage or
        a later one."""

    @abc.abstractmethod
    def head_steps(self, now: Instant, change: Instant) -> Float[Array, " mesh_face"]:
        """The rise of g × head across each face of the mesh; it has meaning under hulls."""

    def potential(self, elevation: OnCells) -> Scalar:
        """The potential energy of the surface, over ρg."""
        return (self.advection.cells.area * elevation**2).sum() / 2

    def with_layers(
        self, now: Instant, rise: OnCells, rate: OnFaces, power_per_rate: OnFaces
    ) -> tuple[OnCells, OnFaces, Scalar]:
        """The rates of elevation and momentum with the layers' part, and that part's power."""
        if self.layers is None:
            return rise, rate, 0.0
        layer_rise, layer_rate = self.layers.rates(now.tick, now.elevation, now.momentum)
        potential_rate = (
            self.advection.gravity * self.advection.cells.area * now.elevation * layer_rise
        )
        return (
            rise + layer_rise,
            rate + layer_rate,
            potential_rate.sum() + (power_per_rate * layer_rate).sum(),
        )

    def wall_levels(self, now: Instant) -> Float[Array, " wall"]:
        """The surface at each wall, in the frame of its hull at rest."""
        return self.walls.elevation(now.elevation) - combine(self.walls.heaving, now.displacement)

    def wall_speeds(self, now: Instant) -> tuple[Float[Array, " wall"], Float[Array, " wall"]]:
        """The depth-mean velocity just outside each wall, and just under it."""
        cells, walls = self.advection.cells, self.walls
        depth, width = walls.on_face(cells.face_depth), walls.on_face(cells.width)
        outside = depth + (0.0 if self.advection.weak else walls.elevation(now.elevation))
        inside = depth + walls.foot + combine(walls.heaving, now.displacement)
        q = combine(walls.discharge, now.speeds) / width
        return q / at_least(outside, LEAST_DEPTH * depth), q / at_least(inside, LEAST_DEPTH * depth)
