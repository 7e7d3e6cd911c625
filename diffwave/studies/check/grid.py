"""The same case on a finer grid."""

import jax
import numpy as np

from diffwave.case import paths
from diffwave.case.case import Case
from diffwave.errors import InputError, SimulationError
from diffwave.simulation.result import Result
from diffwave.simulation.run import simulate
from diffwave.studies.check.figures import RATIO, figures, largest
from diffwave.studies.check.outcome import CONVERGED, NOT_CONVERGED, Figure

AGREEMENT = 0.03  # the change that a converged figure may show, as in an optimum's recheck
STILL = 1e-7  # of the largest motion or force. Less is round-off, such as sway in head seas.
# A small figure's change is measured against this share of the largest of its kind, since a
# motion that barely exists may double without mattering.
_SMALL, _SMALL_RATIO = 0.02, 0.3


def finer_case(case: Case, refine: float) -> Case:
    """The case with cells and steps this much shorter, sampled as before and in the same sea."""
    own = case.resolution
    fresh = paths.rebuild(case, {"run.sample_interval": own.sample_interval})
    # A grid that was settled for other values, or for a range, may be finer than the case's own.
    spare = max(1.0, fresh.resolution.dx / own.dx) if own.dx else 1.0
    finer = paths.resolve(fresh, refine * spare)
    # A step that was shortened to fit the samples would otherwise gain little.
    step = own.dt / refine
    return (
        finer
        if finer.resolution.dt < 1.001 * step
        else paths.rebuild(finer, {"numerics.dt": step * 1.0001})
    )


def compare(case: Case, result: Result, refine: float) -> tuple[dict[str, Figure], str, list[str]]:
    """Each figure on both grids, the finer grid in words, and the doubts."""
    try:
        finer = finer_case(case, refine)
        again = jax.device_get(simulate(finer))
    except InputError as error:
        doubt = f"No finer grid could be tried ({error}) Check with a lower refine, such as 1.3."
        return {}, "refused", [doubt]
    except SimulationError as error:
        doubt = (
            f"On the finer grid the case fails, so its own figures cannot be trusted. {error} "
            f"Run it with numerics.refine = {finer.numerics.refine:.3g} to see what happens."
        )
        return {}, finer.resolution.describe(), [doubt]

    coarse, fine = figures(case, result, peaks=True), figures(finer, again, peaks=True)
    found = {}
    for name in [name for name in coarse if name in fine]:
        first, second, top = (
            float(coarse[name].values),
            float(fine[name].values),
            largest(fine, name),
        )
        if max(abs(first), abs(second)) > STILL * top:
            floor = top * (_SMALL_RATIO if fine[name].family == RATIO else _SMALL)
            change = (second - first) / max(abs(first), floor, np.finfo(float).tiny)
            verdict = CONVERGED if abs(change) <= AGREEMENT else NOT_CONVERGED
            found[name] = Figure(first, second, change, fine[name].unit, verdict)
    doubts = []
    if moved := [f"{n} by {f.change:+.1%}" for n, f in found.items() if f.verdict != CONVERGED]:
        given = [key for key in ("dx", "dt") if getattr(case.numerics, key) is not None]
        steps = [f"numerics.{key} = {getattr(finer.numerics, key):.4g}" for key in given]
        doubts.append(
            f"A finer grid moves {', '.join(moved)}. Set "
            f"{' and '.join([f'numerics.refine = {finer.numerics.refine:.3g}', *steps])}, and "
            "check again."
        )
    if not found:
        doubts.append(
            "Nothing moves in this case. Give it waves, or a body an initial displacement."
        )
    return found, finer.resolution.describe(), doubts
