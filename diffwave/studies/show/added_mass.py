"""A rough added mass, from potential flow round a few hundred flat panels.

At very low and very high frequencies the surface makes no waves and acts as a mirror, as a level
bed does. Those two limits need nothing but images, and are found in a fraction of a second.
"""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
from jaxtyping import Float

from diffwave.case.case import Case
from diffwave.geometry import sections, surfaces
from diffwave.geometry.immersed import in_space
from diffwave.geometry.motions import HEAVE
from diffwave.multibody.hull import Hull
from diffwave.studies.show.facets import facets, under

_Points: TypeAlias = Float[np.ndarray, "point 3"]
_Panels: TypeAlias = Float[np.ndarray, "_panel _corner 3"]  # triangles, or the sides of a section
_Layers: TypeAlias = Float[np.ndarray, "2 point _panel"]  # from unit sources, and unit dipoles

_TRIANGLES, _SIDES = 1400, 160  # under water. The cost grows as the square of each.
_FEWEST = 120  # triangles to a hull, however many hulls touch
_NEAR = 2.0  # times its longest side: beyond that a triangle acts as a point
_GAP = 0.02  # of the half-width: a face this near another hull, or the bed, is dry
_DEEP = 6.0  # times the hulls' reach: a deeper bed is not felt
_REFLECTIONS = 2  # between the surface and the bed, each way
_FAR = 10.0  # times their reach, at which the potential of sections is 0: it grows without bound
_TINY = 1e-300


def limits(case: Case, hulls: list[Hull]) -> Float[np.ndarray, "2 motion motion"]:
    """At zero and at infinite frequency, for the six motions of each of some touching hulls."""
    depth = float(min(h.depth for h in hulls))
    panels, owner = _wet_panels(case, hulls, depth)
    if not len(panels):
        return np.zeros((2, 6 * len(hulls), 6 * len(hulls)))
    points, vectors = panels.mean(axis=1), _area_vectors(panels)
    areas = np.linalg.norm(vectors, axis=1)
    normals = vectors / areas[:, None]
    arms = points - np.array([in_space(h.rest.centre) for h in hulls])[owner]
    own = np.concatenate([normals, np.cross(arms, normals)], axis=1)
    speeds = (np.eye(len(hulls))[owner][:, :, None] * own[:, None]).reshape(len(points), -1)

    reach = max(np.ptp(points, axis=0).max(), -points[:, 2].min())
    layers = np.zeros((2, 2, len(points), len(points)))
    for flip, shift, weights in _images(depth if depth < _DEEP * reach else None):
        seen = points * np.array([[1, 1, flip]]) + np.array([[0, 0, shift]])
        found = _layers(seen, panels, _FAR * reach)
        if (flip, shift) == (1, 0):
            np.fill_diagonal(found[1], -0.5)  # Green's identity, on the panel itself
        layers += weights[:, None, None, None] * found[None]
    potentials = np.linalg.solve(layers[:, 1], layers[:, 0] @ speeds)
    slow, quick = -case.water.density * (areas[:, None] * speeds).T @ potentials
    # Under a rigid surface the water that a floating hull's heave displaces has nowhere to go, so
    # over a bed that limit is unbounded. At its own resonance, heave is near the other one.
    afloat = np.array([h.freeboard() > 0 for h in hulls])
    heaves = np.outer(afloat, np.arange(6) == HEAVE).ravel()
    return np.stack([np.where(heaves[:, None] | heaves[None], quick, slow), quick])


def _images(depth: float | None) -> Iterator[tuple[int, float, Float[np.ndarray, "2"]]]:
    """The factor and the shift of z for each image, and its weight in the two limits."""
    most = 0 if depth is None else _REFLECTIONS
    for n in range(-most, most + 1):
        share = 0.5 if n and abs(n) == most else 1.0  # the mean of the last two partial sums
        for flip in (1, -1):
            yield flip, 2 * n * (depth or 0.0), share * np.array([1.0, flip * (-1.0) ** n])


