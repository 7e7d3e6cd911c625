"""The time loop: a scan of `step`, sampled, and checkpointed for its gradient."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Int

from diffwave.case.case import Case
from diffwave.numerics.arrays import Array
from diffwave.numerics.kernels import KEPT
from diffwave.numerics.signals import SPARE_TICKS, join_tables, split_tables
from diffwave.simulation import core
from diffwave.simulation.core import Params, Sample, State
from diffwave.simulation.response import respond
from diffwave.simulation.result import Result, Snapshots

_FEWEST_KEPT = 16  # states that reverse mode may always keep; nesting a shorter scan saves nothing
_KEEPING = jax.checkpoint_policies.save_only_these_names(KEPT)


class Blocks(NamedTuple):
    """The samples, cut into about √steps blocks. Reverse mode keeps one state for each block and
    one for each step of the block in hand. Snapshots fall on the starts of some blocks."""

    number: int
    samples: int
    per_snapshot: int


def blocks_of(case: Case) -> Blocks:
    resolution = case.resolution
    ideal = max(1, round(math.sqrt(resolution.steps) / resolution.steps_per_sample))
    stride = math.ceil(resolution.samples / (case.run.snapshots or 1))
    per_snapshot = math.ceil(stride / ideal)
    samples = math.ceil(stride / per_snapshot)
    return Blocks(resolution.samples // samples + 1, samples, per_snapshot)


def _repeat(function: Callable[[State], State], state: State, times: int, most: int) -> State:
    """Apply a function many times, never keeping more than about `most` states."""
    if times <= most:
        return jax.lax.scan(lambda s, _: (function(s), None), state, length=times)[0]
    inner = min(range(math.isqrt(times), most + 1), key=lambda n: times % n)
    batch = jax.checkpoint(lambda s: _repeat(function, s, inner, most), prevent_cse=False)
    state = _repeat(batch, state, times // inner, times)
    return _repeat(function, state, times % inner, most) if times % inner else state


def run_block(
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


def labels_of(case: Case) -> dict[str, Any]:
    """The fields of a case's result that are not numbers."""
    named = {"bodies": tuple(case.bodies), "domain": case.domain.KIND, "events": case.solver.EVENTS}
    return core.names_of_parts(case.bodies) | named


def finish(case: Case, params: Params, last: State, starts: State, rows: Sample) -> Result:
    """Gather the rows of all blocks, and the states that they started from, into a result."""
    case, resolution, blocks = core.as_arrays(case), case.resolution, blocks_of(case)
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
        **{field.name: getattr(rows, field.name) for field in dataclasses.fields(rows)}
        | labels_of(case),
        **core.blank_after_failure(last, response._asdict()),
        mean_power=core.blank_after_failure(last, powers.sum()),
        body_mean_power=powers,
        status=last.status,
        failure_time=events[0],
        warning_times=events[1:].reshape(2, len(case.bodies)),
        gauge_positions=case.run.gauges,
        snapshots=snapshots,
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
    params, blocks = core.build(case, hulls), blocks_of(case)

    def block(state: State, number: Int[Array, ""]) -> tuple[State, tuple[State, Sample, Any]]:
        ahead, rows = run_block(params, state, number, blocks.samples)
        return ahead, (state, rows, reduce(params, rows) if reduce else None)

    first = core.initial_state(params)
    fits = case.resolution.steps * sum(x.nbytes for x in jax.tree.leaves(first)) <= memory
    scanned: Callable[..., Any] = block if fits else jax.checkpoint(block, prevent_cse=False)
    last, (starts, rows, reduced) = jax.lax.scan(
        scanned,
        first,
        jnp.arange(blocks.number, dtype=jnp.int32),
    )
    return finish(case, params, last, starts, rows), reduced


def memory_needed(case: Case) -> float:
    """A rough upper estimate of the bytes that one run takes, without a gradient."""
    resolution = case.resolution
    water = case.solver.numbers_held(case, blocks_of(case).number)
    row = 20 + 40 * len(case.bodies) + len(case.run.gauges)
    tables = resolution.steps * bool(resolution.sea_samples) * 12 * (1 + 3 * len(case.bodies))
    return 8.0 * (water + 2 * row * resolution.samples + tables)
