"""Natural periods in about a second, from the case's own masses and springs and a rough water."""

import numpy as np
from jaxtyping import Float

from diffwave.case.case import Case
from diffwave.geometry.motions import DOFS, HEAVE
from diffwave.multibody import statics
from diffwave.multibody.hull import Hull
from diffwave.studies.natural_periods import periods_given
from diffwave.studies.show import added_mass
from diffwave.studies.show.facets import clusters
from diffwave.studies.show.rigging import Rigging

# ω² × half-width / g, at which the added mass is taken as halfway between its two limits. A
# floating sphere's is halfway there in surge.
_HALFWAY = 1.5
# Where that number is near 1, a floating hull's added mass in heave dips under its upper limit by
# about this share: in three dimensions, and for a section.
_DIP = 0.14, 0.3
_TOGETHER = 8  # touching hulls in one solve, whose cost grows as the square of their number


def estimated_periods(rigging: Rigging) -> list[tuple[str, float]]:
    """Each mode's label and period, from the longest. Bodies feel only those that they touch."""
    case, found = rigging.case, []
    names, limits = list(case.bodies), _added_mass(case, rigging.at_rest)
    for group in statics.groups(case.bodies):
        if any(case.bodies[name].coordinates for name in group):
            own = [6 * names.index(name) + d for name in group for d in range(6)]
            hulls = {name: rigging.hulls[name] for name in group}
            found += _of_group(case, hulls, limits[:, own][:, :, own])
    return sorted(found, key=lambda mode: -np.nan_to_num(mode[1], nan=np.inf))


def _of_group(
    case: Case, hulls: dict[str, Hull], limits: Float[np.ndarray, "2 motion motion"]
) -> list[tuple[str, float]]:
    scales = np.array([h.half_width for h in hulls.values()]) / case.water.gravity
    dips = _DIP[case.domain.PER_METRE] * np.array([h.freeboard() > 0 for h in hulls.values()])

    def added(omega: Float[np.ndarray, " mode"]) -> Float[np.ndarray, "mode motion motion"]:
        shortness = np.outer(omega**2, scales)
        slow = 1 / (1 + (shortness.max(axis=1)[:, None, None] / _HALFWAY) ** 4)
        roots = np.ones((len(omega), len(limits[0])))
        roots[:, HEAVE::6] = np.sqrt(1 - dips[None] * (2 * shortness / (1 + shortness**2)) ** 2)
        return (slow * limits[:1] + (1 - slow) * limits[1:]) * roots[:, None] * roots[:, :, None]

    modes = periods_given(case, hulls, tuple((n, dof) for n in hulls for dof in DOFS), added)
    return list(zip(modes.labels, modes.period.tolist(), strict=True))


def _added_mass(case: Case, hulls: dict[str, Hull]) -> Float[np.ndarray, "2 motion motion"]:
    """Both limits for all the bodies. Devices that are alike, as in an array, are solved once."""
    names, known = list(hulls), {}
    whole = np.zeros((2, 6 * len(names), 6 * len(names)))
    sets = [c[i : i + _TOGETHER] for c in clusters(hulls) for i in range(0, len(c), _TOGETHER)]
    for cluster in sets:
        own = [hulls[name] for name in cluster]
        if not any(h.body.free for h in own):
            continue
        origin = np.append(own[0].rest.centre[:-1], 0.0)
        numbers = [x for h in own for x in (h.rest.outline, h.rest.centre - origin, h.depth)]
        key = (np.round(np.concatenate([np.ravel(x) for x in numbers]), 4) + 0.0).tobytes()
        if key not in known:
            known[key] = added_mass.limits(case, own)
        index = np.array([6 * names.index(name) + d for name in cluster for d in range(6)])
        whole[:, index[:, None], index] = known[key]
    return whole
