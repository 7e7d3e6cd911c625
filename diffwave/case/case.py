"""The case: everything that describes one simulation."""

from collections.abc import Iterator, Mapping
from typing import Any

from diffwave.arrays import is_traced
from diffwave.case import checks, scales, schema
from diffwave.case.body import Body
from diffwave.case.domain import Axisymmetric, Basin, Domain, Flume, Water
from diffwave.case.resolution import Resolution
from diffwave.case.schema import Condition, Keyed, KeyProblem, Nested, Table, conditions_of
from diffwave.case.settings import Initial, Model, Numerics, Run
from diffwave.case.settle import choose_solver, settle
from diffwave.case.waves import WAVES, Solitary, WaveTrain
from diffwave.errors import InputError


def _resolution(value: Any) -> Resolution:
    if not isinstance(value, Resolution):
        raise KeyProblem("", "diffwave settles this itself; remove it.")
    return value


class Case(Table):
    """One simulation, as a pytree with the structure of the case file.

    Any table may be given as its class or as a dictionary. Every physical number is a
    differentiable leaf; counts and choices are static, and are settled here from the values given.
    """

    domain: Domain = schema.field(Nested((Flume, Axisymmetric, Basin)))
    run: Run = schema.field(Nested((Run,)))
    water: Water = schema.field(Nested((Water,)), {})
    model: Model = schema.field(Nested((Model,)), {})
    numerics: Numerics = schema.field(Nested((Numerics,)), {})
    waves: WaveTrain | Solitary | None = schema.field(Nested(WAVES), None)
    initial: Initial | None = schema.field(Nested((Initial,)), None)
    bodies: Mapping[str, Body] = schema.field(Keyed(Nested((Body,))), {})
    resolution: Resolution = schema.field(_resolution, None, static=True)

    def check(self) -> None:
        checks.check_combination(self)
        if is_traced(self):
            if self.resolution is None:
                raise InputError(
                    "A case cannot be built from traced values, since its grid is settled from "
                    "them. Build it outside jit, grad and vmap, and use replace inside."
                )
            return
        checks.require(conditions_of(self))
        if self.resolution is None:
            solver = choose_solver(self)
            checks.check_solver(self, solver)
            order = sorted(self.bodies, key=lambda name: float(self.bodies[name].position))
            hulls = {name: scales.hull(self, name, solver) for name in order}
            checks.require(checks.fit_conditions(self, hulls))
            object.__setattr__(self, "resolution", settle(self))
            checks.require(checks.step_conditions(self, hulls, self.resolution))
        else:
            checks.require(checks.fit_conditions(self, self.hulls()))

    def hulls(self) -> dict[str, scales.Hull]:
        """The bodies at rest, from left to right."""
        solver = self.resolution.solver
        return {name: scales.hull(self, name, solver) for name in self.resolution.order}

    def requirements(self, hulls: dict[str, scales.Hull]) -> Iterator[Condition]:
        """Every condition on the values, the time step's aside."""
        yield from conditions_of(self)
        yield from checks.fit_conditions(self, hulls)

    def description(self) -> dict[str, Any]:
        """The tables that the user gave, without what was settled from them."""
        return {key: value for key, value in self.entries().items() if key != "resolution"}


def require_case(case: Any) -> None:
    """Raise unless this is a case."""
    if not isinstance(case, Case):
        raise InputError(f"Expected a Case, not {type(case).__name__}; read one with load_case.")
