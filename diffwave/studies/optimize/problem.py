"""A design's runs: every sea state and seed, batched on one grid."""

import dataclasses
from typing import Any, Self, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int, Real

from diffwave.case import paths
from diffwave.case.case import Case
from diffwave.numerics.arrays import Array
from diffwave.simulation.core import Params
from diffwave.simulation.run import simulate
from diffwave.studies.optimize import measures
from diffwave.studies.optimize.journal import digest
from diffwave.studies.optimize.measures import Measures
from diffwave.studies.optimize.objectives import Objective
from diffwave.studies.optimize.space import Space
from diffwave.studies.site import Site
from diffwave.waves.trains import Sea

_CANDIDATES = 128  # seeds to choose each record from


class DesignProblem(eqx.Module):
    """All that a design's measures depend on. A pytree, so that new numbers compile nothing."""

    case: Case
    space: Space
    weight: Float[Array, " state"]
    density: Float[Array, "state frequency"] | None  # None for the case's own waves
    seeds: Int[Array, "state seed"] | None  # None where the waves have none
    objective: Objective = eqx.field(static=True)

    def case_of(self, design: Float[Array, " unknown"]) -> Case:
        """The case with a design's values."""
        return paths.replace(self.case, self.space.changes(design))

    def fingerprint(self) -> str:
        """A digest of the numbers, and of the static settings, which the printed tree holds."""
        return digest(self, eqx.tree_pformat((self.case, self.space)), self.objective.name)

    def settled(
        self, low: Float[Array, " unknown"], high: Float[Array, " unknown"], refine: float = 1.0
    ) -> Self:
        """On one grid for every sea state, and every design between `low` and `high`."""
        lows, highs = self.space.changes(low), self.space.changes(high)
        over = {path: (lows[path], highs[path]) for path in lows}
        if self.density is not None:
            waves: Any = self.case.waves
            periods = Site(waves.frequency, self.density, self.weight).te
            over["waves.density"] = self.density[periods.argmin()], self.density[periods.argmax()]
        case = paths.resolve(self.case, refine, over)
        return dataclasses.replace(self, case=case.presolved(varied=over))

    def seeded(self, count: int, *, unseen: bool = False) -> Self:
        """With this many records of each sea state. The unseen share no seed with the others."""
        waves = self.case.waves
        if not isinstance(waves, Sea) or getattr(waves, "phase", None) is not None:
            return self
        if self.density is None and not unseen:  # The user's seed comes first.
            seeds = int(waves.seed) + np.arange(count)[None]
            return dataclasses.replace(self, seeds=(seeds % 2**31).astype(np.int32))
        size, rows = _CANDIDATES * count, []
        for state in range(len(self.weight)):
            pool = int(waves.seed) + (2 * state + unseen) * _CANDIDATES**2 + np.arange(size)
            case = self.in_state(self.case, state)
            rows.append(_typical_seeds(case, (pool % 2**31).astype(np.int32))[:count])
        return dataclasses.replace(self, seeds=np.stack(rows))

    def in_state(self, case: Case, state: int) -> Case:
        """A case in one of the sea states."""
        if self.density is None:
            return case
        return paths.replace(case, {"waves.density": self.density[state]})


def _taper(case: Case, time: Float[Array, " time"]) -> Float[Array, " time"]:
    """The weight that `mean_power` gives to an instant, which does not depend on the scheme."""
    r, start = case.resolution, case.run.averaging_start()
    params = Params(cast(Any, None), 0, start, r.dt, r.steps_per_sample, r.samples, r.period)
    return params.taper(time)


@eqx.filter_jit
def _misfits(case: Case, seeds: Int[Array, " seed"]) -> Float[Array, " seed"]:
    count = 2 * max(case.resolution.sea_samples, case.resolution.sea_components + 1)
    span = case.resolution.sea_samples * case.resolution.sample_interval
    weight = _taper(case, jnp.arange(count) * (span / count))

    def misfit(seed: Int[Array, ""]) -> Float[Array, ""]:
        omega, amplitude = eqx.tree_at(lambda c: c.waves.seed, case, seed).incident.components()
        lines = jnp.stack([amplitude * omega**n for n in (-1, 0, 1, 2)])
        records = count / 2 * jnp.fft.irfft(jnp.pad(lines.conj(), ((0, 0), (1, 0))), count)
        found, expected = records**2 @ weight / weight.sum(), (abs(lines) ** 2).sum(axis=1) / 2
        return (jnp.log(found / expected) ** 2).sum()

    return jax.lax.map(misfit, seeds)


def _typical_seeds(case: Case, seeds: Int[Array, " seed"]) -> Int[Array, " seed"]:
    """The seeds, by how well the averaged part of their records keeps the spectrum's moments.

    In a run of a hundred waves, a seed taken blindly is several percent off in power.
    """
    return seeds[np.argsort(np.asarray(_misfits(case, seeds)), kind="stable")]


def of_hulls(design: Float[Array, " unknown"], problem: DesignProblem) -> Measures:
    """The measures of a design's hulls."""
    return measures.of_hulls(problem.case_of(design))


def simulated(
    design: Float[Array, " unknown"], problem: DesignProblem
) -> tuple[Measures, Measures]:
    """A design's objective and its measures by sea state, and what is only reported."""
    case, states = problem.case_of(design), len(problem.weight)
    repeats = 1 if problem.seeds is None else problem.seeds.shape[1]
    members: dict[str, Real[Array, "run ..."]] = {}
    if problem.density is not None:
        members["waves.density"] = jnp.repeat(problem.density, repeats, axis=0)
    if problem.seeds is not None:
        members["waves.seed"] = problem.seeds.reshape(-1)

    def run(changes: dict[str, Real[Array, "..."]]) -> tuple[Measures, Measures]:
        each = paths.replace(case, changes | {"run.snapshots": 0})
        result = simulate(each)
        measured = measures.of_run(each, result, lambda time: _taper(each, time))
        flux = jnp.ones(()) if result.incident_power is None else result.incident_power
        notes = {"power": result.mean_power, "incident": flux, "status": result.status}
        notes["warned"] = (~jnp.isnan(result.warning_times)).reshape(-1)
        return measured | {"objective": problem.objective.of_run(each, result)}, notes

    if states * repeats > 1:
        runs = jax.vmap(run)(members)
    else:  # A batch of one compiles and runs more slowly than no batch.
        runs = jax.tree.map(lambda x: x[None], run({k: v[0] for k, v in members.items()}))
    measured, notes = runs
    weight = jnp.repeat(problem.weight, repeats) / repeats
    value = problem.objective.of_runs(case, measured.pop("objective"), weight, notes["incident"])
    by_state = {key: each.reshape(states, repeats) for key, each in measured.items()}
    worst = {
        key: each.min(axis=1) if key.endswith(".submergence") else each.max(axis=1)
        for key, each in by_state.items()
    }
    return worst | {"objective": value[None]}, {
        "power": notes["power"].reshape(states, repeats).mean(axis=1),
        "status": notes["status"].max()[None],
        "warned": jnp.any(notes["warned"], axis=0),
    }
