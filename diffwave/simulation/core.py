"""The pure core: `discretize`, `initial_state`, `step` and `observe`."""

import re
from collections import OrderedDict
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from diffwave.case.case import Case, require_case
from diffwave.fluid.scheme import Fields, Powers, Scheme
from diffwave.fluid.status import Status, first_of
from diffwave.geometry.motions import DOFS
from diffwave.multibody import labels
from diffwave.multibody.body import Body
from diffwave.multibody.hull import Hull
from diffwave.multibody.reactions import joint_forces
from diffwave.numerics.arrays import (
    Array,
    Flag,
    Scalar,
    is_traced,
    safe_divide,
    smoothstep,
    without_gradient,
)
from diffwave.schema import all_hold, require

# The periods over which a mean's weight rises and falls. More leave less ripple from a part of a
# wave at each end, and use less of the run.
_TAPER_PERIODS = 4
_NOT_GEOMETRY = re.compile(
    r"waves|run|initial|bodies\.[^.]+\.(initial|prescribed|pto|damping|end_stop|mooring|loads|extra)"
    r"|bodies\.[^.]+\.joint\.(initial|pto|damping|end_stop)"
)


class Params(eqx.Module):
    """A discretised case: everything that `step` needs and does not change."""

    scheme: Scheme
    status: Int[Array, ""] | int  # before the first step
    average_from: Scalar
    dt: float = eqx.field(static=True)
    steps_per_sample: int = eqx.field(static=True)
    samples: int = eqx.field(static=True)  # after the one at time 0
    period: float = eqx.field(static=True)

    def taper(self, time: Float[Array, "*time"]) -> Float[Array, "*time"]:
        """The weight of an instant in a mean, which rises and falls smoothly."""
        end = self.samples * self.steps_per_sample * self.dt
        ramp = jnp.minimum((end - self.average_from) / 2, _TAPER_PERIODS * self.period)
        return smoothstep((time - self.average_from) / ramp) * smoothstep((end - time) / ramp)


class State(eqx.Module):
    """The water and the bodies after `steps` steps. Once `status` is not 0 they stay put."""

    steps: Int[Array, ""]
    status: Int[Array, ""]
    flow: Any
    # Integrals over time, in two arrays. Scalar leaves would slow gradients down, and a single
    # array would make a gradient of the mean power differentiate the whole energy budget too.
    ledger: Float[Array, " integral"]  # of each scalar of `Powers`
    tapered: Float[Array, " mean"]  # of the taper, and of each body's tapered power
    # The step of the failure, and of each body's first warnings; −1 for none.
    events: Int[Array, " event"]


class Sample(eqx.Module):
    """One row of a `Result`. The dof axis is Surge, Sway, Heave, Roll, Pitch, Yaw."""

    time: Float[Array, "*time"]
    motion: Float[Array, "*time body 6"]
    velocity: Float[Array, "*time body 6"]
    fluid_force: Float[Array, "*time body 6"]
    pto_force: Float[Array, "*time body 6"]
    power: Float[Array, "*time body"]
    gauge: Float[Array, "*time gauge"]
    energy: dict[str, Float[Array, "*time"]]
    force_split: dict[str, Float[Array, "*time body"]]
    contact_points: Float[Array, "*time body 2 2"] | None
    wetted_area: Float[Array, "*time body"] | None
    volume: Float[Array, "*time"] | None
    edges: Float[Array, "*time 2 2"] | None
    joint_motion: Float[Array, "*time coordinate"] | None
    joint_force: Float[Array, "*time joint 6"] | None
    joint_pto_force: Float[Array, "*time coordinate"] | None
    mooring_tension: Float[Array, "*time line"] | None
    slack: Float[Array, "*time line"] | None  # 1 where a tether pushes, and otherwise 0
    chamber_pressure: Float[Array, "*time chamber"] | None
    joint_coordinates: tuple[str, ...] = eqx.field(static=True)
    joints: tuple[str, ...] = eqx.field(static=True)
    lines: tuple[str, ...] = eqx.field(static=True)
    chambers: tuple[str, ...] = eqx.field(static=True)

    @property
    def heave(self) -> Float[Array, "*time body"]:
        """Each body's vertical displacement."""
        return self.motion[..., DOFS.index("heave")]


