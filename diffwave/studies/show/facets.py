"""Hulls as triangles of about one size, as many as a drawing or an estimate can afford."""

from typing import TypeAlias

import numpy as np
from jaxtyping import Float, Int

from diffwave.geometry import surfaces
from diffwave.geometry.immersed import in_space
from diffwave.multibody.hull import Hull
from diffwave.multibody.tree import parent_of

Triangles: TypeAlias = Float[np.ndarray, "_triangle 3 3"]

_SAME = 1e-6  # of a mesh's size: corners this near are one. Three such counts fit in 64 bits.
_GROWTH = 1.15  # of the pieces, between two tries: less wastes fewer triangles
_TOUCHING = 0.05  # of the smaller hull's half-width


def facets(h: Hull, count: int) -> Triangles:
    """At most so many triangles, about the centre of gravity. An axis's section is revolved."""
    panels, rest = h.body.shape.panels(), h.rest
    lengths = np.asarray(panels.lengths())
    size = np.sqrt(lengths.prod(axis=1).sum() / count) / 2
    sectors = np.clip(4 * round(np.sqrt(count) / 8), 12, 48)
    while True:
        counts = np.maximum(np.ceil(lengths / size), 1).astype(int)
        if panels.revolved:  # Rings that are cut alike leave no cracks between them.
            counts[:, 1] = sectors
        if 2 * counts.prod(axis=1).sum() <= count or size > lengths.max():
            break
        size *= _GROWTH
    triangles = np.asarray(surfaces.halves(panels.cut(counts))).reshape(-1, 3, 3)
    triangles = coarsened(triangles, count) - np.asarray(in_space(rest.gravity))[None, None]
    return triangles if rest.attitude is None else triangles @ np.asarray(rest.attitude).T


def indexed(
    triangles: Triangles,
) -> tuple[Float[np.ndarray, "_point 3"], Int[np.ndarray, "_triangle 3"]]:
    """The distinct corners, and which of them each triangle with an area has."""
    corners = triangles.reshape(-1, 3)
    cells = _cells(corners, _SAME * np.ptp(corners, axis=0).max())
    _, first, index = np.unique(cells, return_index=True, return_inverse=True)
    return corners[first], _whole(index.reshape(-1, 3))


def _cells(points: Float[np.ndarray, "point 3"], size: float) -> Int[np.ndarray, " point"]:
    """The number of the cube that each point lies in."""
    index = np.round((points - points.min(axis=0)[None]) / size).astype(np.int64)
    return np.ravel_multi_index(tuple(index.T), tuple(index.max(axis=0) + 1))


def _whole(faces: Int[np.ndarray, "triangle 3"]) -> Int[np.ndarray, "_kept 3"]:
    return faces[(faces != np.roll(faces, 1, axis=1)).all(axis=1)]


def _sums(
    groups: Int[np.ndarray, " item"], values: Float[np.ndarray, "item 3"]
) -> Float[np.ndarray, "_group 3"]:
    return np.stack([np.bincount(groups, column) for column in values.T], axis=1)


def coarsened(triangles: Triangles, most: int) -> Triangles:
    """The surface with neighbouring corners merged, until it has no more triangles than this.

    Only corners that face the same way merge, so that a thin plate keeps both of its sides.
    """
    points, faces = indexed(triangles)
    if len(faces) <= most:
        return points[faces]
    areas = np.asarray(surfaces.area_vectors(points[faces]))
    normals = _sums(faces.ravel(), np.repeat(areas, 3, axis=0))
    points = points[: len(normals)]
    facing = np.concatenate([normals, -normals], axis=1).argmax(axis=1)
    size, extent = np.sqrt(np.linalg.norm(areas, axis=1).sum() / most), np.ptp(points)
    while True:
        groups = np.unique(6 * _cells(points, size) + facing, return_inverse=True)[1]
        kept = _whole(groups[faces])
        if len(kept) <= most or size > extent:
            return (_sums(groups, points) / np.bincount(groups)[:, None])[kept]
        size *= max(_GROWTH, 0.9 * np.sqrt(len(kept) / most))


def under(triangles: Triangles, heights: Float[np.ndarray, "triangle 3"]) -> Triangles:
    """The parts of some triangles that are under a surface, given each corner's height over it."""
    wet = heights < 0
    count, parts = wet.sum(axis=1), []
    for number in (1, 2):
        odd = (wet[count == number] == (number == 1)).argmax(axis=1)
        order = (odd[:, None] + np.arange(3)[None]) % 3
        a, b, c = np.take_along_axis(triangles[count == number], order[..., None], 1).swapaxes(0, 1)
        ha, hb, hc = np.take_along_axis(heights[count == number], order, 1).T[..., None]
        ab, ac = a + ha / (ha - hb) * (b - a), a + ha / (ha - hc) * (c - a)
        pieces = [(a, ab, ac)] if number == 1 else [(ab, b, c), (ab, c, ac)]
        parts += [np.stack(piece, axis=1) for piece in pieces]
    return np.concatenate([triangles[count == 3], *parts])


def cut(triangles: Triangles, y: float) -> Float[np.ndarray, "_segment 2 2"]:
    """Where a surface meets the upright plane at y, as pairs of (x, z)."""
    y += 1e-7 * np.ptp(triangles[..., 1])  # The plane must miss the corners.
    a, b = triangles, np.roll(triangles, 1, axis=1)
    crossed = (a[..., 1] < y) != (b[..., 1] < y)
    a, b = a[crossed], b[crossed]
    return (a + (b - a) * ((y - a[:, 1]) / (b - a)[:, 1])[:, None])[:, ::2].reshape(-1, 2, 2)


def clusters(hulls: dict[str, Hull], *, jointed: bool = False) -> list[list[str]]:
    """The sets of hulls whose bounding boxes touch or, if asked, that are `jointed` together."""
    boxes = {}
    for name, h in hulls.items():
        points = h.rest.outline.reshape(-1, len(h.rest.centre)) + h.rest.centre[None]
        boxes[name] = points.min(axis=0), points.max(axis=0)

    def touch(a: str, b: str) -> bool:
        if jointed and (parent_of(hulls[a].body) == b or parent_of(hulls[b].body) == a):
            return True
        gap = np.maximum(boxes[a][0] - boxes[b][1], boxes[b][0] - boxes[a][1]).max()
        return bool(gap < _TOUCHING * min(hulls[a].half_width, hulls[b].half_width))

    found: list[list[str]] = []
    for name in hulls:
        near = [group for group in found if any(touch(name, other) for other in group)]
        found = [group for group in found if group not in near]
        found.append([*(other for group in near for other in group), name])
    return found
