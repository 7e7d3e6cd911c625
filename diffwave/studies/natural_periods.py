"""The free, undamped oscillations of all the bodies together, about their static pose."""

import dataclasses
import warnings
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from jaxtyping import Float

from diffwave.case.case import Case, require_case
from diffwave.errors import InputError, ValidityWarning
from diffwave.multibody import labels
from diffwave.multibody.hull import Hull
from diffwave.multibody.joints import Motion, free_coordinates
from diffwave.multibody.small_motions import small_motions
from diffwave.numerics.arrays import is_traced
from diffwave.schema import KeyProblem
from diffwave.simulation import core
from diffwave.studies import hydrodynamics
from diffwave.waves import dispersion

_ByMode: TypeAlias = Float[np.ndarray, " mode"]
_AddedMass: TypeAlias = Callable[[_ByMode], Float[np.ndarray, "mode motion motion"]]

_MOST_ROUNDS, _TOLERANCE = 30, 1e-4  # of the search, and of each frequency when it ends
# Of g over the greatest hull's size: a squared frequency that is round-off. It is that of a period
# of about two hours for a hull of 10 m.
_UNRESTRAINED = 1e-6
_STRIDE = 0.25  # the longest step in a frequency's logarithm: a longer one may jump a resonance
_HEADROOM = 1.3  # over the frequencies that the added mass at infinite frequency gives
# Wavenumber times the least hull's half-width, from which the added mass is that at infinity.
_SHORTEST_WAVE = 10.0


@dataclasses.dataclass(frozen=True, eq=False)
class NaturalPeriods:
    """The modes, from the longest period to the shortest. There is one for each free coordinate.

    Attributes:
        period: (mode,), in seconds. It is infinite for a motion that nothing restrains, and NaN,
            with a warning, for one that is unstable or was not found.
        labels: The coordinate that has most of each mode's kinetic energy.
        coordinates: The free motions and the joints, such as "spar.heave" and "float.joint".
        shapes: (mode, coordinate), in metres and radians, with 1 for the labelled coordinate.
    """

    period: Float[np.ndarray, " mode"]
    labels: tuple[str, ...]
    coordinates: tuple[str, ...]
    shapes: Float[np.ndarray, "mode coordinate"]

    @property
    def omega(self) -> Float[np.ndarray, " mode"]:
        """The angular frequencies."""
        return 2 * np.pi / self.period

    def __str__(self) -> str:
        return "\n".join(f"{x}: {t:.4g} s" for x, t in zip(self.labels, self.period, strict=True))


class _Oscillator:
    """The mass and the stiffness of a case, in coordinates that make the first a unit matrix."""

    def __init__(self, case: Case, hulls: dict[str, Hull], motions: tuple[Motion, ...]) -> None:
        system = small_motions(case, hulls)
        self.order = [system.free.index(at) for at in free_coordinates(case.bodies)]
        self.names = tuple(labels.of_coordinate(at) for at in system.free)
        self.root = np.linalg.cholesky(system.mass())
        self.basis = np.linalg.inv(self.root).T
        stiffness = system.balance.linearised(system.balance.resting())[1]
        self.stiffness = self.basis.T @ stiffness @ self.basis
        self.levers = system.motion_levers(motions) @ self.basis
        size = max(np.abs(h.rest.outline).max() for h in hulls.values())
        self.least = _UNRESTRAINED * case.water.gravity / size
        self.dry = np.linalg.eigvalsh(self.stiffness)  # the squared frequencies with no added mass
        self.restrained = self.dry > self.least

    def _modes(
        self, omega: _ByMode, added: Float[np.ndarray, "mode motion motion"]
    ) -> tuple[_ByMode, Float[np.ndarray, "mode mode"], Float[np.ndarray, "mode mode"]]:
        """For the nth frequency and added mass, the nth eigenvector of K − ω²M: about the
        share by which that frequency is too low for it, its shape, and its momentum."""
        symmetric = (added + added.swapaxes(1, 2)) / 2
        mass = np.eye(len(omega))[None] + self.levers.T @ symmetric @ self.levers
        squared = np.where(self.restrained, omega**2, 0.0)
        vectors = np.linalg.eigh(self.stiffness[None] - squared[:, None, None] * mass)[1]
        shapes = np.einsum("nin->ni", vectors)
        momenta = np.einsum("nij,nj->ni", mass, shapes)
        spring, inertia = ((shapes * x).sum(axis=1) for x in (shapes @ self.stiffness, momenta))
        miss = (spring - squared * inertia) / (abs(spring) + abs(omega**2 * inertia))
        return self.restrained * miss, shapes @ self.basis.T, momenta @ self.root.T

    def solve(
        self, added: _AddedMass, guess: _ByMode | None = None
    ) -> tuple[NaturalPeriods, _ByMode]:
        """The modes, and the frequencies last tried. A period that is not found is NaN.

        The secant method keeps within a bracket, since the added mass may change fast.
        """
        at = np.log(np.maximum(self.dry, self.least) ** 0.5 if guess is None else guess)
        low, high, before = np.full_like(at, -np.inf), np.full_like(at, np.inf), None
        for _ in range(_MOST_ROUNDS):
            miss, shapes, momenta = self._modes(omega := np.exp(at), added(omega))
            if (found := np.abs(miss) < _TOLERANCE).all():
                break
            low, high = np.where(miss > 0, at, low), np.where(miss > 0, high, at)
            slope = np.ones_like(miss)
            if before is not None:
                np.divide(before[1] - miss, at - before[0], out=slope, where=at != before[0])
            ahead = at + np.clip(miss / np.where(slope > 0, slope, 1.0), -_STRIDE, _STRIDE)
            ahead = np.where((ahead > low) & (ahead < high), ahead, (low + high) / 2)
            before, at = (at, miss), np.where(found, at, ahead)
        period = np.where(self.restrained, 2 * np.pi / omega, np.inf)
        period = np.where(found & (self.dry > -self.least), period, np.nan)
        leading = np.argmax(shapes * momenta, axis=1)
        shapes = shapes / np.take_along_axis(shapes, leading[:, None], axis=1)
        return NaturalPeriods(
            period,
            tuple(self.names[i] for i in leading),
            tuple(self.names[i] for i in self.order),
            shapes[:, self.order],
        ), omega


