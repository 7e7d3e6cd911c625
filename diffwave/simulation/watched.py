"""A run that reports its progress: the blocks of `loop`, called one at a time from Python.

A callback inside XLA would do the same, but would defeat its cache.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax import export

from diffwave.case.case import Case
from diffwave.simulation import core, loop
from diffwave.simulation.core import Params, State
from diffwave.simulation.kept_programs import kept_programs
from diffwave.simulation.result import Result, Snapshots


def _begin(case: Case, hulls: Any) -> tuple[Params, State]:
    params = core.build(case, hulls)
    return params, core.initial_state(params)


_STAGES: dict[str, Callable[..., Any]] = {
    "begin": _begin,
    "block": loop.run_block,
    "finish": loop.finish,
}
_COMPILED = [eqx.filter_jit(stage) for stage in _STAGES.values()]


def _arrays(tree: Any) -> list[Any]:
    return jax.tree.leaves(eqx.filter(tree, eqx.is_array))


def _filled(like: Any, arrays: list[Any]) -> Any:
    """A tree with other arrays in place of its own."""
    own, rest = eqx.partition(
        like, lambda x: eqx.is_array(x) or isinstance(x, jax.ShapeDtypeStruct)
    )
    return eqx.combine(jax.tree.unflatten(jax.tree.structure(own), arrays), rest)


def _numbers(result: Result | Snapshots) -> dict[str, Any]:
    """The fields that are not static, in containers that need no class to be read back."""
    names = [each.name for each in dataclasses.fields(result) if not each.metadata.get("static")]
    values = {name: getattr(result, name) for name in names}
    return {name: _numbers(x) if isinstance(x, Snapshots) else x for name, x in values.items()}


def _traced(case: Case, hulls: Any) -> list[export.Exported]:
    """The three stages, with lists of arrays in place of the trees that pass between them."""
    blocks = loop.blocks_of(case)
    seen: dict[str, Any] = {}  # the trees, whose structure the lists lack

    def begin(given: list[Any]) -> tuple[list[Any], list[Any]]:
        seen["params"], seen["state"] = _begin(*_filled((case, hulls), given))
        return _arrays(seen["params"]), _arrays(seen["state"])

    def block(params: list[Any], state: list[Any], number: Any) -> tuple[list[Any], list[Any]]:
        trees = _filled(seen["params"], params), _filled(seen["state"], state)
        ahead, seen["rows"] = loop.run_block(*trees, number, blocks.samples)
        return _arrays(ahead), _arrays(seen["rows"])

    def finish(*lists: list[Any]) -> dict[str, Any]:
        likes = case, *(seen[name] for name in ("params", "state", "state", "rows"))
        return _numbers(loop.finish(*map(_filled, likes, lists)))

    def exported(stage: Callable[..., Any], *arguments: Any) -> tuple[export.Exported, Any]:
        program = export.export(jax.jit(stage))(*arguments)
        shapes = [jax.ShapeDtypeStruct(each.shape, each.dtype) for each in program.out_avals]
        return program, jax.tree.unflatten(program.out_tree, shapes)

    first, (params, state) = exported(begin, _arrays((case, hulls)))
    second, (_, rows) = exported(block, params, state, np.int32(0))
    stacked = jax.tree.map(lambda x: x.update(shape=(blocks.number, *x.shape)), (state, rows))
    return [first, second, exported(finish, _arrays(case), params, state, *stacked)[0]]


def _stages(case: Case, hulls: Any) -> list[Callable[..., Any]]:
    """The three stages, from the disk if they can be kept there."""
    kept = kept_programs((case, hulls), list(_STAGES), lambda: _traced(case, hulls))
    if kept is None:
        return _COMPILED

    def finish(case: Case, *lists: list[Any]) -> Result:
        numbers = kept[2](_arrays(case), *lists)
        shots = numbers.pop("snapshots")
        return Result(**numbers, snapshots=shots and Snapshots(**shots), **loop.labels_of(case))

    return [lambda *given: kept[0](_arrays(given)), lambda *given: kept[1](*given[:-1]), finish]


def simulate_watched(case: Case, hulls: Any, progress: Callable[[float], None]) -> Result:
    """Run a checked case, and call `progress` with the share that is done after each block."""
    (begin, run_block, finish), blocks = _stages(case, hulls), loop.blocks_of(case)
    (params, state), done = begin(case, hulls), []
    for number in range(blocks.number):
        ahead, rows = run_block(params, state, np.asarray(number, np.int32), blocks.samples)
        done.append(jax.device_get((state, rows)))
        state = ahead
        progress((number + 1) / blocks.number)
    return finish(case, params, state, *jax.tree.map(lambda *x: np.stack(x), *done))
