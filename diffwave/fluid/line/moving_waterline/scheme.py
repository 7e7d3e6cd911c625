"""The staggered scheme with a contact line that moves, on a line of cells.

The grid runs on under the hulls. A cell's state is the mean level η of the water that it holds,
and its head φ = ζ + P/ρg is the Lagrange multiplier of the rule that no water is inside a hull:

    A η = A φ − (volume of hull below φ),    A η_t + ∇·Q = 0,    π_t + ∇(g φ) = explicit terms.

Gravity, the pressure, the cushion and the bodies are implicit, so the added mass is too. The
nonlinear terms and the kinetic energy are extrapolated to the new time.
"""

import dataclasses
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from diffwave.fluid.line import breaking, columns
from diffwave.fluid.line.advection import Advection, make_advection
from diffwave.fluid.line.cells import Line, OnCells, OnFaces, lay_line, make_cells, probes
from diffwave.fluid.line.ends import Layers, make_layers, nonlinear_share
from diffwave.fluid.line.initial import initial_surface, initial_water
from diffwave.fluid.line.moving_waterline import cushion
from diffwave.fluid.line.moving_waterline.contact_equations import (
    ContactEquations,
    TimeLevel,
    linear_load,
    linear_matrix,
    pinned_unknowns,
)
from diffwave.fluid.line.moving_waterline.cushion import Cushion
from diffwave.fluid.line.moving_waterline.immersion import Immersion, make_immersion, mirror_cells
from diffwave.fluid.line.resolution import line_of
from diffwave.fluid.scheme import Advance, Fields, Health, Measures, Powers, Scheme
from diffwave.fluid.setup import Setup
from diffwave.fluid.status import THINNEST, Status, first_of
from diffwave.multibody.hull import Hull
from diffwave.multibody.mechanics import Pose, make_mechanics
from diffwave.numerics.arrays import (
    Array,
    Flag,
    Scalar,
    Tick,
    midpoints,
    smoothstep,
)
from diffwave.numerics.backward_difference import BackwardDifference
from diffwave.numerics.condensation import Tails, condense_tails
from diffwave.numerics.gauges import gauge_weights
from diffwave.numerics.newton import find_root
from diffwave.numerics.stencils import difference, extend, pick
from diffwave.numerics.weighted_elements import WeightedElements, linearised

# Bores and breaking are switched off within this many cells of a hull, and return over as many
# more. It is the reach of the stencils that look for a bore, and of a hull's spline.
_BESIDE = 1.5
# A step in a hull's side also counts as a slope over the draft divided by this. A larger number
# finds smeared walls on coarser grids, but takes more real slopes for walls.
_STEPS_IN_A_DRAFT = 25
_SMOOTH_HEAD = 0.25  # cells: a head that changes by more in a step is taken for an impact's
_SPARE_CELLS = 3  # beyond those that a hull lies in: its spline and its cushion reach so far
_UNSTABLE_SPEED = 10  # times √(gh): far beyond any real flow, even in a slam


class ContactState(NamedTuple):
    """The state: the last two time levels, and what the last solve found."""

    now: TimeLevel
    before: TimeLevel
    kinetic: Scalar  # the water's kinetic energy, over the density
    cushion_force: Float[Array, "body dof"]  # over the density
    converged: Flag


class Explicit(NamedTuple):
    """What is extrapolated to the new time."""

    elements: WeightedElements  # of the kinetic energy
    impulse: OnFaces  # the generalised momentum per unit p
    rate: OnFaces  # of p, but for the implicit −g∇φ
    rise: OnCells  # from layers and source
    inflow: Scalar  # the power that enters through the ends, over the density
    loss: Scalar  # the power lost in bores and breaking, over the density