def natural_periods(case: Case) -> NaturalPeriods:
    """The undamped natural periods of the whole system, each with the added mass at that period.

    Buoyancy, weight, joints, lines and springs count as they are in the static pose. Air chambers
    are open to the sky.
    """
    require_case(case)
    if is_traced(case):
        raise InputError("natural_periods cannot run inside jit, grad or vmap; call it outside.")
    count = len(free_coordinates(case.bodies))
    if not count:
        raise KeyProblem("bodies", "nothing is free to move; give a body dofs, or a joint.")
    with warnings.catch_warnings():  # The second problem repeats every caution of this one.
        warnings.simplefilter("ignore", ValidityWarning)
        limit = hydrodynamics.posed(case, np.inf, None, None)
    assert limit.hulls is not None
    system = _Oscillator(case, limit.hulls, limit.modes)
    last = np.repeat(np.asarray(hydrodynamics.solved(case, limit).added_mass), count, axis=0)
    rough, guess = system.solve(lambda _: last)

    k = _SHORTEST_WAVE / min(h.half_width for h in limit.hulls.values())
    depth = min(case.domain.depths.max(), dispersion.DEEPEST)
    short = guess > dispersion.frequency(k, depth, case.water.gravity)
    swings = ~short & np.isfinite(rough.period)
    highest = _HEADROOM * guess[swings].max() if swings.any() else np.inf
    problem = hydrodynamics.posed(case, highest, None, None)

    def added(omega: _ByMode) -> Float[np.ndarray, "mode motion motion"]:
        mass = last.copy()
        if swings.any():
            asked = problem._replace(omega=omega[swings])
            mass[swings] = hydrodynamics.solved(case, asked).added_mass
        return mass

    periods = system.solve(added, guess)[0]
    if label := ", ".join(np.array(periods.labels)[system.restrained & np.isnan(periods.period)]):
        warnings.warn(
            f"The natural period of {label} was not found, since the added mass near it is "
            "negative or changes too fast. Trapped water may resonate there, or the elements be "
            "too coarse; raise numerics.refine, or read the period from a decay.",
            ValidityWarning,
            stacklevel=2,
        )
    order = np.argsort(-periods.period, kind="stable")
    named = tuple(periods.labels[i] for i in order)
    return NaturalPeriods(periods.period[order], named, periods.coordinates, periods.shapes[order])


def periods_given(
    case: Case, hulls: dict[str, Hull], motions: tuple[Motion, ...], added: _AddedMass
) -> NaturalPeriods:
    """The modes of some hulls that are tied to no others, for an added mass from elsewhere."""
    own = case.with_fields(bodies={name: case.bodies[name] for name in hulls})
    return _Oscillator(own, hulls, motions).solve(added)[0]


def periods_within(
    case: Case, hydro: hydrodynamics.Hydrodynamics, motions: tuple[Motion, ...]
) -> list[tuple[str, float]]:
    """The labels and periods of the modes that lie between some coefficients' frequencies."""
    hulls, omega = core.checked_hulls(case, stepped=False), np.asarray(hydro.omega)
    order = np.argsort(omega)[: np.isfinite(omega).sum()]
    count, enough = len(free_coordinates(case.bodies)), hydrodynamics.default_motions(case)
    if hulls is None or not count or len(order) < 2 or not set(enough) <= set(motions):
        return []
    system = _Oscillator(case, hulls, motions)
    omega, masses = omega[order], np.asarray(hydro.added_mass)[order]

    def added(at: _ByMode) -> Float[np.ndarray, "mode motion motion"]:
        weights = np.array([np.interp(at, omega, unit) for unit in np.eye(len(omega))])
        return np.tensordot(weights.T, masses, 1)

    periods = system.solve(added)[0]
    inside = (periods.omega >= omega[0]) & (periods.omega <= omega[-1])
    return [(periods.labels[i], float(periods.period[i])) for i in np.flatnonzero(inside)]
