"""The equations of one implicit step of the moving-contact scheme.

The pressure under a hull has no equation of its own: it is whatever keeps the water out. Each step
therefore solves for the water and for the accelerations of the free coordinates together.

Each face's unknowns are its stream function and the head of the cell before it. In that order the
Newton matrix is block tridiagonal and symmetric, and can be eliminated without pivoting.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from diffwave.fluid.line.advection import Advection
from diffwave.fluid.line.cells import OnCells, OnFaces
from diffwave.fluid.line.moving_waterline.cushion import Cushion
from diffwave.fluid.line.moving_waterline.immersion import Immersion
from diffwave.multibody.mechanics import Loads, Mechanics, Pose
from diffwave.numerics.arrays import Array, Scalar, Tick
from diffwave.numerics.newton import BorderedEquations, Slope
from diffwave.numerics.stencils import crop, difference, extend
from diffwave.numerics.weighted_elements import WeightedElements

# The weight of the head in the size of a Newton step. The head of a covered cell moves no water,
# and is only as exact as a second derivative, so at full weight the iteration might never stop.
_HEAD_WEIGHT = 1e-3
_JUMP = np.array([-1.0, 1.0])  # across a cell, from its two faces
_LAST = np.diag([0.0, 1.0])  # A cell's head is an unknown of the second of its faces.


class TimeLevel(NamedTuple):
    """The water and the bodies at one time."""

    level: OnCells  # the mean level of all the water that a cell holds
    surface: OnCells  # the same without the water on a deck: under a hull, the hull's bottom
    momentum: OnFaces
    head: OnCells
    cushioning: OnCells  # the cushion's pressure, over the density
    stream: Float[Array, "face mode"]  # the stream function; its first mode is the discharge
    coordinates: Float[Array, " free"]
    rates: Float[Array, " free"]


class Exchange(NamedTuple):
    """The water's hold on the bodies, and theirs on the water."""

    pose: Pose
    loads: Loads
    volume: OnCells  # of hull
    cushioning: OnCells
    cushion_force: Float[Array, "body dof"]  # over the density
    unbalanced: Float[Array, "body dof"]  # the force that each motion lacks: 0 where it is free