class MovingContact(Scheme):
    """Every model, with any hull."""

    advection: Advection
    layers: Layers | None
    immersion: Immersion
    rest_moment: Scalar  # ∫ z dV over the immersed hulls, at rest
    gauges: Float[Array, "probe cell"]
    fastest: OnFaces  # the speed u + c beyond which a run counts as unstable
    initial: tuple[OnCells, OnFaces, OnFaces]  # the head, the momentum and the discharge
    # The open water far from the hulls, eliminated for the first step and for all later ones. It is
    # None in the models whose kinetic energy follows the surface.
    still_tails: Tails | None
    far: tuple[int, int] = eqx.field(static=True)  # how many faces it has, before and after them
    level: bool = eqx.field(static=True)  # Whether the bed is known to be level.
    model: str = eqx.field(static=True)
    basis: columns.Basis = eqx.field(static=True)
    dt: float = eqx.field(static=True)

    def start(self) -> ContactState:
        head, momentum, discharge = self.initial
        coordinates = self.mechanics.start()
        rates = jnp.zeros_like(coordinates)
        cells, motion = self.advection.cells, self.mechanics.pose(0, coordinates, rates).motion
        surface = head - self.immersion.displaced(head, motion) / cells.area
        level = surface + self.immersion.on_deck(head, motion) / cells.area
        stream = jnp.pad(discharge[:, None], ((0, 0), (0, self.basis.lower - 1)))
        now = TimeLevel(level, surface, momentum, head, 0 * head, stream, coordinates, rates)
        kinetic = (self._impulse(cells.face_depth) * momentum * discharge).sum() / 2
        return ContactState(now, now, kinetic, 0 * motion, jnp.bool(True))

    def _impulse(self, depth: OnFaces) -> OnFaces:
        return self.advection.cells.spacing / (self.advection.cells.width * depth)

    def _vertical_share(self, steps: OnCells) -> OnCells:
        """The share of vertical velocity kept: near 0 where the hull's depth `steps` steeply.

        A wall that moves along x is smeared to a slope of about draft / 2dx, which on a coarse grid
        would pass for a real one. Its sideways motion must not count as a vertical velocity.
        """
        size = jnp.diff(self.advection.cells.faces)
        if not self.immersion.blended:
            return columns.gentle(steps / size)
        draft = jnp.stack([rest.draft for rest in self.mechanics.rests]).min()
        return columns.gentle(steps * jnp.hypot(1 / size, _STEPS_IN_A_DRAFT / draft))

    def elements(self, depth: OnFaces) -> WeightedElements:
        """The kinetic energy of water that is this deep on each face."""
        cells, layered = self.advection.cells, self.model in ("finite-depth", "euler")
        vertical: OnCells | bool = self.model != "shallow-water"
        if self.model == "boussinesq":
            vertical = self._vertical_share(difference(depth - cells.face_depth))
        modes = np.flatnonzero(~self.basis.upper_unknowns())
        return columns.elements(
            columns.moments(self.basis, "whole")[:, modes[:, None], modes],
            jnp.pad(jnp.cumsum(cells.area), (1, 0)),
            2 * np.pi * cells.faces if self.advection.revolved else cells.width,
            -cells.face_depth,
            depth - cells.face_depth,
            rule=columns.BLENDED if layered else columns.LUMPED,
            vertical=vertical,
            slopes=layered,
            level=self.level,
        )

    def _calm_depth(self, motion: Float[Array, "body dof"]) -> OnFaces:
        """The depth on each face of calm water round the hulls."""
        area = self.advection.cells.area
        return self.advection.depth(-self.immersion.displaced(0 * area, motion) / area)

    def _near_hulls(self, motion: Float[Array, "body dof"]) -> Float[Array, "body cell"]:
        """1 under and beside each hull, falling to 0 in open water."""
        cells, (low, high) = self.advection.cells, self.immersion.bounds(motion)
        x, size = cells.centres[None], jnp.diff(cells.faces)[None]
        away = jnp.maximum(low[:, :1] - x, x - high[:, :1]) / size
        return 1 - smoothstep(away / _BESIDE - 1 - self.immersion.blended)

    def _cushion(
        self, now: TimeLevel, start: Pose, motion: Float[Array, "body dof"]
    ) -> Cushion | None:
        """The cushion of a step in which the hulls move from `start` to about `motion`."""
        if not self.mechanics.bodies:
            return None
        cells, depth, kept = self.advection.cells, None, None
        if self.model == "boussinesq":
            still = self._calm_depth(motion)
            depth, kept = (
                midpoints(still),
                self._vertical_share(difference(still - cells.face_depth)),
            )
        water = cushion.Columns(self.model, cells, self.gravity, now.head, now.surface, depth, kept)
        return cushion.make_cushion(water, self.immersion, start, motion, self._near_hulls(motion))

    def _explicit(
        self, tick: Tick, now: TimeLevel, guess: TimeLevel, motion: Float[Array, "body dof"]
    ) -> Explicit:
        advection, cells, g = self.advection, self.advection.cells, self.gravity
        discharge, depth = guess.stream[:, 0], advection.depth(guess.surface)
        # The step in the water's depth at a hull is no bore and no breaking wave.
        share, clear = nonlinear_share(self.layers), (1 - self._near_hulls(motion)).prod(axis=0)
        stepped, calm = advection.mobility > 0, jnp.zeros_like(now.head)
        viscosity: OnCells | float
        inflow: Scalar
        loss: Scalar
        if self.model == "euler":

            def energy(surface: OnCells) -> WeightedElements:
                return self.elements(advection.depth(breaking.blurred(cells, share * surface)))

            elements, derivative = linearised(energy, guess.surface)
            pull_back = jax.linear_transpose(derivative, guess.surface)
            kinetic_head = pull_back(elements.pairings(guess.stream) / 2)[0] / cells.area
            impulse, inflow, loss = self._impulse(cells.face_depth), 0.0, 0.0
            rate = stepped * difference(extend(kinetic_head)) / impulse
        else:
            viscosity, loss, still = 0.0, 0.0, depth
            if self.model == "shallow-water":
                viscosity = clear * advection.viscosity(now.surface, now.stream[:, 0])[0]
                loss = (viscosity * difference(advection.velocity(depth, discharge)) ** 2).sum()
            else:  # The kinetic energy of the other two models follows the hull, not the surface.
                still = self._calm_depth(motion)
            elements, impulse = self.elements(still), self._impulse(still)
            fluxes = advection(tick, guess.surface, discharge, viscosity, 0.0, still)
            # Of the pressure term, only the small part g (h − h_still) ∇φ is explicit.
            excess = advection.mobility * g * cells.width * (depth - still)
            rate = fluxes.rate - excess * difference(extend(guess.head + guess.cushioning / g))
            inflow = fluxes.inflow
        if self.model != "shallow-water":
            rising = -cells.divergence(discharge)
            pressure = rising * breaking.spilling(cells, g, self.dt, share * guess.surface, clear)
            loss = (cells.area * pressure * rising).sum()
            rate -= stepped * difference(extend(pressure)) / impulse
        rise: OnCells = calm
        if self.layers is not None:
            rise, damping = self.layers.rates(tick, guess.surface, guess.momentum)
            rate += damping
            inflow += (
                g * (cells.area * guess.head * rise).sum() + (impulse * discharge * damping).sum()
            )
        return Explicit(elements, impulse, rate, rise, inflow, loss)

    def condensed(self, matrix: WeightedElements) -> Tails:
        """The open water far from the hulls, eliminated from the matrix of a step."""
        pinned = pinned_unknowns(self.advection, self.basis.lower + 1)
        fixed = matrix._replace(weights=jax.lax.stop_gradient(matrix.weights))
        return condense_tails(fixed, pinned, self.far)

    def advance(self, tick: Tick, flow: ContactState, running: Flag) -> Advance:
        history, cells, tick = (
            BackwardDifference(tick == 0, self.dt),
            self.advection.cells,
            tick + 2,
        )
        base = jax.tree.map(history.base, flow.now, flow.before)
        guess = jax.tree.map(history.guess, flow.now, flow.before)
        tau = history.tau
        motion = self.mechanics.pose(tick, guess.coordinates, guess.rates).motion
        explicit = self._explicit(tick, flow.now, guess, motion)
        momentum = explicit.impulse * (base.momentum + tau * explicit.rate)
        level = base.level + tau * explicit.rise
        matrix = linear_matrix(self.advection, tau, explicit.elements)
        if self.still_tails is None:
            tails = self.condensed(matrix)
        else:
            tails = jax.tree.map(lambda both: both[1 - history.first], self.still_tails)
        equations = ContactEquations(
            tails=tails,
            mechanics=self.mechanics,
            immersion=self.immersion,
            advection=self.advection,
            density=self.density,
            tick=tick,
            tau=tau,
            base=base,
            cushion=self._cushion(flow.now, self._pose(tick - 2, flow), motion),
            matrix=matrix,
            load=linear_load(self.advection, self.basis.lower + 1, momentum, level),
        )
        # An impact leaves a spike of pressure, so the head is extrapolated only where it is small.
        change = guess.head - flow.now.head
        first_head = flow.now.head + jnp.where(
            abs(change) < _SMOOTH_HEAD * jnp.diff(cells.faces), change, 0.0
        )
        start = jnp.concatenate([guess.stream, extend(first_head, 1, 0)[:, None]], axis=1)
        x, accelerations, found = find_root(
            equations, start, (guess.rates - base.rates) / tau, running
        )

        stream, head = x[:, :-1] * (self.advection.mobility > 0)[:, None], x[1:, -1]
        pose, loads, _, cushioning, cushion_force, unbalanced = equations.exchange(
            stream[:, 0], head, accelerations
        )
        push = difference(extend(self.gravity * head + cushioning))
        rate = explicit.rate - push / explicit.impulse * (self.advection.mobility > 0)
        rise = -cells.divergence(stream[:, 0])
        level = base.level + tau * (explicit.rise + rise)
        now = TimeLevel(
            level,
            level - self.immersion.on_deck(head, pose.motion) / cells.area,
            base.momentum + tau * rate,
            head,
            cushioning,
            stream,
            *equations.bodies(accelerations),
        )
        kinetic = (explicit.impulse * now.momentum * stream[:, 0]).sum() / 2
        new = jax.tree.map(
            lambda fresh, old: jnp.where(running & found, fresh, old),
            ContactState(now, flow.now, kinetic, cushion_force, found),
            flow._replace(converged=flow.converged & (found | ~running)),
        )
        slamming = (cells.area * cushioning * rise).sum() - (cushion_force * pose.velocity).sum()
        powers = Powers.of(
            loads,
            self.density * explicit.inflow,
            (unbalanced * pose.velocity).sum(),
            self.density * (explicit.loss + slamming),
        )
        return Advance(new, powers)

    def _pose(self, tick: Tick, flow: ContactState) -> Pose:
        return self.mechanics.pose(tick, flow.now.coordinates, flow.now.rates)

    def health(self, tick: Tick, flow: ContactState) -> Health:
        now, cells, motion = flow.now, self.advection.cells, self._pose(tick, flow).motion
        low, high = self.immersion.bounds(motion)
        x, z, *_ = self.immersion.place(motion)
        depth = cells.face_depth[0] if self.level else jnp.interp(x, cells.faces, cells.face_depth)
        adrift = jnp.bool(False)
        if self.immersion.blended:
            ends = pick(cells.centres, (cells.domain[0], cells.domain[1] - 1))
            overlaps = (low[:, None, 0] < high[None, :, 0]) & (high[:, None, 0] > low[None, :, 0])
            outside = (low[:, 0] < ends[0]) | (high[:, 0] > ends[1])
            adrift = outside.any() | (overlaps.sum() > len(low))
        status = first_of(
            ((z + depth < THINNEST * depth).any(), Status.GROUNDED),
            (adrift, Status.ADRIFT),
            (~flow.converged, Status.NOT_CONVERGED),
        )
        water = self.advection.failures(now.surface, now.stream[:, 0], self.fastest)
        beside = jnp.interp(jnp.stack([low[:, 0], high[:, 0]]), cells.centres, now.head)
        overtopped = (beside[int(self.advection.revolved) :] > high[None, :, 1]).any(axis=0)
        status = jnp.where(status == Status.SUCCESS, water, status)
        return Health(status, overtopped, jnp.zeros_like(overtopped))

    def measure(self, tick: Tick, flow: ContactState) -> Measures:
        now, cells, pose = flow.now, self.advection.cells, self._pose(tick, flow)
        weight_density = self.density * self.gravity
        _, force = self.immersion(now.head, pose.motion)
        contact, wetted = self.immersion.contact(now.head, pose.motion)
        displaced = self.immersion.moment(now.head, pose.motion) - self.rest_moment
        potential = weight_density * ((cells.area * now.head**2).sum() / 2 - displaced)
        gauge = self.gauges @ now.surface
        discharge = pick(now.stream[:, 0] / cells.width, cells.domain)
        return Measures(
            pose=pose,
            loads=self.mechanics.loads(tick, pose),
            fluid_force=weight_density * force + self.density * flow.cushion_force,
            contact=contact,
            wetted_area=wetted,
            gauge=gauge[2:],
            edges=jnp.stack([gauge[:2], discharge], axis=1),
            fluid_kinetic=self.density * flow.kinetic,
            potential=potential - (self.mechanics.weight * pose.motion).sum(),
            volume=(cells.area * (cells.depth + now.level)).sum(),
        )

    def fields(self, tick: Tick, flow: ContactState) -> Fields:
        now, cells = flow.now, self.advection.cells
        load = self.immersion.load(now.head, self._pose(tick, flow).motion)
        discharge = midpoints(now.stream[:, 0]) / (cells.area / jnp.diff(cells.faces))
        pressure = self.density * (self.gravity * load / cells.area + now.cushioning)
        whole = Fields(cells.centres, cells.area, cells.depth, now.surface, discharge, pressure)
        return Fields(*(values[cells.domain[0] : cells.domain[1]] for values in whole[:-1]))


