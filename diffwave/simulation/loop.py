"""The time loop: a scan of `step`, sampled, and checkpointed for its gradient."""

import dataclasses
import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Int

from diffwave import limits
from diffwave.case.case import Case, require_case
from diffwave.case.cautions import cautions
from diffwave.config import warn_of_single_precision
from diffwave.errors import InputError, SimulationError, ValidityWarning
from diffwave.numerics.arrays import Array, is_batched, is_traced
from diffwave.numerics.kernels import KEPT
from diffwave.numerics.signals import SPARE_TICKS, join_tables, split_tables
from diffwave.simulation import core
from diffwave.simulation.core import Params, Sample, State
from diffwave.simulation.response import respond
from diffwave.simulation.result import Result, Snapshots

_FEWEST_KEPT = 16  # states that reverse mode may always keep; nesting a shorter scan saves nothing
_GRADIENT_MEMORY = 256e6  # bytes: enough for most runs on a line, and little of any machine's
_KEEPING = jax.checkpoint_policies.save_only_these_names(KEPT)


class _Blocks(NamedTuple):
    """The samples, cut into about √steps blocks. Reverse mode keeps one state for each block and
    one for each step of the block in hand. Snapshots fall on the starts of some blocks."""

    number: int
    samples: int
    per_snapshot: int


