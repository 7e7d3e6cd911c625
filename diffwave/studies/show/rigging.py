"""Where the hulls, their joints and their lines are, in any pose. Every point is (x, y, z)."""

import functools
from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float

from diffwave.case.case import Case
from diffwave.geometry import rotations
from diffwave.geometry.immersed import in_space
from diffwave.multibody import poses
from diffwave.multibody.hull import Hull, floated
from diffwave.multibody.joints import pivot_of
from diffwave.multibody.lines import catenaries_of
from diffwave.multibody.tree import parent_of
from diffwave.numerics.arrays import Array

_STEPS, _KEPT = 800, 25  # along a catenary: to find its shape, and to draw it


class LinePath(NamedTuple):
    """A mooring line, from its anchor to its hull."""

    body: str
    name: str
    points: Float[np.ndarray, "point 3"]
    tension: float | None  # of a catenary, at the hull


class Pivot(NamedTuple):
    """A joint, or a flume's hinge."""

    body: str
    kind: str
    point: Float[np.ndarray, "3"]
    axis: Float[np.ndarray, "3"]  # 0 if it has none


class Mark(NamedTuple):
    """A point that drawings mark, such as a centre of gravity."""

    kind: str
    body: str | None
    name: str
    point: Float[np.ndarray, "3"]


class Rigging:
    """A case's bodies, in the case's own order."""

    def __init__(self, case: Case, hulls: dict[str, Hull] | None = None) -> None:
        hulls = case.hulls() if hulls is None else hulls
        self.case, self.hulls = case, {name: hulls[name] for name in case.bodies}
        offsets = [np.zeros(6) if h.offset is None else h.offset for h in self.hulls.values()]
        self.static: Float[np.ndarray, "body 6"] = np.reshape(offsets, (-1, 6))
        rests = {name: h.rest for name, h in self.hulls.items()}
        self.catenaries = catenaries_of(case.domain, case.bodies, rests)

    @classmethod
    def of_a_run(cls, case: Case, motion: Float[Array, "time body 6"]) -> Self:
        """With the run's first pose for the static one, which takes seconds to find on chains."""
        hulls = {}
        for name, pose in zip(case.bodies, np.nan_to_num(motion[0]), strict=True):
            hull = floated(case, name, walled=case.solver.FIXED_WATERLINE)
            hulls[name] = hull._replace(offset=pose)
        return cls(case, hulls)

    @functools.cached_property
    def at_rest(self) -> dict[str, Hull]:
        """Each hull in the static equilibrium of the whole system."""
        return {
            name: h
            if h.offset is None or not np.any(h.offset)
            else poses.moved(self.case, h, h.offset)
            for name, h in self.hulls.items()
        }

    def placed(
        self, name: str, arms: Float[np.ndarray, "*point 3"], pose: Float[np.ndarray, "body 6"]
    ) -> Float[np.ndarray, "*point 3"]:
        """Points of a body, given from its centre of gravity at its datum."""
        own = pose[list(self.hulls).index(name)]
        centre = np.asarray(in_space(self.hulls[name].rest.centre))
        return arms @ np.asarray(rotations.attitude(own[3:])).T + centre + own[:3]

    def pivots(self) -> Iterator[Pivot]:
        """The joints at rest."""
        for name, h in self.hulls.items():
            if not h.body.is_jointed:
                continue
            joint, arm = h.body.joint, np.asarray(pivot_of(h.body, h.rest))
            axis = np.eye(3)[1] if joint is None else np.zeros(3)
            if joint is not None and len(joint.coordinates) == 1:
                axis = np.asarray(joint.direction)
            if (parent := parent_of(h.body)) is not None:
                ends = self.placed(parent, np.stack([0 * axis, axis]), self.static)
                axis = ends[1] - ends[0]
            kind = "hinge" if joint is None else joint.kind
            yield Pivot(name, kind, self.placed(name, arm, self.static), axis)

    def marks(self) -> Iterator[Mark]:
        """The centres, the joints, the anchors and the gauges, at rest."""
        for name, h in self.at_rest.items():
            yield Mark("centre of gravity", name, name, np.asarray(in_space(h.rest.centre)))
            if h.wet.volume > 0:
                centre = np.asarray(in_space(h.rest.centre + h.wet.centre))
                yield Mark("centre of buoyancy", name, name, centre)
        for pivot in self.pivots():
            yield Mark("joint", pivot.body, f"{pivot.body}, {pivot.kind}", pivot.point)
        for line in self.lines(self.static):
            yield Mark("anchor", line.body, f"{line.body}.{line.name}", line.points[0])
        for i, place in enumerate(np.asarray(self.case.run.gauges)):
            yield Mark("gauge", None, str(i), np.append(place, np.zeros(3))[:3])

    def lines(self, pose: Float[np.ndarray, "body 6"]) -> Iterator[LinePath]:
        """Each line, straight or hanging."""
        chains = self.catenaries
        hanging = None if chains is None else chains.pull(pose).hanging
        for name, h in self.hulls.items():
            for key, line in h.body.mooring.items():
                anchor = np.asarray(in_space(line.anchor))
                end = self.placed(name, np.asarray(in_space(h.rest.locate(line.attachment))), pose)
                if chains is None or hanging is None or (name, key) not in chains.names:
                    yield LinePath(name, key, np.stack([anchor, end]), None)
                    continue
                i = chains.names.index((name, key))
                numbers = chains.length, chains.weight, chains.stiffness, *hanging[:3]
                shares, sag = _catenary(*(float(each[i]) for each in numbers))
                points = anchor[None] + shares[:, None] * (end - anchor)[None]
                points[:-1, 2] = anchor[2] + sag[:-1]
                yield LinePath(name, key, points, float(hanging.tension[i]))


def _catenary(
    length: float, weight: float, stiffness: float, horizontal: float, top: float, uplift: float
) -> Float[np.ndarray, "2 point"]:
    """From the anchor on: the share of the way to the hull, and the height over the anchor."""
    along = length * (np.arange(_STEPS) + 0.5) / _STEPS
    # The vertical pull falls to nothing from each end, and is nothing along the bed.
    vertical = np.minimum(uplift + weight * along, 0) + np.maximum(
        top - weight * (length - along), 0
    )
    compliance = 1 / np.hypot(horizontal, vertical) + 1 / stiffness
    steps = np.stack([horizontal * compliance, vertical * compliance]) * length / _STEPS
    x, z = np.pad(steps.cumsum(axis=1), ((0, 0), (1, 0)))[:, :: _STEPS // _KEPT]
    return np.stack([x / x[-1], z])
