"""What can be said of a case without running it."""

import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from diffwave.case.case import Case
from diffwave.case.cautions import cautions
from diffwave.errors import ValidityWarning
from diffwave.multibody import poses, stability
from diffwave.multibody.hull import Hull
from diffwave.numerics.arrays import Array
from diffwave.schema import require
from diffwave.simulation.core import checked_hulls
from diffwave.studies.natural_periods import natural_periods
from diffwave.studies.show import sea
from diffwave.studies.show.periods import estimated_periods
from diffwave.studies.show.rigging import Rigging

_ESTIMATED = (
    "undamped, with a rough added mass from a coarse potential flow; --solve uses the case's model"
)
_SOLVED = "undamped, each with the case's own added mass at that period"
_HARMONIC = 2  # of the waves, up to which the elements of a linear problem are laid out


class Survey(NamedTuple):
    """A case at rest, and the lines that tell of it."""

    rigging: Rigging
    summary: dict[str, str]


def survey(case: Case, *, solve: bool = False) -> Survey:
    """The masses, the stability and the natural periods. Each caution is a `ValidityWarning`.

    With `solve`, the case's own solver gives the added mass, and adds what it then finds amiss.
    """
    hulls = checked_hulls(case)
    assert hulls is not None
    rigging = Rigging(case, hulls)
    notes = cautions(case.presolved(hulls) if solve else case, hulls)
    notes += [] if solve else _of_the_coefficients(case, hulls)
    for note in notes:
        warnings.warn(note, ValidityWarning, stacklevel=2)
    depths = case.domain.depths
    depth = " to ".join(dict.fromkeys(f"{x:.4g}" for x in (depths.min(), depths.max())))
    lines = {
        "domain": f"{case.domain.KIND}, " + ("deep water" if depth == "inf" else f"{depth} m deep"),
        "model": f"{case.model.kind}, {case.resolution.solver}",
        "grid": case.resolution.describe(),
        "waves": sea.in_words(case),
    }
    for name, h in rigging.at_rest.items():
        lines |= {f"{name} {label}": text for label, text in _of_a_body(case, h)}
    per = "/m" * case.domain.PER_METRE
    for line in rigging.lines(rigging.static):
        if line.tension is not None:
            lines[f"{line.body}.{line.name} tension"] = f"{line.tension:.4g} N{per}"
    if any(body.coordinates for body in case.bodies.values()):
        doubts = ", ".join(f"'{name}'" for name in stability.instabilities(case, hulls))
        lines["stability"] = (
            f"in doubt for {doubts}; see the warnings" if doubts else "stable in every free motion"
        )
        lines |= _periods(rigging, solve=solve or case.coefficients is not None)
    return Survey(rigging, lines)


def _of_the_coefficients(case: Case, hulls: dict[str, Hull]) -> Iterator[str]:
    """Where a run is made from coefficients, what laying out their problem shows."""
    if case.solver.PRESOLVES and any(h.rest.draft > 0 for h in hulls.values()):
        static, period = poses.static_hulls(case, hulls), case.resolution.wave_period
        highest = _HARMONIC * 2 * np.pi / period if period else None
        if all(h.rest.draft > 0 for h in static.values()):
            problem = case.solver.linear_problem(case, static, highest)
            require(problem.conditions(case, static))
            yield from problem.cautions(case, static)


def _point(values: Float[Array, " axis"], size: float) -> str:
    """Coordinates, without their round-off."""
    axes = "xyz" if len(values) == 3 else "xz"
    rounded = np.where(np.abs(values) < 1e-6 * size, 0.0, values)
    return ", ".join(f"{axis} {x:.4g}" for axis, x in zip(axes, rounded, strict=True)) + " m"


def _of_a_body(case: Case, h: Hull) -> Iterator[tuple[str, str]]:
    rest, body, domain = h.rest, h.body, case.domain
    per, size = "/m" * domain.PER_METRE, float(h.half_width)
    yield "mass", f"{rest.mass:.6g} kg{per}, displacing {rest.displaced:.6g} kg{per}"
    freeboard = float(h.freeboard())
    top = (
        f"freeboard {freeboard:.4g} m" if freeboard >= 0 else f"top {-freeboard:.4g} m under water"
    )
    yield "draft", f"{rest.draft:.4g} m, {top}"
    if body.joint is not None:
        yield "moves", f"on a {body.joint.kind} joint to {body.joint.to}"
    else:
        motions = [*body.free, *(f"{dof} (prescribed)" for dof in body.prescribed)]
        hinged = ", about its hinge" * (body.hinge is not None)
        yield "moves", f"in {', '.join(motions)}{hinged}" if motions else "not at all"
    yield "centre of gravity", _point(rest.centre, size)
    if h.wet.volume > 0:
        yield "centre of buoyancy", _point(rest.centre + h.wet.centre, size)
    if domain.REVOLVED:
        return
    inertia = np.diagonal(rest.inertia) if domain.PLAN else np.reshape(rest.inertia, 1)
    about = "about x, y and z" if domain.PLAN else "in pitch"
    yield "inertia", f"{', '.join(f'{x:.4g}' for x in inertia)} kg m2{per} {about}"
    if h.wet.volume > 0:
        roll, pitch = np.diagonal(h.wet.metacentric_heights())
        heights = f"{roll:.4g} m in roll, " * domain.PLAN + f"{pitch:.4g} m in pitch"
        held = body.is_jointed or body.linkage is not None or bool(body.mooring)
        yield "metacentric height", heights + ", for the hull alone" * held


def _periods(rigging: Rigging, *, solve: bool) -> dict[str, str]:
    if solve:
        found = natural_periods(rigging.case)
        modes = list(zip(found.labels, found.period.tolist(), strict=True))
    else:
        modes = estimated_periods(rigging)
    lines = {"natural periods": _SOLVED if solve else _ESTIMATED}
    for i, (label, period) in enumerate(modes, start=1):
        words = f"{period:.4g} s, mostly" if solve else f"about {period:.3g} s, mostly"
        if not np.isfinite(period):
            words = "none, since nothing restrains" if period > 0 else "unstable or not found, in"
        lines[f"natural period {i}"] = f"{words} {label}"
    return lines