def _blocks(case: Case) -> _Blocks:
    resolution = case.resolution
    ideal = max(1, round(math.sqrt(resolution.steps) / resolution.steps_per_sample))
    stride = math.ceil(resolution.samples / (case.run.snapshots or 1))
    per_snapshot = math.ceil(stride / ideal)
    samples = math.ceil(stride / per_snapshot)
    return _Blocks(resolution.samples // samples + 1, samples, per_snapshot)


def _repeat(function: Callable[[State], State], state: State, times: int, most: int) -> State:
    """Apply a function many times, never keeping more than about `most` states."""
    if times <= most:
        return jax.lax.scan(lambda s, _: (function(s), None), state, length=times)[0]
    inner = min(range(math.isqrt(times), most + 1), key=lambda n: times % n)
    batch = jax.checkpoint(lambda s: _repeat(function, s, inner, most), prevent_cse=False)
    state = _repeat(batch, state, times // inner, times)
    return _repeat(function, state, times % inner, most) if times % inner else state


def _run_block(
    params: Params, state: State, block: Int[Array, ""], samples: int
) -> tuple[State, Sample]:
    """Observe and then advance, `samples` times. Past the end of the run the state stays put."""
    every = params.steps_per_sample
    numbers = block * samples + jnp.arange(samples, dtype=jnp.int32)
    starts = 2 * every * jnp.minimum(numbers, params.samples)
    tables, rest = split_tables(params, starts, 2 * every + SPARE_TICKS)
    most = max(_FEWEST_KEPT, 2 * math.isqrt(every * params.samples))

    def sample(state: State, inputs: tuple[Int[Array, ""], Any]) -> tuple[State, Sample]:
        number, windows = inputs
        now = join_tables(windows, rest)
        advance = jax.checkpoint(lambda s: core.step(s, now), prevent_cse=False, policy=_KEEPING)
        row = jax.checkpoint(lambda s: core.observe(s, now), prevent_cse=False)(state)
        ahead = _repeat(advance, state, every, most)
        return jax.tree.map(
            lambda a, b: jnp.where(number < params.samples, a, b), ahead, state
        ), row

    return jax.lax.scan(sample, state, (numbers, tables))


def _finish(case: Case, params: Params, last: State, starts: State, rows: Sample) -> Result:
    """Gather the rows of all blocks, and the states that they started from, into a result."""
    case, resolution, blocks = core.as_arrays(case), case.resolution, _blocks(case)
    count = resolution.samples + 1
    rows = jax.tree.map(
        lambda x: x.reshape(blocks.number * blocks.samples, *x.shape[2:])[:count], rows
    )
    time = jnp.arange(count) * resolution.sample_interval
    rows = eqx.tree_at(lambda r: r.time, rows, time)

    snapshots = None
    if case.run.snapshots and case.solver.SNAPSHOTS:
        chosen = slice(0, math.ceil(resolution.samples / blocks.samples), blocks.per_snapshot)
        states = jax.tree.map(lambda s, end: jnp.concatenate([s[chosen], end[None]]), starts, last)
        fields = jax.lax.map(jax.checkpoint(lambda s: core.snapshot(s, params)), states)
        times = jnp.append(time[:: blocks.samples][chosen], time[-1])
        fixed = {name: getattr(fields, name) for name in ("x", "y", "area", "depth")}
        snapshots = Snapshots(times, *fields._replace(**jax.tree.map(lambda x: x[0], fixed)))

    events = jnp.where(last.events < 0, jnp.nan, last.events * params.dt)
    powers = core.mean_powers(last)
    response = respond(case, params, rows)
    return Result(
        **{field.name: getattr(rows, field.name) for field in dataclasses.fields(rows)},
        **core.blank_after_failure(last, response._asdict()),
        mean_power=core.blank_after_failure(last, powers.sum()),
        body_mean_power=powers,
        status=last.status,
        failure_time=events[0],
        warning_times=events[1:].reshape(2, len(case.bodies)),
        gauge_positions=case.run.gauges,
        snapshots=snapshots,
        bodies=tuple(case.bodies),
        domain=case.domain.KIND,
        events=case.solver.EVENTS,
    )


@eqx.filter_jit
def simulate_and_reduce(
    case: Case, hulls: Any, reduce: Callable[[Params, Sample], Any] | None, memory: float = 0.0
) -> tuple[Result, Any]:
    """The result, and what `reduce` makes of each block's rows, stacked over the blocks.

    A compiled caller that uses only the second never stores the samples. The last block is filled
    up with copies of the last sample. Reverse mode keeps every step's state if they fit in `memory`
    bytes, and otherwise runs each block again.
    """
    params, blocks = core.build(case, hulls), _blocks(case)

    def block(state: State, number: Int[Array, ""]) -> tuple[State, tuple[State, Sample, Any]]:
        ahead, rows = _run_block(params, state, number, blocks.samples)
        return ahead, (state, rows, reduce(params, rows) if reduce else None)

    first = core.initial_state(params)
    fits = case.resolution.steps * sum(x.nbytes for x in jax.tree.leaves(first)) <= memory
    last, (starts, rows, reduced) = jax.lax.scan(
        block if fits else jax.checkpoint(block, prevent_cse=False),
        first,
        jnp.arange(blocks.number, dtype=jnp.int32),
    )
    return _finish(case, params, last, starts, rows), reduced


@eqx.filter_jit
def _begin(case: Case, hulls: Any) -> tuple[Params, State]:
    params = core.build(case, hulls)
    return params, core.initial_state(params)


_run_block_alone, _finish_alone = eqx.filter_jit(_run_block), eqx.filter_jit(_finish)


def _simulate_in_view(case: Case, hulls: Any, progress: Callable[[float], None]) -> Result:
    """The same blocks, from a Python loop: a callback inside XLA would defeat its cache."""
    (params, state), blocks = _begin(case, hulls), _blocks(case)
    done = []
    for number in range(blocks.number):
        ahead, rows = _run_block_alone(params, state, np.asarray(number, np.int32), blocks.samples)
        done.append(jax.device_get((state, rows)))
        state = ahead
        progress((number + 1) / blocks.number)
    return _finish_alone(case, params, state, *jax.tree.map(lambda *x: np.stack(x), *done))


def memory_needed(case: Case) -> float:
    """A rough upper estimate of the bytes that one run takes, without a gradient."""
    resolution = case.resolution
    water = case.solver.numbers_held(case, _blocks(case).number)
    row = 20 + 40 * len(case.bodies) + len(case.run.gauges)
    tables = resolution.steps * bool(resolution.sea_samples) * 12 * (1 + 3 * len(case.bodies))
    return 8.0 * (water + 2 * row * resolution.samples + tables)


def _room_for_states(case: Case, given: float | None) -> float:
    if given is None:
        return 0.0 if is_batched(case) else _GRADIENT_MEMORY
    if isinstance(given, bool) or not isinstance(given, int | float) or not given >= 0:
        raise InputError(f"gradient_memory: {given!r} cannot be used; give 0 or more bytes.")
    return float(given)


def simulate(
    case: Case,
    *,
    raise_on_failure: bool = True,
    progress: Callable[[float], None] | None = None,
    gradient_memory: float | None = None,
) -> Result:
    """Run a case. Differentiable in every number of the case, and ready for `jit` and `vmap`.

    Args:
        raise_on_failure: Outside `jit` and `vmap`, a run that fails raises `SimulationError`,
            whose `result` holds the samples so far. Pass False to get that result instead.
        progress: Called with the share of the run that is done. Ignored while tracing.
        gradient_memory: The bytes in which a reverse-mode gradient may keep the state of every
            step. A run that needs more keeps about √steps of them, and takes one more run's time.
            The default is 256 MB, and 0 under `vmap`.
    """
    require_case(case)
    warn_of_single_precision()
    remedy = "raise numerics.dx or run.sample_interval, or lower run.snapshots or run.duration"
    limits.require_memory(memory_needed(case), "This run", remedy)
    hulls = core.checked_hulls(case)
    case = case.presolved(hulls)
    notes = [] if hulls is None else cautions(case, hulls)
    for note in notes:
        warnings.warn(note, ValidityWarning, stacklevel=2)

    if progress is None or hulls is None:
        result, _ = simulate_and_reduce(case, hulls, None, _room_for_states(case, gradient_memory))
    else:
        result = _simulate_in_view(case, hulls, progress)
    if is_traced(result.status):
        return result
    later: list[str] = []
    if hulls is not None and not is_traced(result.motion):
        time, motion = np.asarray(result.time), np.asarray(result.motion)
        later += case.solver.cautions_after_run(case, hulls, time, motion)
    result = dataclasses.replace(result, cautions=(*notes, *later))
    if not is_traced(result.warning_times):
        for note in result.warnings[len(notes) :]:
            warnings.warn(note, ValidityWarning, stacklevel=2)
    if raise_on_failure and result.status != 0:
        raise SimulationError(result.message, result)
    return result
