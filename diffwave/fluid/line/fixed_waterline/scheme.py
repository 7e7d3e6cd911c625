"""The staggered scheme for hulls whose waterline stays on a vertical wall.

The grid ends at the walls and the gap under each hull is known in closed form, so nothing is
iterated: a step is four explicit Runge–Kutta stages, with the added mass on the left-hand side.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Shaped

from diffwave.fluid.line import mesh
from diffwave.fluid.line.advection import make_advection
from diffwave.fluid.line.cells import Cells, OnCells, OnFaces, lay_line, make_cells, probes
from diffwave.fluid.line.ends import make_layers
from diffwave.fluid.line.fixed_waterline import hull_forces
from diffwave.fluid.line.fixed_waterline.cell_slopes import make_cell_slopes
from diffwave.fluid.line.fixed_waterline.euler import Euler, cut_motion
from diffwave.fluid.line.fixed_waterline.flux_form import FluxForm, make_dispersion
from diffwave.fluid.line.fixed_waterline.gap import Gap, make_gap
from diffwave.fluid.line.fixed_waterline.open_water import Instant, OpenWater, WaterRates
from diffwave.fluid.line.fixed_waterline.walls import Walls, make_walls
from diffwave.fluid.line.initial import initial_water
from diffwave.fluid.line.resolution import line_of
from diffwave.fluid.scheme import Advance, Fields, Health, Measures, Powers, Scheme
from diffwave.fluid.setup import Setup
from diffwave.fluid.status import THINNEST, Status, first_of
from diffwave.geometry.motions import DOFS, HEAVE, PITCH
from diffwave.multibody import poses
from diffwave.multibody.hull import Hull
from diffwave.multibody.mechanics import Loads, Pose, make_mechanics
from diffwave.numerics import block_tridiagonal
from diffwave.numerics.arrays import Array, Flag, Scalar, Tick, combine, midpoints
from diffwave.numerics.block_tridiagonal import solve_small
from diffwave.numerics.gauges import gauge_weights
from diffwave.numerics.runge_kutta import STAGES, stepped
from diffwave.numerics.stencils import pick, spread

# A body this many times faster than its own scale of speed has gone unstable. A lower limit stops a
# failing run sooner, but may stop a violent one that is sound.
_RUNAWAY = 20
# The `euler` model stops once the surface is this share of the way down to a wall's foot, just
# before its upper layer vanishes.
_EMERGED = 0.95
_UNSTABLE_COURANT = 1.45  # in shallow water: just past Runge–Kutta's limit of √2
_UNSTABLE_SPEED = 5  # times √(gh), in the dispersive models: far beyond any real flow


class FixedState(NamedTuple):
    """The state: the open water, the discharge under each hull, and the free coordinates."""

    elevation: OnCells
    momentum: OnFaces
    through: Float[Array, " flow"]  # the discharge that passes under each hull, in a flume
    coordinates: Float[Array, " free"]
    rates: Float[Array, " free"]


class Stage(NamedTuple):
    """One evaluation of the equations."""

    slope: FixedState  # the state's rate of change
    powers: Powers
    now: Instant
    balance: WaterRates
    pose: Pose
    loads: Loads
    accelerations: Float[Array, " moving"]  # of the modes that move
    fluid_force: Float[Array, " row"]  # on the first modes, beyond that at rest


class FixedWaterline(Scheme):
    """Open water on a grid, coupled to the modes of wall-sided hulls."""

    water: OpenWater
    cells: Cells
    walls: Walls
    gap: Gap
    stiffness: Float[Array, "mode mode"]
    buoyancy: Float[Array, "body dof"]  # the fluid force at rest
    origin: Float[Array, "body dof"]  # the static pose, from which the modes' displacements count
    unbalanced: Float[Array, "body dof"]  # buoyancy less weight there, which lines or a hinge carry
    wetted: Float[Array, " body"]  # the wetted area at rest
    volume: Scalar  # of the water at rest
    # The weights that read the surface at the domain's ends and at gauges.
    gauges: Float[Array, "probe cell"]
    gauge_rest: Float[Array, " probe"]  # what a gauge under a hull reads at rest
    fastest: OnFaces  # the speed u + c at which a step goes unstable
    initial: tuple[OnCells, OnFaces]
    places: tuple[int, ...] = eqx.field(static=True)  # of each mode but "flow", in (body, dof)
    flows: int = eqx.field(static=True)  # how many modes are flows under a hull
    moving: int = eqx.field(static=True)  # how many modes are not held, with those flows
    dt: float = eqx.field(static=True)

    def start(self) -> FixedState:
        coordinates = self.mechanics.start()
        return FixedState(
            *self.initial, jnp.zeros(self.flows), coordinates, jnp.zeros_like(coordinates)
        )

    def _by_mode(
        self, table: Float[Array, "body dof"], flows: Float[Array, " flow"] | None = None
    ) -> Float[Array, " moving"]:
        """The moving modes' entries of a (body, dof) table."""
        entries = pick(table.reshape(-1), self.places[: self.moving - self.flows])
        return jnp.concatenate([jnp.zeros(self.flows) if flows is None else flows, entries])

    def _instant(self, tick: Tick, flow: FixedState) -> tuple[Instant, Pose]:
        pose = self.mechanics.pose(tick, flow.coordinates, flow.rates)
        displacement = self._by_mode(pose.motion - self.origin)
        speeds = self._by_mode(pose.velocity, flow.through)
        return Instant(tick, flow.elevation, flow.momentum, displacement, speeds), pose

    def _stage(
        self, tick: Tick, flow: FixedState, held: Any, rows: int, first: Flag = True
    ) -> Stage:
        now, pose = self._instant(tick, flow)
        balance = self.water.balance(now, held, rows, first)
        loads = self.mechanics.loads(tick, pose)
        n, density = self.moving, self.density
        pushed = density * balance.force - combine(self.stiffness[:, :rows], now.displacement)
        inertia = density * balance.inertia[:n] + jnp.diag(self._by_mode(self.mechanics.inertia))
        force = pushed[:n] + self._by_mode(loads.force + self.unbalanced)

        # The unknowns are the accelerations of the through-flows and of the free coordinates.
        free = pose.jacobian.shape[-1]
        jacobian = pose.jacobian.reshape(pose.motion.size, free)
        jacobian = jacobian[np.array(self.places[: n - self.flows], dtype=int)]
        basis = jax.scipy.linalg.block_diag(np.eye(self.flows), jacobian).T
        if isinstance(jacobian, np.ndarray) and jacobian.shape[0] == free:
            accelerations = unknown = solve_small(inertia, force)
        else:
            bias = self._by_mode(pose.bias)
            load = combine(basis.T, force - combine(inertia.T, bias))
            unknown = solve_small(
                block_tridiagonal.product(block_tridiagonal.product(basis, inertia), basis.T), load
            )
            accelerations = bias + combine(basis, unknown)

        driven = jnp.zeros(())
        if any(body.prescribed for body in self.mechanics.bodies):
            driven = ((combine(inertia.T, accelerations) - force) * now.speeds).sum()
        return Stage(
            FixedState(
                balance.elevation_rate,
                balance.momentum_rate,
                unknown[: self.flows],
                flow.rates,
                unknown[self.flows :],
            ),
            Powers.of(loads, density * balance.inflow, driven, density * balance.loss),
            now,
            balance,
            pose,
            loads,
            accelerations,
            pushed - density * combine(balance.inertia.T, accelerations),
        )

    def advance(self, tick: Tick, flow: FixedState, running: Flag) -> Advance:
        dt = jnp.where(running, self.dt, 0.0)
        held = self.water.prepare(self._instant(tick, flow)[0])

        def stage(
            carry: tuple[FixedState, Advance, Any], row: tuple[Tick, Scalar, Scalar]
        ) -> tuple[Any, None]:
            (ahead, total, held), (ticks, reach, weight) = carry, row
            slope, powers, _, balance, *_ = self._stage(
                tick + ticks, ahead, held, self.moving, ticks == 0
            )
            total = Advance(
                stepped(total.flow, weight * dt, slope), stepped(total.powers, weight, powers)
            )
            return (stepped(flow, reach * dt, slope), total, balance.held or held), None

        none = Powers(jnp.zeros(len(self.mechanics.bodies)), *jnp.zeros(len(Powers._fields) - 1))
        return jax.lax.scan(stage, (flow, Advance(flow, none), held), STAGES)[0][1]

    def _by_body(self, values: Shaped[Array, " wall"]) -> Shaped[Array, "body side"]:
        return values.reshape(len(self.mechanics.bodies), 2 if self.flows else 1)

    def health(self, tick: Tick, flow: FixedState) -> Health:
        now, _ = self._instant(tick, flow)
        walls = self.walls
        water = self.water.advection.failures(flow.elevation, flow.momentum, self.fastest)
        room = (self.gap.height(now.displacement) / self.gap.clearance).min(initial=1.0)
        scale = pick(
            self.mechanics.speed_scale.reshape(-1), self.places[: self.moving - self.flows]
        )
        speed_exceeded = ~(jnp.abs(now.speeds[self.flows :]) < _RUNAWAY * scale).all()
        level = self.water.wall_levels(now)
        uncovered = level < walls.foot
        emerged = isinstance(self.water, Euler) and (level < _EMERGED * walls.foot).any()
        status = first_of(
            (speed_exceeded, Status.UNSTABLE),
            (room < THINNEST, Status.GROUNDED),
            (emerged, Status.EMERGED),
        )
        status = jnp.where(status == Status.SUCCESS, water, status)
        overtopped = jnp.any(self._by_body(level > walls.deck), axis=1)
        return Health(status, overtopped, jnp.any(self._by_body(uncovered), axis=1))

    def _full_stage(self, tick: Tick, flow: FixedState) -> tuple[Stage, Float[Array, "body dof"]]:
        """A stage with the equations of every mode, and the whole fluid force by (body, dof)."""
        held = self.water.prepare(self._instant(tick, flow)[0])
        stage = self._stage(tick, flow, held, self.flows + len(self.places))
        force = stage.fluid_force + self.density * hull_forces.quadratic_forces(
            self.water, stage.now
        )
        order = tuple(self.flows + int(i) for i in np.argsort(self.places))
        return stage, self.buoyancy + pick(force, order).reshape(self.buoyancy.shape)

    def _force_split(
        self, stage: Stage, fluid_force: Float[Array, "body dof"]
    ) -> dict[str, Float[Array, " body"]]:
        """The paper's four parts of the vertical force, weight included."""
        dofs, heave = len(self.mechanics.dofs), self.mechanics.dofs.index("heave")
        heaves = [self.flows + self.places.index(b * dofs + heave) for b in range(len(fluid_force))]
        mass, nonlinear = hull_forces.shallow_parts(self.water, stage.now, heaves)
        accelerations = jnp.pad(stage.accelerations, (0, len(self.stiffness) - self.moving))
        restoring = -pick(combine(self.stiffness, stage.now.displacement), heaves)
        parts = {
            "restoring": restoring + self.unbalanced[:, heave],
            "added_mass": -self.density * mass * pick(accelerations, heaves),
            "nonlinear": self.density * nonlinear,
        }
        whole = (fluid_force - self.buoyancy + self.unbalanced)[:, heave]
        return parts | {"damping_excitation": whole - sum(parts.values())}

    def _hull_energy(self, displacement: Float[Array, " moving"]) -> Scalar:
        """The work against buoyancy and weight, from the static pose."""
        restoring = combine(self.stiffness[:, : self.moving], displacement)
        return (displacement * (restoring / 2 - self._by_mode(self.unbalanced))).sum()

    def measure(self, tick: Tick, flow: FixedState) -> Measures:
        stage, fluid_force = self._full_stage(tick, flow)
        now, cells, walls, n = stage.now, self.cells, self.walls, self.moving
        heave = (stage.pose.motion - self.origin)[:, self.mechanics.dofs.index("heave")]
        levels = flow.elevation + spread(heave, cells.solid, len(cells.area))
        x = walls.x + combine(walls.shift, now.displacement)
        contact = jnp.stack([self._by_body(x), self._by_body(walls.elevation(flow.elevation))], -1)
        if not self.flows:
            contact = jnp.concatenate([contact * np.array([[[-1.0, 1.0]]]), contact], axis=1)
        wetting = jnp.clip(self.water.wall_levels(now), walls.foot, walls.deck)
        plan_areas = (walls.discharge[:n] * -walls.outwards[None]).sum(axis=1)
        raised = (cells.area * flow.elevation).sum() + (now.displacement * plan_areas).sum()
        discharge = pick(stage.balance.discharge / cells.width, cells.domain)
        hulls = self._hull_energy(now.displacement) - self._hull_energy(self._by_mode(-self.origin))
        surface = self.density * self.gravity * self.water.potential(flow.elevation)
        gauge = self.gauge_rest + (self.gauges * levels[None]).sum(axis=1)
        return Measures(
            pose=stage.pose,
            loads=stage.loads,
            fluid_force=fluid_force,
            force_split=self._force_split(stage, fluid_force),
            contact=contact,
            wetted_area=self.wetted
            + self._by_body(wetting * walls.on_face(cells.width)).sum(axis=1),
            gauge=gauge[2:],
            edges=jnp.stack([gauge[:2], discharge], axis=1),
            fluid_kinetic=self.density * stage.balance.kinetic,
            potential=surface + hulls,
            volume=self.volume + raised,
        )

    def fields(self, tick: Tick, flow: FixedState) -> Fields:
        stage, fluid_force = self._full_stage(tick, flow)
        now, grid = stage.now, self.water.mesh
        plan, area = grid.plan, jnp.diff(grid.area)
        kept, under = plan.kept(), plan.under()
        lift = grid.lift[:, 0, : self.moving].T
        discharge = jnp.asarray(combine(lift, now.speeds)).at[kept].set(stage.balance.discharge)
        elevation = flow.elevation[np.cumsum(kept)[:-1] - 1]
        pressure: Float[Array, " element"] = jnp.zeros_like(area)
        if plan.hulls:
            change = now._replace(
                elevation=stage.slope.elevation,
                momentum=stage.slope.momentum,
                displacement=now.speeds,
                speeds=stage.accelerations,
            )
            lifting = fluid_force[np.argsort(self.cells.solid), self.mechanics.dofs.index("heave")]
            hull, pressure = hull_forces.under_hulls(
                self.water, now, change, lifting / self.density
            )
            elevation = jnp.where(under, hull, elevation)
        first, last = (int(np.flatnonzero(kept)[face]) for face in self.cells.domain)
        whole = Fields(
            midpoints(grid.x),
            area,
            -midpoints(grid.bed),
            elevation,
            midpoints(discharge) / midpoints(grid.width),
            self.density * pressure,
        )
        return Fields(*(values[first:last] for values in whole[:-1]))