def discretize(case: Case) -> Params:
    """Build the grid, the operators and the equilibrium. Pure and differentiable."""
    require_case(case)
    hulls = checked_hulls(case)
    return build(case.presolved(hulls), hulls)


def checked_hulls(case: Case, *, stepped: bool = True) -> dict[str, Hull] | None:
    """The hulls of a plain case, whose time step is checked here; None for a traced one."""
    if is_traced(case):
        return None
    case = jax.tree.map(lambda x: np.asarray(x) if isinstance(x, jax.Array) else x, case)
    hulls = case.hulls()
    require(case.requirements(hulls))
    if stepped:
        require(case.solver.step_conditions(case, hulls))
    return OrderedDict(hulls)


def as_arrays(tree: Any) -> Any:
    """The tree with its NumPy leaves as JAX arrays of the precision in force."""
    return jax.tree.map(lambda leaf: jnp.asarray(leaf) if eqx.is_array(leaf) else leaf, tree)


@eqx.filter_jit
def build(case: Case, hulls: dict[str, Hull] | None) -> Params:
    """Discretise a case. Without `hulls` it is unchecked, and what is wrong becomes a status."""
    (case, hulls), resolution = as_arrays((case, hulls)), case.resolution
    status = jnp.int32(Status.SUCCESS)
    if hulls is None:
        fixed = without_gradient(case)
        hulls = fixed.hulls()
        required = list(fixed.requirements(hulls))
        valid, stable = all_hold(required), all_hold(case.solver.step_conditions(fixed, hulls))
        status = first_of((~valid, Status.INVALID), (~stable, Status.UNSTABLE))
        # An impossible geometry may be full of NaN, and none of it may reach a batch's gradient.
        # Waves and loads are left out of this, so that a batch of them still shares one geometry.
        sound = all_hold(c for c in required if not _NOT_GEOMETRY.match(c.path))
        case = jax.tree.map(lambda leaf: _differentiable_if(sound, leaf), case)
        hulls = case.hulls()
    return Params(
        scheme=case.solver.discretize(case, hulls),
        status=status,
        average_from=jnp.asarray(case.run.averaging_start(), dtype=float),
        dt=resolution.dt,
        steps_per_sample=resolution.steps_per_sample,
        samples=resolution.samples,
        period=resolution.period,
    )


def _differentiable_if(sound: Flag, leaf: Any) -> Any:
    if not eqx.is_inexact_array(leaf):
        return leaf
    return jnp.where(sound, leaf, jax.lax.stop_gradient(leaf))


def initial_state(params: Params) -> State:
    """The state at time 0."""
    bodies = len(params.scheme.mechanics.bodies)
    state = State(
        steps=jnp.int32(0),
        status=jnp.asarray(params.status),
        flow=params.scheme.start(),
        ledger=jnp.zeros(len(Powers._fields) - 1),
        tapered=jnp.zeros(1 + bodies),
        events=jnp.full(1 + 2 * bodies, -1, dtype=jnp.int32),
    )
    return _judged(state, params)


def step(state: State, params: Params) -> State:
    """Advance by one time step of `params.dt`. Pure: scan it, differentiate it, `vmap` it."""
    running = state.status == Status.SUCCESS
    flow, powers = params.scheme.advance(2 * state.steps, state.flow, running)
    weight = params.taper((state.steps + 0.5) * params.dt)
    weighted = weight * jnp.concatenate([jnp.ones(1), powers.delivered])
    ledger = state.ledger + jnp.where(running, params.dt * jnp.stack(powers[1:]), 0.0)
    tapered = state.tapered + jnp.where(running, params.dt * weighted, 0.0)
    ahead = State(state.steps + 1, state.status, flow, ledger, tapered, state.events)
    return _judged(ahead, params)


