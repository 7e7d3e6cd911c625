"""The stages of a search: admissible starts, linear theory, simulation, and the recheck."""

import itertools
import os
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from diffwave import limits as hard_limits
from diffwave import schema
from diffwave.case import paths
from diffwave.case.case import Case
from diffwave.config import warn_of_single_precision
from diffwave.errors import SimulationError, ValidityWarning
from diffwave.fluid.status import Status
from diffwave.numerics.arrays import Scalar, Values
from diffwave.schema import KeyProblem, within
from diffwave.simulation.loop import memory_needed
from diffwave.studies.optimize import linear as linear_theory
from diffwave.studies.optimize import recheck
from diffwave.studies.optimize.descent import Box, Descent, Design, Pair, Point, descend
from diffwave.studies.optimize.journal import Journal, digest
from diffwave.studies.optimize.landscape import Runs, Terrain
from diffwave.studies.optimize.limits import Limit
from diffwave.studies.optimize.measures import Measures
from diffwave.studies.optimize.objectives import describe
from diffwave.studies.optimize.optimum import Optimum, Step
from diffwave.studies.optimize.problem import DesignProblem, of_hulls, simulated
from diffwave.studies.optimize.scout import Scout, worth
from diffwave.studies.optimize.setup import make_problem
from diffwave.studies.site import Site
from diffwave.studies.trend import StepLog

_LINEAR_STARTS = 6
_SPARE_STARTS = 8  # tried when the others fail
_MARGIN = 0.15  # of the unit cube around the linear optima, for which the grid is settled
_DISTINCT = 0.05  # of the unit cube: two optima that are nearer are one
_RIVALS, _BEHIND = 3, 0.2  # Linear theory may misrank so many optima, whose losses are this close.


def optimize(
    case: Case,
    parameters: Mapping[str, Any],
    objective: str | Callable[..., Scalar] = "mean_power",
    *,
    site: Site | None = None,
    limits: Mapping[str, Any] | None = None,
    seeds: int = 1,
    starts: int | None = None,
    linear: bool = True,
    iterations: int = 60,
    tolerance: float = 1e-4,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | Callable[[str], None] = True,
) -> Optimum:
    """Find the values within bounds that do best, and recheck them on a finer grid and new waves.

    Args:
        parameters: `{path: (low, high)}`. In place of an index, `*` takes a whole axis and `2+3`
            gives two elements one value. A profile's `shape.radius` or `shape.width` stretches
            its points.
        objective: "mean_power", "annual_energy", "power_per_volume", "power_per_area", the least
            "transmission", or a function of `(result)` or `(result, case)` to maximise.
        site: Sea states to average over, in place of the case's waves.
        limits: At most: "stroke", "force", "volume", "draft", "slope", "curvature". At least:
            "clearance", "freeboard", "bottom_depth", "metacentric_height", "submergence".
        seeds: The records of each irregular sea.
        starts: The designs to start from, the case's own first: 6 in linear theory, else 1.
        linear: Whether to search in linear theory first, where it applies.
        iterations: The most steps of each simulated search.
        tolerance: A search ends once a step improves the objective by less than this share.
        checkpoint: A file in which progress is kept. The same call resumes from it.
        progress: True prints a line for each step on standard error; a function is given them.
    """
    warn_of_single_precision()
    with within("tolerance"):
        tolerance = schema.setting().metadata["rule"](tolerance)
    if not isinstance(linear, bool):
        raise KeyProblem("linear", "expected true or false.")
    seeds, iterations = _count("seeds", seeds, 64), _count("iterations", iterations, 10_000)
    starts = None if starts is None else _count("starts", starts, 1000)
    problem, bounds = make_problem(case, parameters, objective, site, limits)
    linear = linear and linear_theory.applies(problem)
    starts = starts or (_LINEAR_STARTS if linear else 1)

    def say(line: str) -> None:
        if callable(progress):
            progress(line)
        elif progress:
            print(line, file=sys.stderr, flush=True)

    search = Search(problem, bounds, seeds, iterations, tolerance, Journal(checkpoint), say)
    optimum = search.conclude(search.run(starts, linear), site)
    for note in optimum.warnings:
        warnings.warn(note, ValidityWarning, stacklevel=2)
    return optimum


