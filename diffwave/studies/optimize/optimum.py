"""The outcome of a search."""

import dataclasses
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jaxtyping import Float

from diffwave.case.case import Case
from diffwave.numerics.arrays import Array
from diffwave.studies.optimize.limits import unit_of
from diffwave.studies.optimize.objectives import describe
from diffwave.studies.site import Site

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 1


class Step(NamedTuple):
    """A design that the search moved to. `violation` is its worst share past a limit."""

    stage: str  # "linear" or "simulated"
    start: int
    iteration: int
    objective: float
    violation: float
    values: dict[str, Any]


class Assessment(NamedTuple):
    """How one design did in one set of runs."""

    objective: float
    power: Float[Array, " state"]  # the mean in each sea state
    measures: dict[str, float]  # such as "buoy.volume" or "buoy.stroke.heave"


@dataclasses.dataclass(frozen=True, eq=False)
class Optimum:
    """The best design found, and how far it can be trusted.

    Attributes:
        case, initial_case: With the best and the first values, on the grid of the search. With a
            site, their waves are the sea state that brings the most energy.
        values: The best values, by path.
        found, initial: The two designs in the search's runs.
        recheck, initial_recheck: The same on a finer grid with unseen seeds; in regular waves,
            over a run twice as long. An assessment is None if its runs failed.
        history: Each step of the search.
        converged: False if the search stopped early; a warning says why.
        failures: How many trial designs failed, and were backed away from.
        warnings: Each reason for doubt.
        on_bounds: The paths that ended on a bound: "lower", "upper", or for an array how many.
    """

    case: Case
    initial_case: Case
    values: dict[str, Any]
    found: Assessment
    initial: Assessment | None
    recheck: Assessment | None
    initial_recheck: Assessment | None
    history: tuple[Step, ...]
    converged: bool
    failures: int
    warnings: tuple[str, ...]
    objective_name: str
    unit: str
    site: Site | None
    on_bounds: dict[str, str] = dataclasses.field(default_factory=dict)

    @property
    def objective(self) -> float:
        """The objective of the best design, in SI units."""
        return self.found.objective

    @property
    def gain_survived(self) -> float | None:
        """The gain over the first design in the recheck, as a share of that in the search."""
        if self.initial is None or self.recheck is None or self.initial_recheck is None:
            return None
        gain = self.objective - self.initial.objective
        if abs(gain) <= 1e-6 * abs(self.objective):
            return None
        return (self.recheck.objective - self.initial_recheck.objective) / gain

    def summary(self) -> dict[str, str]:
        """The report, as labels and their lines."""

        def change(before: Assessment | None, after: Assessment | None) -> str:
            old, new = (
                "a run that failed" if each is None else describe(each.objective, self.unit)
                for each in (before, after)
            )
            return f"{new}, from {old}"

        lines = {self.objective_name.replace("_", " "): change(self.initial, self.found)}
        lines["recheck"] = change(self.initial_recheck, self.recheck)
        if self.recheck is not None and self.objective:
            lines["recheck"] += (
                f"; {self.recheck.objective / self.objective - 1:+.2%} on the search"
            )
        if self.gain_survived is not None:
            lines["gain that survived"] = f"{self.gain_survived:.1%}"
        for path, value in self.values.items():
            lines[path] = " ".join(f"{number:.5g}" for number in np.ravel(value))
        if self.on_bounds:
            held = ", ".join(f"{path} ({side})" for path, side in self.on_bounds.items())
            lines["on a bound"] = f"{held}; a wider bound may give a better design"
        for key, value in self.found.measures.items():
            line = f"{value:.4g} {unit_of(self.case, key)}"
            if self.recheck is not None and f"{self.recheck.measures[key]:.4g}" != f"{value:.4g}":
                line += f" ({self.recheck.measures[key]:.4g} in the recheck)"
            lines[key.replace(".", " ")] = line
        steps = sum(step.stage == "simulated" and step.iteration > 0 for step in self.history)
        ending = "converged" if self.converged else "not converged"
        lines["search"] = f"{ending}; simulated steps: {steps}, failed designs: {self.failures}"
        return lines

    def __repr__(self) -> str:
        lines = [f"{label}: {line}" for label, line in self.summary().items()]
        return "\n".join([*lines, *(f"warning: {note}" for note in self.warnings)])

    def to_xarray(self) -> "xr.Dataset":
        """The assessments and the history, with units. What a failed run lacks is NaN."""
        import xarray as xr

        grid = [[self.initial, self.found], [self.initial_recheck, self.recheck]]
        blank = Assessment(
            np.nan, self.found.power * np.nan, dict.fromkeys(self.found.measures, np.nan)
        )
        table = [[each or blank for each in row] for row in grid]
        both, unit, keys = ("runs", "design"), {"units": self.unit or "1"}, list(blank.measures)
        watts = {"units": "W/m" if self.case.domain.PER_METRE else "W"}
        numbers = [numbered(step.values) for step in self.history]
        variables: dict[str, Any] = {
            "objective": (both, [[each.objective for each in row] for row in table], unit),
            "mean_power": (
                (*both, "state"),
                [[each.power for each in row] for row in table],
                watts,
            ),
            "measured": (
                (*both, "measure"),
                [[[each.measures[key] for key in keys] for each in row] for row in table],
            ),
            "value": ("parameter", list(numbered(self.values).values())),
            "step_value": (("step", "parameter"), [list(each.values()) for each in numbers]),
            "step_objective": ("step", [step.objective for step in self.history], unit),
        }
        for name in ("stage", "start", "iteration", "violation"):
            variables[f"step_{name}"] = ("step", [getattr(step, name) for step in self.history])
        coords: dict[str, Any] = {
            "runs": ["search", "recheck"],
            "design": ["initial", "optimum"],
            "parameter": list(numbered(self.values)),
            "measure": np.array(keys, dtype=str),
            "measure_unit": ("measure", np.array([unit_of(self.case, k) for k in keys], dtype=str)),
        }
        if self.site is not None:
            coords["hs"] = ("state", self.site.hs, {"units": "m"})
            coords["te"] = ("state", self.site.te, {"units": "s"})
            coords["weight"] = ("state", self.site.weight, {"units": "1"})
        attrs = {
            "diffwave_format": FORMAT_VERSION,
            "objective": self.objective_name,
            "converged": int(self.converged),
            "warnings": "\n".join(self.warnings),
        }
        return xr.Dataset(variables, coords, attrs)


def numbered(values: dict[str, Any]) -> dict[str, float]:
    """Each single number of some values, under the path that names it alone."""
    numbers = {}
    for path, value in values.items():
        for index in np.ndindex(np.shape(value)):
            keys, rest = path.split("."), [str(i) for i in index]
            keys = [rest.pop(0) if key == "*" and rest else key for key in keys]
            numbers[".".join([*keys, *rest])] = float(np.asarray(value)[index])
    return numbers
