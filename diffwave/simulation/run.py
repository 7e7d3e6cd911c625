"""`simulate`: a run with its checks before it, and its warnings after."""

import dataclasses
import warnings
from collections.abc import Callable

import numpy as np

from diffwave import limits
from diffwave.case.case import Case, require_case
from diffwave.case.cautions import cautions
from diffwave.config import warn_of_single_precision
from diffwave.errors import InputError, SimulationError, ValidityWarning
from diffwave.numerics.arrays import is_batched, is_traced
from diffwave.simulation import core
from diffwave.simulation.loop import memory_needed, simulate_and_reduce
from diffwave.simulation.result import Result
from diffwave.simulation.watched import simulate_watched

_GRADIENT_MEMORY = 256e6  # bytes: enough for most runs on a line, and little of any machine's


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
        result = simulate_watched(case, hulls, progress)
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