def _judged(state: State, params: Params) -> State:
    """Record a failure or a warning the first time that it holds."""
    health = params.scheme.health(2 * state.steps, jax.lax.stop_gradient(state.flow))
    status = jnp.where(state.status == Status.SUCCESS, health.status, state.status)
    running = status == Status.SUCCESS
    now = jnp.concatenate([~running[None], running & health.overtopped, running & health.uncovered])
    events = jnp.where(now & (state.events < 0), state.steps, state.events)
    return State(state.steps, status, state.flow, state.ledger, state.tapered, events)


def blank_after_failure(state: State, tree: Any) -> Any:
    """NaN in place of every value, if the run has failed."""
    return jax.tree.map(lambda x: jnp.where(state.status == Status.SUCCESS, x, jnp.nan), tree)


def names_of_parts(bodies: Mapping[str, Body]) -> dict[str, Any]:
    """The names along a sample's axes of joints, lines and chambers."""
    return {
        "joint_coordinates": tuple(labels.joint_coordinates(bodies)),
        "joints": labels.joints(bodies),
        "lines": tuple(labels.lines(bodies)),
        "chambers": labels.chambers(bodies),
    }


def observe(state: State, params: Params) -> Sample:
    """One row of a `Result`. After a failure all but its time is NaN."""
    mechanics = params.scheme.mechanics
    measures = params.scheme.measure(2 * state.steps, state.flow)
    pose, loads, six = measures.pose, measures.loads, mechanics.in_space
    bodies = mechanics.by_name
    strokes = [pose.strokes[at].value for at in labels.joint_coordinates(bodies).values()]
    names = names_of_parts(bodies)
    reactions = slack = None
    if names["joints"]:
        bearing = measures.generalised_force
        bearing = measures.fluid_force if bearing is None else bearing
        reactions = joint_forces(mechanics, pose, bearing, loads)
    if loads.tension is not None:
        tethers = [line.is_tether for body in bodies.values() for line in body.mooring.values()]
        slack = jnp.where(jnp.array(tethers) & (loads.tension < 0), 1.0, 0.0)
    stored = {
        "fluid_kinetic": measures.fluid_kinetic,
        "body_kinetic": mechanics.kinetic_energy(pose),
        "potential": measures.potential,
        "springs": mechanics.stored_energy(pose),
    }
    exchanged = dict(zip(Powers._fields[1:], state.ledger, strict=True))
    if measures.radiated is not None:
        exchanged["radiated"] = measures.radiated
    values = {
        "motion": six(pose.motion),
        "velocity": six(pose.velocity),
        "fluid_force": six(measures.fluid_force),
        "pto_force": six(loads.take_off),
        "power": loads.delivered,
        "gauge": measures.gauge,
        "energy": stored | {"total": sum(stored.values())} | exchanged,
        "force_split": measures.force_split or {},
        "contact_points": measures.contact,
        "wetted_area": measures.wetted_area,
        "volume": measures.volume,
        "edges": measures.edges,
        "joint_motion": jnp.stack(strokes) if strokes else None,
        "joint_force": reactions,
        "joint_pto_force": loads.joint_take_off,
        "mooring_tension": loads.tension,
        "slack": slack,
        "chamber_pressure": measures.chamber_pressure,
    }
    return Sample(time=state.steps * params.dt, **blank_after_failure(state, values), **names)


def mean_powers(state: State) -> Float[Array, " body"]:
    """Each body's mean delivered power over the part of the averaging window run so far."""
    return blank_after_failure(state, safe_divide(state.tapered[1:], state.tapered[0]))


def snapshot(state: State, params: Params) -> Fields:
    """The water in every cell of the domain."""
    fields = params.scheme.fields(2 * state.steps, state.flow)
    moving = {name: getattr(fields, name) for name in ("elevation", "discharge", "pressure")}
    return fields._replace(**blank_after_failure(state, moving))