def _wet_panels(case: Case, hulls: list[Hull], depth: float) -> tuple[_Panels, np.ndarray]:
    """The panels that touch water, and the number of the hull that each belongs to."""
    whole = [_sides(h) if case.domain.PER_METRE else _triangles(h, len(hulls)) for h in hulls]
    gap, wet = _GAP * min(h.half_width for h in hulls), []
    for i, panels in enumerate(whole):
        if case.domain.PER_METRE:
            panels = np.stack(sections.below(panels[:, 0], panels[:, 1], 0.0), axis=1)
        else:
            panels = under(panels, panels[..., 2])
        areas = np.linalg.norm(vectors := _area_vectors(panels), axis=1)
        real = areas > 1e-6 * areas.max(initial=0.0)
        outside = panels[real].mean(axis=1) + gap * vectors[real] / areas[real, None]
        free = (outside[:, 2] > -depth) | (vectors[real, 2] > -0.9 * areas[real])
        for other in whole[:i] + whole[i + 1 :]:  # Dipoles all over a hull give −1 inside it.
            free &= _layers(outside, other, 1.0)[1].sum(axis=1) > -0.5
        wet.append(panels[real][free])
    return np.concatenate(wet), np.repeat(np.arange(len(wet)), [len(each) for each in wet])


def _triangles(h: Hull, among: int) -> _Panels:
    """A hull's surface, with its share of the panels under water."""
    count, centre = max(_TRIANGLES // among, _FEWEST), np.asarray(in_space(h.rest.centre))
    first = facets(h, count) + centre[None, None]
    wet = (first[..., 2].mean(axis=1) < 0).mean()
    return facets(h, round(count / max(wet, 0.25))) + centre[None, None]


def _sides(h: Hull) -> _Panels:
    """A section's outline, cut into short sides."""
    starts, ends = sections.sides(h.rest.outline + h.rest.centre[None])
    lengths = np.linalg.norm(ends - starts, axis=1)
    counts = np.ceil(_SIDES * lengths / lengths.sum()).astype(int)
    pieces = [np.linspace(a, b, n + 1)[:-1] for a, b, n in zip(starts, ends, counts, strict=True)]
    return np.insert(np.stack(sections.sides(np.concatenate(pieces)), axis=1), 1, 0.0, axis=2)


def _area_vectors(panels: _Panels) -> Float[np.ndarray, "_panel 3"]:
    if panels.shape[1] == 3:
        return np.asarray(surfaces.area_vectors(panels))
    return np.cross(np.array([[0.0, 1.0, 0.0]]), panels[:, 1] - panels[:, 0])


def _layers(points: _Points, panels: _Panels, far: float) -> _Layers:
    """The potential at each point, of sources and of dipoles spread over each panel."""
    vectors = _area_vectors(panels)
    areas = np.linalg.norm(vectors, axis=1)
    normals, centres = vectors / areas[:, None], panels.mean(axis=1)
    height = points @ normals.T - (centres * normals).sum(axis=1)[None]
    if panels.shape[1] == 2:
        along = (panels[:, 1] - panels[:, 0]) / areas[:, None]
        first = (panels[:, 0] * along).sum(axis=1)[None] - points @ along.T
        last = first + areas[None]
        angle = np.arctan2(height * areas[None], first * last + height**2)
        ends = [x * (np.log(np.hypot(x, height) / far + _TINY) - 1) for x in (first, last)]
        return np.stack([ends[0] - ends[1] - height * angle, angle]) / (2 * np.pi)
    distance = np.sqrt(sum((points[:, None, i] - centres[None, :, i]) ** 2 for i in range(3)))
    longest = np.linalg.norm(panels - np.roll(panels, 1, axis=1), axis=2).max(axis=1)
    i, j = np.nonzero(distance < _NEAR * longest[None])
    distance[i, j] = 1.0
    source = areas[None] / distance
    found = np.stack([source, source * height / distance**2])
    found[:, i, j] = _over_triangles(panels[j] - points[i, None], normals[j], height[i, j])
    return found / (4 * np.pi)


def _over_triangles(
    corners: Float[np.ndarray, "pair 3 3"],
    normals: Float[np.ndarray, "pair 3"],
    height: Float[np.ndarray, " pair"],
) -> Float[np.ndarray, "2 pair"]:
    """The exact integral of 1/distance from the origin, and the solid angle, of each triangle."""
    following, to = np.roll(corners, -1, axis=1), np.linalg.norm(corners, axis=2)
    spans = np.einsum("pci,pi->pc", np.cross(corners, following), normals)
    dots = np.einsum("pci,pci->pc", corners, following)
    spread = to.prod(axis=1) + (dots * np.roll(to, 1, axis=1)).sum(axis=1)
    angle = 2 * np.arctan2(height * spans.sum(axis=1), spread)
    side, both = np.linalg.norm(following - corners, axis=2), to + np.roll(to, -1, axis=1)
    logarithm = np.log((both + side) / np.maximum(both - side, 1e-12 * side))
    return np.stack([(spans / side * logarithm).sum(axis=1) - height * angle, angle])
