"""A parameter's gradients beside their trends."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from jaxtyping import Float

from diffwave.case import paths
from diffwave.case.case import Case
from diffwave.fluid.status import Status
from diffwave.numerics.arrays import Array
from diffwave.schema import KeyProblem
from diffwave.simulation.result import Result
from diffwave.simulation.run import simulate
from diffwave.studies import trend
from diffwave.studies.check.figures import Checked, figures, histories, largest
from diffwave.studies.check.grid import STILL
from diffwave.studies.check.outcome import FLAT, ROUGH, STEEP, TREND, Gradient
from diffwave.studies.optimize.space import Parameter, parameter_at

WIDEST_GAP = 0.05  # of the trend, by which a gradient may differ from it and still pass
# Slopes, as shares of a quantity's size, that are too slight to divide by. A figure's slope
# passes through zero at its optimum; a whole history's does so only if the parameter is idle.
_LEVEL_FIGURE, _LEVEL_HISTORY = 0.02, 1e-5
# A history that changes by this share of itself over the 2% has slipped in phase so far that even
# the exact slope lies about `WIDEST_GAP` from a parabola's.
_SLIPPED = 0.5


def find_parameter(case: Case, path: Any) -> tuple[Parameter, Float[np.ndarray, "..."]]:
    """The numbers at a path, which is written as for `optimize`, and their whole array."""
    if paths.is_static(case, path) or path.endswith(".seed") or path.startswith("run."):
        raise KeyProblem(path, "is a setting, and has no gradient; name a physical number.")
    if not path.endswith(("*", "radius", "width")) and ".*." not in path and "+" not in path:
        paths.get(case, path)
    return parameter_at(case, path, (0.0, 0.0))


def _quantities(case: Case, result: Result) -> dict[str, Checked]:
    return histories(case, result) | figures(case, result, peaks=False)


def _run(
    scale: Float[Array, ""], case: Case, parameter: Parameter, array: Float[Array, "..."]
) -> tuple[Any, Float[Array, ""]]:
    scaled = parameter.write(array, scale * parameter.read(array))
    result = simulate(paths.replace(case, {parameter.root: scaled}))
    values = {name: each.values for name, each in _quantities(case, result).items()}
    return values, result.status.astype(float)


def measure(
    case: Case, result: Result, parameter: Parameter, array: Float[np.ndarray, "..."]
) -> tuple[dict[str, Gradient], list[str]]:
    """Each quantity's gradient by one parameter, and the doubts."""
    path = parameter.path
    if not np.any(parameter.read(array)):
        return {}, [f"{path} is zero, so scaling it shows nothing. Give it a typical value."]
    (values, status), (derivatives, _) = trend.scaled_runs(
        _run, case.presolved(varied=[parameter.root]), parameter, array
    )
    if status.any():
        failed = int(np.flatnonzero(status)[0])
        return {}, [
            f"With {path} times {trend.SCALES[failed]} the run fails: "
            f"{Status(int(status[failed])).explanation}. Check a value further from that limit."
        ]
    quantities, found = _quantities(case, result), {}
    for name, quantity in quantities.items():
        if quantity.size / quantity.lever > STILL * largest(quantities, name):
            found[name] = _judge(values[name], derivatives[name], quantity.unit)
    # A figure cannot be judged where the histories that it sums up cannot.
    if any(each.verdict == STEEP for each in found.values()):
        found = {
            n: g._replace(verdict=STEEP) if g.verdict == ROUGH else g for n, g in found.items()
        }
    return found, list(_doubts(case, path, found))


def _judge(
    values: Float[np.ndarray, " scale *time"],
    derivatives: Float[np.ndarray, " scale *time"],
    unit: str,
) -> Gradient:
    middle, is_history = len(values) // 2, values.ndim > 1
    size, slope = float(np.linalg.norm(values[middle])), trend.slopes(values)[middle]
    gap = trend.gap(values, derivatives)
    # Round-off in the values becomes a slope when it is divided by the 1%.
    level = max(_LEVEL_HISTORY if is_history else _LEVEL_FIGURE, 1e5 * np.finfo(values.dtype).eps)
    if gap <= WIDEST_GAP and np.any(slope):
        verdict = TREND
    elif trend.gap(values, derivatives, level * size) <= WIDEST_GAP:
        verdict = FLAT
    elif (
        is_history and np.isfinite(gap) and np.linalg.norm(values[-1] - values[0]) > _SLIPPED * size
    ):
        verdict = STEEP
    else:
        verdict = ROUGH
    both = (np.sqrt(np.mean(x**2)) if is_history else x for x in (derivatives[middle], slope))
    derivative, slope = map(float, both)
    return Gradient(gap, derivative, slope, unit, verdict)


def _doubts(case: Case, path: str, found: dict[str, Gradient]) -> Iterator[str]:
    if rough := [f"{n} (gap {g.gap:.0%})" for n, g in found.items() if g.verdict == ROUGH]:
        moves = not case.solver.FIXED_WATERLINE
        yield (
            f"The gradient by {path} is not the trend for {', '.join(rough)}, so optimize and fit "
            "may stop short. Check again with a higher numerics.refine"
            + ", or a gentler motion"
            * moves
            + ". Smooth any jump in a force of your own. If the gap stays, compare values with "
            "sweep, which needs no gradient."
        )
    if any(each.verdict == STEEP for each in found.values()):
        yield (
            f"A change of 1% in {path} shifts the motion so far that no trend can be fitted. "
            "Check a shorter run.duration."
        )