class ContactEquations(BorderedEquations):
    """y = base + τ dy/dt for the water's volume and momentum and for the bodies."""

    mechanics: Mechanics
    immersion: Immersion
    advection: Advection
    density: Scalar
    tick: Tick
    tau: Scalar
    base: TimeLevel
    cushion: Cushion | None
    matrix: WeightedElements  # of the linear part
    load: Float[Array, "face unknown"]  # the right-hand side of the linear part

    def bodies(
        self, accelerations: Float[Array, " free"]
    ) -> tuple[Float[Array, " free"], Float[Array, " free"]]:
        """The new free coordinates, and their rates."""
        rates = self.base.rates + self.tau * accelerations
        return self.base.coordinates + self.tau * rates, rates

    def _pose(self, accelerations: Float[Array, " free"]) -> Pose:
        return self.mechanics.pose(self.tick, *self.bodies(accelerations))

    def _on_line(self, x: Float[Array, "inner unknown"]) -> tuple[OnFaces, OnCells]:
        """The discharge and the head from the unknowns of the window, and 0 outside it."""
        discharge, head = (extend(x[:, i], *self.tails.lengths) for i in (0, -1))
        return discharge * (self.advection.mobility > 0), crop(head, 1, 0)

    def _in_window(self, push: OnFaces, volume: OnCells) -> Float[Array, "inner unknown"]:
        """Terms of the momentum's equations and of the volume's, as rows of the residual."""
        units, lengths = np.eye(self.load.shape[1]), self.tails.lengths
        push, volume = push * (self.advection.mobility > 0), extend(volume, 1, 0)
        return (
            crop(push, *lengths)[:, None] * units[:1] + crop(volume, *lengths)[:, None] * units[-1:]
        )

    def closing(self, discharge: OnFaces, pose: Pose) -> OnCells:
        """The speed at which the water in each cell gains on the hulls."""
        assert self.cushion is not None
        return self.cushion.closing(-self.advection.cells.divergence(discharge), pose.velocity)

    def cushioning(
        self, discharge: OnFaces, pose: Pose
    ) -> tuple[OnCells, Float[Array, "body dof"]]:
        """The cushion's pressure in each cell and its force on the bodies, over the density."""
        if self.cushion is None:
            return jnp.zeros(len(discharge) - 1), jnp.zeros_like(pose.motion)
        pressure = self.cushion.pressure(self.closing(discharge, pose))
        return pressure, self.cushion.force(self.advection.cells.area * pressure)

    def exchange(
        self, discharge: OnFaces, head: OnCells, accelerations: Float[Array, " free"]
    ) -> Exchange:
        """What passes between the water and the bodies."""
        mechanics, pose, g = self.mechanics, self._pose(accelerations), self.advection.gravity
        volume, buoyancy = self.immersion(head, pose.motion)
        cushioning, cushion_force = self.cushioning(discharge, pose)
        force, loads = (
            self.density * (g * buoyancy + cushion_force),
            mechanics.loads(self.tick, pose),
        )
        unbalanced = mechanics.unbalanced(pose, accelerations, force, loads)
        return Exchange(pose, loads, volume, cushioning, cushion_force, unbalanced)

    def linear(self, x: Float[Array, "face unknown"]) -> Float[Array, "face unknown"]:
        pinned = pinned_unknowns(self.advection, x.shape[1])
        product = self.matrix.apply(jnp.where(pinned, 0.0, x)[..., None])[..., 0]
        return jnp.where(pinned, x, product - self.load)

    def nonlinear(
        self, x: Float[Array, "inner unknown"], accelerations: Float[Array, " free"]
    ) -> tuple[Float[Array, "inner unknown"], Float[Array, " free"]]:
        passed = self.exchange(*self._on_line(x), accelerations)
        push = self.tau * difference(extend(passed.cushioning))
        water = self._in_window(push, self.advection.gravity * passed.volume)
        return water, passed.pose.project(passed.unbalanced)

    def slope(
        self, x: Float[Array, "inner unknown"], accelerations: Float[Array, " free"]
    ) -> Slope:
        (discharge, head), pose = self._on_line(x), self._pose(accelerations)
        covered = self.advection.gravity * self.immersion.waterplane(head, pose.motion)
        resistance = 0 * covered
        if self.cushion is not None:
            closing = self.closing(discharge, pose)
            resistance = self.tau * self.cushion.slope(closing) / self.advection.cells.area

        def times(change: Float[Array, "inner unknown"]) -> Float[Array, "inner unknown"]:
            flow, rise = self._on_line(change)
            return self._in_window(
                -difference(extend(resistance * difference(flow))), covered * rise
            )

        units, (before, _) = np.eye(x.shape[1]), self.tails.lengths
        matrix = self.matrix.joined(_term(covered, _LAST, units[-1], units[-1]))
        matrix = matrix.joined(_term(resistance, np.outer(_JUMP, _JUMP), units[0], units[0]))
        pinned, window = pinned_unknowns(self.advection, x.shape[1]), slice(before, before + len(x))
        return Slope(matrix.factor(pinned, window, self.tails.taken)[0], times)

    def size(self, change: Float[Array, "inner unknown"], moved: Float[Array, " free"]) -> Scalar:
        """How far a Newton step moves the water and the bodies, as a share of the depth."""
        cells, lengths = self.advection.cells, self.tails.lengths
        levels = self.tau * jnp.abs(difference(change[:, 0]) * crop(cells.yielding, *lengths)).max()
        heads = _HEAD_WEIGHT * jnp.abs(change[:, -1]).max()
        return (levels + heads + self.tau**2 * jnp.abs(moved).max(initial=0.0)) / cells.depth.max()


def _term(
    weight: OnCells,
    pattern: Float[np.ndarray, "2 2"],
    row: Float[np.ndarray, " unknown"],
    column: Float[np.ndarray, " unknown"],
) -> WeightedElements:
    """A link between one unknown and another, with a `pattern` over each cell's two faces."""
    weights = pattern[:, :, None, None] * weight[None, None, None]
    return WeightedElements(weights, np.outer(row, column)[None])


def pinned_unknowns(advection: Advection, count: int) -> Bool[Array, "face unknown"]:
    """The stream function on closed faces, and the head before the first face."""
    head, first = np.arange(count) == count - 1, np.arange(len(advection.mobility)) == 0
    return jnp.where(head[None], first[:, None], (advection.mobility == 0)[:, None])


def linear_matrix(advection: Advection, tau: Scalar, kinetic: WeightedElements) -> WeightedElements:
    """The matrix of open water, given that of its kinetic energy."""
    area, g = advection.cells.area, advection.gravity
    matrix = kinetic._replace(matrices=np.pad(kinetic.matrices, ((0, 0), (0, 1), (0, 1))))
    discharge, *_, head = np.eye(matrix.matrices.shape[1])
    link, pattern = -tau * g * jnp.ones_like(area), np.outer(_JUMP, _LAST[1])
    matrix = matrix.joined(_term(-g * area, _LAST, head, head))
    return matrix.joined(_term(link, pattern, discharge, head)).joined(
        _term(link, pattern.T, head, discharge)
    )


def linear_load(
    advection: Advection, count: int, momentum: OnFaces, level: OnCells
) -> Float[Array, "face unknown"]:
    """The load of open water, given the generalised momentum and the level that the step would
    reach if the head and the discharge were 0."""
    units, volume = np.eye(count), extend(advection.cells.area * level, 1, 0)
    return momentum[:, None] * units[:1] - advection.gravity * volume[:, None] * units[-1:]