def _static_forces(
    case: Setup, datum: dict[str, Hull], hulls: dict[str, Hull]
) -> list[Float[Array, "body dof"]]:
    """The static pose, the buoyancy there, and its excess over the weight: 0 for a free float."""
    g, up, rows = case.water.gravity, np.eye(6)[HEAVE], []
    for name in case.bodies:
        rest, lever = hulls[name].rest, -hulls[name].wet.centre[0] * np.eye(6)[PITCH]
        buoyancy = g * rest.displaced * (up + lever)
        unbalanced = (buoyancy - g * rest.mass * up) * (datum[name].offset is not None)
        rows.append([poses.linear_origin(datum[name]), buoyancy, unbalanced])
    tables = jnp.array(rows).reshape(len(rows), 3, 6)
    return list(tables[..., np.array([DOFS.index(d) for d in case.domain.MOTIONS])].swapaxes(0, 1))


def make_fixed_waterline(case: Setup, datum: dict[str, Hull]) -> FixedWaterline:
    """Discretise a case whose waterlines are fixed, about the static pose of its hulls."""
    hulls = poses.static_hulls(case, datum)
    domain, model, resolution = case.domain, case.model, line_of(case)
    density, g = case.water.density, case.water.gravity
    line = lay_line(case, hulls, crowded=True)
    cells = make_cells(case, line, merge_hulls=True)
    modes, moving = mesh.modes_of(case)
    layered = mesh.build_mesh(case, hulls, line, modes)
    walls, gap = make_walls(case, hulls, cells), make_gap(case, hulls)
    advection = make_advection(case, cells)
    impulse = (advection.mobility > 0) * cells.spacing / (cells.width * cells.face_depth)
    shallow = model.kind == "shallow-water"
    shared = advection, make_layers(case, cells), walls, gap, layered, impulse
    bernoulli = model.contact == "bernoulli"
    water: OpenWater
    if model.kind == "euler":
        riding, floating = cut_motion(line, layered, domain.REVOLVED)
        water = Euler(*shared, bernoulli, riding, floating, resolution.dt)
    else:
        slopes = make_cell_slopes(case, cells) if shallow else None
        dispersion = None if shallow else make_dispersion(case, layered, gap)
        water = FluxForm(*shared, bernoulli, dispersion, slopes)

    names, placed = list(case.bodies), [hulls[name] for name in case.bodies]
    places = [
        names.index(b) * len(domain.MOTIONS) + domain.MOTIONS.index(dof)
        for b, dof in modes
        if dof != "flow"
    ]
    origin, buoyancy, unbalanced = _static_forces(case, datum, hulls)
    gauges = gauge_weights(probes(case), cells.centres, cells.faces, cells.solid)
    gauge_rest = jnp.zeros(len(gauges))
    for h, cell in zip(placed, cells.solid, strict=True):
        share = jnp.clip((probes(case) - h.left) / (h.right - h.left), 0.0, 1.0)
        gauge_rest += gauges[:, cell] * h.bottom(share)
    size = jnp.pad(jnp.where(cells.wet > 0, jnp.diff(cells.faces), np.inf), 1, mode="edge")
    shortest = jnp.minimum(jnp.minimum(size[1:], size[:-1]), domain.extent)
    courant = _UNSTABLE_COURANT * shortest / resolution.dt
    return FixedWaterline(
        mechanics=make_mechanics(case, datum, case.incident),
        density=density,
        gravity=g,
        water=water,
        cells=cells,
        walls=walls,
        gap=gap,
        stiffness=mesh.stiffness(case, hulls, modes),
        buoyancy=buoyancy,
        origin=origin,
        unbalanced=unbalanced,
        wetted=jnp.array([h.wet.wetted_area for h in placed]),
        volume=(cells.area * cells.depth * cells.wet).sum()
        + (gap.weight * gap.width**2 * gap.clearance).sum(),
        gauges=gauges,
        gauge_rest=gauge_rest,
        fastest=jax.lax.stop_gradient(
            courant if shallow else _UNSTABLE_SPEED * jnp.sqrt(g * cells.face_depth)
        ),
        initial=initial_water(case, hulls, advection),
        places=tuple(places),
        flows=len(modes) - len(places),
        moving=moving,
        dt=resolution.dt,
    )
