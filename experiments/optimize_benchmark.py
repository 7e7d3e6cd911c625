"""The time to reach an objective value, with gradients and with SciPy's COBYQA, which has none.

Both solve the profile problem of optimize_site.py from the same start, on the same grid and seeds
and under the same limits. Compilation and the recheck are timed for neither. COBYQA is stopped when
it matches the last level, or has had forty times as long.
"""

import time
from typing import NamedTuple

import jax
import numpy as np
import scipy.optimize
from optimize_site import profile_problem

import diffwave as dw
from diffwave.studies.optimize.journal import Journal
from diffwave.studies.optimize.landscape import Terrain
from diffwave.studies.optimize.recheck import simulate_alone
from diffwave.studies.optimize.search import Search
from diffwave.studies.optimize.setup import make_problem

LEVELS = (0.9, 0.95, 0.99, 0.999)  # of the best value
SLACK = 1e-3  # How far past a limit a design may be and still count.


class Mark(NamedTuple):
    """An admissible design's objective, and when it was found."""

    cpu: float
    wall: float
    objective: float


class Stopwatch:
    def __init__(self) -> None:
        self.start, self.marks = (time.process_time(), time.perf_counter()), list[Mark]()

    def now(self) -> tuple[float, float]:
        return time.process_time() - self.start[0], time.perf_counter() - self.start[1]

    def note(self, objective: float, violation: float) -> None:
        if violation <= SLACK:
            self.marks.append(Mark(*self.now(), objective))

    def reached(self, value: float) -> Mark | None:
        return next((mark for mark in self.marks if mark.objective >= value), None)


def with_gradients(iterations: int) -> tuple[Stopwatch, Terrain]:
    case, options = profile_problem()
    watch = Stopwatch()

    def note(line: str) -> None:
        if line.startswith("simulated"):
            watch.note(search.history[-1].objective, search.history[-1].violation)

    keys = ("parameters", "objective", "site", "limits")
    problem, limits = make_problem(case, *(options[key] for key in keys))
    search = Search(problem, limits, 1, iterations, 1e-4, Journal(None), note)
    return watch, search.run(options["starts"], linear=True).terrain


class ForwardRuns:
    """Runs that keep nothing for a backward pass, and are made once for each design."""

    def __init__(self, terrain: Terrain) -> None:
        self.problem, self.seen = terrain.problem, dict[bytes, dict]()

    def measure(self, design: np.ndarray) -> dict:
        if design.tobytes() not in self.seen:
            measured, notes = jax.device_get(simulate_alone(design, self.problem))
            self.seen[design.tobytes()] = measured | notes
        return self.seen[design.tobytes()]


def without_gradients(terrain: Terrain, target: float, budget: float) -> tuple[Stopwatch, int]:
    terrain.runs = runs = ForwardRuns(terrain)  # type: ignore[assignment]
    start = terrain.at(terrain.problem.space.start())
    assert start is not None
    watch = Stopwatch()

    def loss(design: np.ndarray) -> float:
        if (point := terrain.at(design)) is None:
            return start.loss + 1
        watch.note(terrain.objective(point), point.violation)
        return point.loss

    def excess(design: np.ndarray) -> np.ndarray:
        # A design that cannot be run still tells how far its hull is past the hulls' limits.
        known = terrain.hulls(design)[1] | runs.measure(design)
        return np.nan_to_num(np.concatenate([each.excess(known) for each in terrain.limits]))

    def stop(design: np.ndarray) -> None:
        if watch.reached(target) or watch.now()[0] > budget:
            raise StopIteration

    outcome = scipy.optimize.minimize(
        loss,
        start.design,
        method="COBYQA",
        bounds=[(0.0, 1.0)] * len(start.design),
        constraints=scipy.optimize.NonlinearConstraint(excess, -np.inf, 0.0),
        callback=stop,
        options={"initial_tr_radius": 0.1, "feasibility_tol": SLACK},
    )
    print(f"COBYQA: {outcome.message}")
    return watch, len(runs.seen)


def main() -> None:
    dw.configure()
    with_gradients(iterations=1)  # Compiles.
    ours, terrain = with_gradients(iterations=60)
    best = max(mark.objective for mark in ours.marks)
    last = ours.reached(LEVELS[-1] * best)
    assert last is not None
    print(f"gradients: {best / 3.6e9:.2f} MWh, converged in {ours.now()[0]:.0f} s", flush=True)
    theirs, runs = without_gradients(terrain, LEVELS[-1] * best, 40 * last.cpu)
    found = max((mark.objective for mark in theirs.marks), default=0.0)
    cpu, wall = theirs.now()
    print(
        f"COBYQA: {found / 3.6e9:.2f} MWh after {runs} designs, {cpu:.0f} s CPU, {wall:.0f} s wall"
    )
    for level in LEVELS:
        marks = (watch.reached(level * best) for watch in (ours, theirs))
        times = [f"{m.cpu:.1f} s CPU ({m.wall:.1f} s wall)" if m else "not reached" for m in marks]
        print(f"{level:.1%} of the best: gradients {times[0]}, COBYQA {times[1]}")


if __name__ == "__main__":
    main()