def _count(name: str, value: Any, most: int) -> int:
    with within(name):
        return schema.count(1, most).metadata["rule"](value)


class _Found(NamedTuple):
    """The best descent, with the landscape that it was made on."""

    descent: Descent
    terrain: Terrain
    box: Box


class Search:
    """One search, with its history."""

    def __init__(
        self,
        problem: DesignProblem,
        limits: Sequence[Limit],
        seeds: int,
        iterations: int,
        tolerance: float,
        journal: Journal,
        say: Callable[[str], None],
    ) -> None:
        self.first = problem.space.start()
        self.cube = np.zeros(len(self.first)), np.ones(len(self.first))
        self.problem, self.limits, self.seeds = problem, limits, seeds
        self.iterations, self.tolerance = iterations, tolerance
        self.journal, self.say = journal, say
        self.level = Terrain(problem, limits)
        self.history: list[Step] = []
        self.logs: list[StepLog] = []  # one for each simulated descent
        self.failures = 0

    def run(self, starts: int, linear: bool) -> _Found:
        """Search from this many starts."""
        supply = self.admissible(starts)
        designs = list(itertools.islice(supply, starts))
        found = self._from_linear_theory(designs) if linear else None
        if found is None:
            found = self._from_each(designs, supply)
        if found.descent.best.violation:
            short = f"the search stopped early ({found.descent.trouble}) and"
            subject = short if found.descent.trouble else "the search"
            raise _unmet(found.terrain, found.descent.best, f"{subject} found no design that meets")
        return found

    def admissible(self, starts: int) -> Iterator[Design]:
        """The first design, then Latin hypercubes of others, moved inside the hulls' limits."""
        random, designs, tried = np.random.default_rng(0), [self.first], []
        for count in filter(None, (starts - 1, _SPARE_STARTS)):
            strata = np.stack([random.permutation(count) for _ in self.first], axis=1)
            designs += list((strata + random.uniform(0.25, 0.75, strata.shape)) / count)
        for design in designs:
            # Random control points may make a hull too jagged to mend. Then the case's own serve.
            smooth = np.where(self.problem.space.in_arrays(), self.first, design)
            choices = [design] if (smooth == design).all() else [design, smooth]
            for point in filter(None, map(self.level.at, choices)):
                tried.append(self._mended(point))
                if not tried[-1].violation:
                    yield tried[-1].design
                    break
        if (nearest := min(tried, key=lambda point: point.rank)).violation:
            raise _unmet(self.level, nearest, "no hull within the bounds was found to meet")

    def _mended(self, point: Point) -> Point:
        if not point.violation:
            return point
        return descend(self.level, point, self.cube, iterations=25, tolerance=np.inf).best

    def _record(self, stage: str, start: int, rows: Sequence[tuple[Design, float, float]]) -> None:
        done = sum((step.stage, step.start) == (stage, start) for step in self.history)
        for iteration, (design, objective, violation) in enumerate(rows, done):
            values = _plain(self.problem.space.values(np.asarray(design)))
            self.history.append(Step(stage, start, iteration, objective, violation, values))
        step = self.history[-1]
        over = f", {step.violation:.2%} past a limit" if step.violation else ""
        value = describe(step.objective, self.problem.objective.unit)
        self.say(f"{stage}, start {start + 1}, step {step.iteration}: {value}{over}")

    def _report(self, terrain: Terrain, start: int, point: Point) -> None:
        self._record(
            "simulated", start, [(point.design, terrain.objective(point), point.violation)]
        )

    def _rivals(self, scout: Scout) -> list[tuple[Design, list[Pair]]]:
        """The best few distinct optima of linear theory, with the curvature around each."""
        trails = []
        for trail in scout.trails():
            self._record("linear", trail.start, trail.path)
            trails.append(trail)
        trails.sort(key=lambda trail: trail.best.rank)
        if trails and scout.is_hopeless(trails[0].best):
            raise _unmet(scout.terrain, trails[0].best, "in linear theory no design comes near")
        rivals: list[tuple[Design, list[Pair]]] = []
        for _, point, pairs, _ in trails:
            distinct = all(np.abs(point.design - other).max() > _DISTINCT for other, _ in rivals)
            if distinct and point.loss < trails[0].best.loss + _BEHIND:
                rivals.append((point.design, pairs))
        return rivals[:_RIVALS]

    def _from_linear_theory(self, designs: list[Design]) -> _Found | None:
        """Simulate the best linear optima, and go on from the one that does best."""
        self.say("Searching in linear theory; the first step compiles.")
        scout = Scout(self.level, self.limits, designs, self.tolerance, self.journal)
        rivals = self._rivals(scout)
        if not rivals:
            return None
        # A grid for the whole of wide bounds can be many times slower than one for the good part.
        near = np.array([design for design, _ in rivals])
        low = np.clip(np.min([*(near - _MARGIN), self.first], axis=0), 0.0, 1.0)
        high = np.clip(np.max([*(near + _MARGIN), self.first], axis=0), 0.0, 1.0)
        terrain = self._terrain((low, high), list(near))
        tried = [(terrain.at(design), pairs) for design, pairs in [*rivals, (self.first, [])]]
        sound = [(point, pairs) for point, pairs in tried if point is not None]
        if not sound:
            return None
        start, pairs = max(sound, key=lambda each: worth(each[0]))
        self._report(terrain, 0, start)
        for corrected in scout.corrections(terrain, start, pairs, (low, high)):
            self._report(terrain, 0, start := corrected)
        descent = self._climb(terrain, start, (low, high), 0, pairs)
        design = descent.best.design
        if not (((design < low + 1e-6) & (low > 0)) | ((design > high - 1e-6) & (high < 1))).any():
            return _Found(descent, terrain, (low, high))
        wider = self._terrain(self.cube, [design])
        if (again := wider.at(design)) is None:
            return _Found(
                descent._replace(trouble="no grid serves all the bounds. Narrow them"),
                terrain,
                (low, high),
            )
        return _Found(self._climb(wider, again, self.cube, 1, descent.pairs), wider, self.cube)

    def _from_each(self, designs: list[Design], spares: Iterator[Design]) -> _Found:
        """A simulated search from each design. Spares stand in for those that fail."""
        terrain, descents = self._terrain(self.cube, designs), []
        sound = filter(None, map(terrain.at, itertools.chain(designs, spares)))
        for number, start in enumerate(itertools.islice(sound, len(designs))):
            descents.append(self._climb(terrain, start, self.cube, number, []))
        if not descents:
            assert terrain.runs is not None
            status = Status(int(terrain.runs.measure(designs[0])["status"][0]))
            cause = status.explanation if status else "the objective is not finite. Check it"
            raise SimulationError(f"Every starting design failed. In the first, {cause}.")
        return _Found(min(descents, key=lambda each: each.best.rank), terrain, self.cube)

    def _terrain(self, box: Box, designs: list[Design]) -> Terrain:
        """The simulated landscape, on a grid that serves a box."""
        problem = self.problem.settled(*box).seeded(self.seeds)
        count = len(problem.weight) if problem.seeds is None else problem.seeds.size
        remedy = "use fewer sea states or seeds, or lower numerics.refine"
        hard_limits.require_memory(3 * count * memory_needed(problem.case), "This search", remedy)
        steps = problem.case.resolution.steps
        self.say(f"Simulating {count} x {steps:,} steps for each design; the first ones compile.")
        name = problem.fingerprint()
        if problem.objective.function is not None or _has_functions(problem.case):
            # Python code has no digest, so what it makes of the first design stands for it.
            fresh = Runs(simulated, (problem,), Journal(None), name)
            name = digest(name, fresh.measure(self.first))
        runs = Runs(simulated, (problem,), self.journal, name)
        terrain = self.level.using(problem, self.limits, runs)
        terrain.calibrate(self.first, designs)
        if self.journal.replayed:
            self.say(f"Resuming from {self.journal.path}.")
        elif self.journal.is_unused:
            self.say(
                f"{self.journal.path} holds the progress of another search, or on a grid that "
                "diffwave no longer chooses, so this search is computed from its start."
            )
        return terrain

    def _climb(
        self, terrain: Terrain, start: Point, box: Box, number: int, pairs: Sequence[Pair]
    ) -> Descent:
        report = partial(self._report, terrain, number)
        if not self.history or self.history[-1][:2] != ("simulated", number):
            report(start)
        options: Any = {"iterations": self.iterations, "tolerance": self.tolerance}
        self.logs.append(log := StepLog())
        descent = descend(terrain, start, box, pairs=pairs, report=report, log=log, **options)
        self.failures, terrain.failures = self.failures + terrain.failures, 0
        return descent

    def conclude(self, found: _Found, site: Site | None) -> Optimum:
        """Recheck the first design and the best, and gather the report."""
        self.say("Rechecking on a finer grid.")
        terrain, best = found.terrain, found.descent.best.design
        problem, runs = terrain.problem, terrain.runs
        assert runs is not None
        finer = recheck.stricter(problem, found.box)

        def both(design: Design) -> tuple[Measures, Measures]:
            def compute() -> Measures:
                measured, notes = recheck.simulate_alone(design, finer)
                return measured | notes

            hulls = of_hulls(design, problem)
            again = self.journal.recall(digest(runs.name, "recheck", design), compute)
            return hulls | runs.measure(design), hulls | {k: np.array(v) for k, v in again.items()}

        before, after = both(self.first), both(best)
        case = _in_main_sea(problem, best, site)
        small = 0.0 if problem.objective.follows_power else 0.1 * terrain.scale
        notes = recheck.in_every_sea(problem, case)
        notes += recheck.doubts(case, terrain.limits, *after, small)
        if log := next((each for each in self.logs if each.is_contrary), None):
            path = problem.space.parameters[0].path
            notes.append(log.warning(path, "this may not be the optimum"))
        if found.descent.trouble:
            notes.append(f"The search stopped before it had converged: {found.descent.trouble}.")
        assessed = recheck.assess(after[0])
        assert assessed is not None
        return Optimum(
            case=case,
            initial_case=_in_main_sea(problem, self.first, site),
            values=_plain(problem.space.values(best)),
            found=assessed,
            initial=recheck.assess(before[0]),
            recheck=recheck.assess(after[1]),
            initial_recheck=recheck.assess(before[1]),
            history=tuple(self.history),
            converged=not found.descent.trouble,
            failures=self.failures,
            warnings=tuple(notes),
            objective_name=problem.objective.name,
            unit=problem.objective.unit,
            site=site,
            on_bounds=problem.space.on_bounds(best),
        )


def _unmet(terrain: Terrain, nearest: Point, finding: str) -> KeyProblem:
    limit, complaint = terrain.worst(nearest)
    return KeyProblem(
        f"limits.{limit.name}" if limit.given else "limits",
        f"{finding} this. In the nearest, {complaint}. Relax the limits, or widen the bounds.",
    )


def _has_functions(case: Case) -> bool:
    bodies = case.bodies.values()
    controlled = any(p.controller is not None for b in bodies for p in b.pto.values())
    return controlled or any(b.force or b.loads for b in bodies)


def _plain(values: Mapping[str, Values]) -> dict[str, Any]:
    return {path: value if np.ndim(value) else float(value) for path, value in values.items()}


def _in_main_sea(problem: DesignProblem, design: Design, site: Site | None) -> Case:
    case = problem.case_of(design).with_fields(solution=None)
    if site is None:
        return case
    assert problem.seeds is not None
    state = int((site.weight * site.hs**2 * site.te).argmax())
    return paths.replace(problem.in_state(case, state), {"waves.seed": problem.seeds[state, 0]})