def make_moving_contact(case: Setup, hulls: dict[str, Hull]) -> MovingContact:
    """Discretise a case whose waterlines move."""
    resolution, g = line_of(case), case.water.gravity
    line = lay_line(case, hulls)
    cells = make_cells(case, line, merge_hulls=False)
    advection, mechanics = make_advection(case, cells), make_mechanics(case, hulls, case.incident)
    immersion = make_immersion(case, hulls, line, cells)
    discharge = initial_surface(case, hulls, cells.faces, cells.faces)[1] * (advection.mobility > 0)
    scheme = MovingContact(
        mechanics=mechanics,
        density=case.water.density,
        gravity=g,
        advection=advection,
        layers=make_layers(case, cells),
        immersion=immersion,
        rest_moment=immersion.moment(jnp.zeros_like(cells.area), jnp.zeros_like(mechanics.inertia)),
        gauges=gauge_weights(probes(case), cells.centres, cells.faces, ()),
        fastest=jax.lax.stop_gradient(_UNSTABLE_SPEED * jnp.sqrt(g * cells.face_depth)),
        initial=(*initial_water(case, hulls, advection), discharge),
        still_tails=None,
        far=_far_faces(line, case.domain.REVOLVED, immersion.blended),
        level=not case.domain.depth.ndim,
        model=case.model.kind,
        basis=columns.Basis(resolution.modes, 0, resolution.crowding),
        dt=resolution.dt,
    )
    if case.model.kind not in ("boussinesq", "finite-depth"):
        return scheme
    at_rest = scheme.elements(cells.face_depth)
    tails = jax.lax.map(
        lambda first: scheme.condensed(
            linear_matrix(advection, BackwardDifference(first, resolution.dt).tau, at_rest)
        ),
        np.array([True, False]),
    )
    return dataclasses.replace(scheme, still_tails=tails)


def _far_faces(line: Line, revolved: bool, blended: bool) -> tuple[int, int]:
    """How many faces at each end of the line no hull can reach, nor the water on its deck."""
    first, last = line.domain
    if line.hulls and not blended:
        under = np.concatenate([np.arange(*span) for span in line.hulls.values()])
        reached = np.concatenate([under, mirror_cells(line, revolved)[under]])
        first, last = int(reached.min()), int(reached.max()) + 1
    return max(first - _SPARE_CELLS, 0), max(len(line.x) - 1 - last - _SPARE_CELLS, 0)
