"""Runs of one case on one grid, and their exact derivatives."""

import functools
import warnings
from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from scipy.interpolate import CubicSpline

from diffwave.case.case import Case
from diffwave.case.paths import rebuild, replace, resolve
from diffwave.errors import InputError, SimulationError, ValidityWarning
from diffwave.numerics.arrays import Array
from diffwave.simulation.run import simulate
from diffwave.studies.fit.trials import Quantity
from diffwave.studies.fit.unknowns import Unknown

_MOST_WORK = 4  # times the cost of the start's own grid, for one that serves whole ranges
_RANGE_SHARES = (1.0, 0.5, 0.2, 0.05)  # of the ranges, tried in turn until a grid is cheap enough


def _traces(
    values: Float[Array, " unknown"],
    case: Case,
    paths: tuple[str, ...],
    quantities: tuple[Quantity, ...],
) -> Float[Array, "quantity time"]:
    result = simulate(replace(case, dict(zip(paths, values, strict=True))))
    return jnp.stack([quantity.of(result) for quantity in quantities])


# No record enters these programs, so new data never compiles them again.
_compiled_traces, _compiled_slopes = eqx.filter_jit(_traces), eqx.filter_jit(jax.jacfwd(_traces))


class Runner:
    """Simulates a case for new values of its unknowns, and remembers the latest run."""

    def __init__(
        self, case: Case, physical: Sequence[Unknown], quantities: Sequence[Quantity]
    ) -> None:
        self.paths, self.quantities = tuple(u.path for u in physical), tuple(quantities)
        self.case, self._low, self._high = _settled(_Request(case, tuple(physical)))
        resolution = self.case.resolution
        self.time = np.arange(resolution.samples + 1) * resolution.sample_interval
        self.cautions: tuple[str, ...] = ()  # of the latest run
        self._defect = np.zeros((len(quantities), len(self.time)))
        self._traces: dict[bytes, Float[np.ndarray, "quantity time"]] = {}
        self._slopes: dict[bytes, Float[np.ndarray, "quantity time unknown"]] = {}

    def traces(self, values: Float[np.ndarray, " unknown"]) -> Float[np.ndarray, "quantity time"]:
        """The quantities over time. Raises if the case is impossible or its run fails."""
        if (key := values.tobytes()) not in self._traces:
            self._traces = {key: self._run(self.case, values)[1]}
        return self._traces[key] + self._defect

    def anchor(self, values: Float[np.ndarray, " unknown"]) -> None:
        """From now on, add the gap at these values between this grid and the case's own.

        The answer is then that of the fitted case as `simulate` runs it, whatever the ranges and
        the start were, for the price of one run and no new Jacobian to compile.
        """
        # Rounded values give noisy repeats of a test one grid, and so one compilation.
        rounded = np.sign(values) * 2 ** (np.round(8 * np.log2(abs(values) + 1e-300)) / 8)
        here = self.traces(values) - self._defect
        for settled_for in (rounded, values):
            try:
                time, own = self._run(rebuild(self.case, self._changes(settled_for)), values)
            except (InputError, SimulationError):
                continue
            self._defect = CubicSpline(time, own, axis=1)(self.time) - here
            return

    def _run(
        self, case: Case, values: Float[np.ndarray, " unknown"]
    ) -> tuple[Float[Array, " time"], Float[np.ndarray, "quantity time"]]:
        with warnings.catch_warnings():  # Only the values that the search ends on matter.
            warnings.simplefilter("ignore", ValidityWarning)
            result = jax.device_get(simulate(replace(case, self._changes(values))))
        self.cautions = result.warnings
        return result.time, np.stack([q.of(result) for q in self.quantities]).astype(float)

    def slopes(
        self, values: Float[np.ndarray, " unknown"]
    ) -> Float[np.ndarray, "quantity time unknown"]:
        """The derivatives of the traces by the unknowns."""
        if (key := values.tobytes()) not in self._slopes:
            arguments = (
                jnp.asarray(values),
                self.case.presolved(varied=self.paths),
                self.paths,
                self.quantities,
            )
            slopes = np.asarray(_compiled_slopes(*arguments), dtype=float)
            if not np.isfinite(slopes).all():
                raise SimulationError(
                    f"The run has no finite derivative at {self._changes(values)}. Start from "
                    "other values, or narrow their ranges."
                )
            self._slopes = {key: slopes}
        return self._slopes[key]

    def traced(self, values: Float[Array, " unknown"]) -> Float[Array, "quantity time"]:
        """The traces as a differentiable function, with NaN where a run fails."""
        return _compiled_traces(values, self.case, self.paths, self.quantities) + self._defect

    def suits(self, values: Float[np.ndarray, " unknown"]) -> bool:
        """Whether the grid and the solver were chosen with these values in mind."""
        try:
            solver = rebuild(self.case, self._changes(values)).resolution.solver
        except InputError:  # No other solver takes these values.
            return True
        inside = (self._low <= values) & (values <= self._high)
        return bool(inside.all()) and solver == self.case.resolution.solver

    def _changes(self, values: Float[np.ndarray, " unknown"]) -> dict[str, float]:
        return dict(zip(self.paths, values.tolist(), strict=True))


class _Request:
    """A case and its unknowns, hashable by value."""

    def __init__(self, case: Case, physical: tuple[Unknown, ...]) -> None:
        self.case, self.physical = case, physical
        leaves, structure = jax.tree.flatten(case)
        values = (leaf.tobytes() if eqx.is_array(leaf) else id(leaf) for leaf in leaves)
        self._key = (structure, physical, *values)

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Request) and self._key == other._key


@functools.lru_cache(maxsize=8)  # Settling takes as long as the rest of a small fit.
def _settled(
    request: _Request,
) -> tuple[Case, Float[np.ndarray, " unknown"], Float[np.ndarray, " unknown"]]:
    """The case on a grid for as much of the ranges as is cheap, and the part that it serves.

    A generous bound can ask for a far finer grid, or a slower solver, than the answer needs.
    """
    case, physical = request.case, request.physical
    paths = [unknown.path for unknown in physical]
    start, low, high = np.array([unknown[1:] for unknown in physical]).T
    own = rebuild(case, dict(zip(paths, start, strict=True)))
    for share in _RANGE_SHARES:
        ends = low + (1 - share) * (start - low), high - (1 - share) * (high - start)
        # Settled from the middle, the grid is the same from whichever values a fit starts.
        for centre in (sum(ends) / 2, start):
            try:
                centred = rebuild(case, dict(zip(paths, np.asarray(centre), strict=True)))
                wide = resolve(centred, over=dict(zip(paths, np.transpose(ends), strict=True)))
            except InputError:
                continue
            a, b = wide.resolution, own.resolution
            if a.solver == b.solver and a.work <= _MOST_WORK * b.work:
                return wide, *ends
            break
    return own, start, start
