"""`check`: a finer grid for the figures, and nearby values for the gradients."""

import warnings
from collections.abc import Callable, Iterable

import jax

from diffwave import schema
from diffwave.case import paths
from diffwave.case.case import Case, require_case
from diffwave.errors import InputError, ValidityWarning
from diffwave.numerics.arrays import is_traced
from diffwave.schema import KeyProblem, within
from diffwave.simulation.run import simulate
from diffwave.studies.check import gradients, grid
from diffwave.studies.check.outcome import Check


def check(
    case: Case,
    parameters: str | Iterable[str] = (),
    *,
    refine: float = 2.0,
    progress: Callable[[float], None] | None = None,
) -> Check:
    """See how far a case's figures move on a finer grid, and whether its gradients are the trend.

    Print the result for the verdicts and their remedies.

    Args:
        parameters: Paths, written as for `optimize`, whose dictionary of bounds serves too. Each
            is scaled by 0.99 to 1.01 in five runs; an array is scaled as a whole.
        refine: By how much the finer grid divides the cells and the time step.
        progress: Called with the share of the work that is done.

    Raises:
        SimulationError: The case itself fails, so there is nothing to check.
    """
    require_case(case)
    if is_traced(case):
        raise InputError("check cannot be traced; call it outside jit, grad and vmap.")
    with within("refine"):
        if (refine := schema.setting().metadata["rule"](refine)) <= 1:
            raise KeyProblem("", "make it more than 1, so that the second grid is finer.")
    if not isinstance(parameters, Iterable):
        raise KeyProblem("parameters", "give a list of paths, such as ['bodies.float.mass'].")
    listed = [parameters] if isinstance(parameters, str) else list(parameters)
    found = {p.path: (p, array) for p, array in (gradients.find_parameter(case, x) for x in listed)}
    case = paths.replace(case, {"run.snapshots": 0})

    def advance(parts: int) -> None:
        if progress is not None:
            progress(parts / (2 + len(found)))

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ValidityWarning)  # The case's own are given once, below.
        result = jax.device_get(simulate(case))
        advance(1)
        figures, finer, doubts = grid.compare(case, result, refine)
        advance(2)
        measured = {}
        for number, (path, parameter) in enumerate(found.items(), 3):
            measured[path], more = gradients.measure(case, result, *parameter)
            doubts += more
            advance(number)
    outcome = Check(
        figures, measured, (case.resolution.describe(), finer), tuple(doubts), result.warnings
    )
    for note in outcome.warnings:
        warnings.warn(note, ValidityWarning, stacklevel=2)
    return outcome
