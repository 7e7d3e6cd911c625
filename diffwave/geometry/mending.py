"""Making one closed surface, facing outwards, of the triangles that a mesh file has."""

import warnings
from collections.abc import Iterator

import numpy as np
from jaxtyping import Float

from diffwave.errors import InputError, ValidityWarning
from diffwave.geometry import meshes, stitching, surfaces

FREEBOARD = 0.25  # of its draft, for a hull that was cut at the waterline
_ON_A_PLANE = 1e-5  # of the mesh's size
_LEAK = 1e-3  # of its area, by which a surface may fail to close

_Triangles = Float[np.ndarray, "triangle 3 3"]


def ears(points: Float[np.ndarray, "point 3"], face: list[int]) -> Iterator[list[int]]:
    """The triangles of a polygon, which need not be convex."""
    face = list(face)
    normal = np.cross(points[face], points[face[1:] + face[:1]]).sum(axis=0) if face else None
    while len(face) > 3:
        for i in range(len(face)):
            ear = [face[i - 1], face[i], face[(i + 1) % len(face)]]
            a, others = points[ear], points[[each for each in face if each not in ear]]
            within = (
                np.cross((np.roll(a, -1, axis=0) - a)[None], others[:, None] - a[None]) @ normal
            )
            if (
                np.cross(a[1] - a[0], a[2] - a[1]) @ normal >= 0
                and not (within > 0).all(axis=1).any()
            ):
                break
        yield ear
        del face[i]
    if len(face) == 3:
        yield face


def closed(
    triangles: _Triangles, mirrored: tuple[bool, bool] = (False, False)
) -> Float[np.ndarray, "_ 3 3"]:
    """The whole hull, from triangles that may be only its wet part, or a half or a quarter.

    Args:
        mirrored: Whether the file says that they are to be mirrored in x = 0, and in y = 0.
    """
    slack, top = _ON_A_PLANE * np.ptp(triangles, axis=(0, 1)).max(), triangles[..., 2].max()
    triangles = _stitched(_once(triangles), [(0, 0.0), (1, 0.0), (2, top)], slack)
    for axis, said in enumerate(mirrored):
        along = triangles[..., axis]
        is_half = (along > -slack).all() or (along < slack).all()
        if said and not is_half:
            raise InputError(
                f"it says that it is mirrored in {'xy'[axis]} = 0, but lies on both sides of that "
                "plane. Set that symmetry flag to 0."
            )
        unsaid = is_half and (abs(_rims(triangles)[..., axis]) < slack).all(axis=1).any()
        if unsaid and not said:
            warnings.warn(
                f"The mesh is open along {'xy'[axis]} = 0, so it is taken as half a hull and "
                "mirrored there. If a face is missing instead, close the hull.",
                ValidityWarning,
                stacklevel=3,
            )
        if said or unsaid:
            half = triangles[(abs(along) > slack).any(axis=1)]
            if not len(half):
                raise InputError(f"all of it lies in the plane {'xy'[axis]} = 0. Export it again.")
            triangles = np.concatenate([half, half[:, ::-1] * (1 - 2 * np.eye(3)[axis])])

    triangles = _alike(_stitched(triangles, [(2, top)], slack))
    if len(rims := _rims(triangles)):
        has_deck = (triangles[..., 2] > top - slack).all(axis=1).any()
        _refuse_holes(rims, np.inf if has_deck else top - slack)
        triangles = np.concatenate(
            [triangles, _topsides(rims, FREEBOARD * np.ptp(triangles[..., 2]))]
        )
    areas = np.asarray(surfaces.area_vectors(triangles))
    if not abs(areas.sum(axis=0)).max() < _LEAK * abs(areas).sum():
        raise InputError(
            "its faces do not enclose a volume: some lie on others, or stand inside the hull. "
            "Remove those in the CAD program, and export only the outer skin."
        )
    return _outwards(triangles)


def _once(triangles: _Triangles) -> Float[np.ndarray, "_ 3 3"]:
    """Without the repeats of a face. Two that face each other stay, since shells may touch."""
    corners = meshes.welded(triangles)
    order = (corners.argmin(axis=1)[:, None] + np.arange(3)[None]) % 3
    first = np.unique(np.take_along_axis(corners, order, axis=1), axis=0, return_index=True)[1]
    return triangles[np.sort(first)]


def _stitched(
    triangles: _Triangles, cuts: list[tuple[int, float]], slack: float
) -> Float[np.ndarray, "_ 3 3"]:
    triangles = stitching.stitched(triangles, cuts, slack)
    if not len(triangles):
        raise InputError(
            "none of its faces has an area, or a stray corner lies so far off that the hull is a "
            "speck beside it. Export the file again."
        )
    return triangles


def has_added_topsides(triangles: _Triangles) -> bool:
    """Whether a hull ends in the plain walls and the deck that `closed` puts on a cut one."""
    z = triangles[..., 2] - triangles[..., 2].min()
    cut, slack = z.max() / (1 + FREEBOARD), _ON_A_PLANE * z.max()
    return bool((abs(z - cut) < slack).any() and (z[z > cut + slack] > z.max() - slack).all())


def _rims(triangles: _Triangles) -> Float[np.ndarray, "side 2 3"]:
    """The sides that no other triangle has."""
    sides = np.stack([triangles, np.roll(triangles, -1, axis=1)], axis=2)
    return sides[stitching.open_sides(meshes.welded(triangles))]


def _refuse_holes(rims: Float[np.ndarray, "side 2 3"], level: float) -> None:
    """Raise for the openings that reach under a level."""
    ends = meshes.welded(rims[:, [0, 1, 1]])
    opening = meshes.components(ends.max() + 1, ends[:, 0], ends[:, 1])[ends[:, 0]]
    if len(holes := np.unique(opening[(rims[..., 2] < level).any(axis=1)])):
        where = ", ".join(f"{x:.4g}" for x in rims[opening == holes[0]].mean(axis=(0, 1)))
        raise InputError(
            f"its surface has {'a hole' if len(holes) == 1 else f'{len(holes)} holes, one'} at "
            f"({where}). Close it in the CAD program; only a level cut along the waterline may be "
            "left open."
        )


def _alike(triangles: _Triangles) -> _Triangles:
    """Each triangle turned to face as most of those that it hangs together with do."""
    corners, count = meshes.welded(triangles), len(triangles)
    twin = meshes.twins(corners)
    side = np.flatnonzero(twin >= 0)
    # Each triangle is two items, as it is and turned over. Neighbours that agree run their shared
    # side in opposite directions.
    differ = corners.ravel()[side] == corners.ravel()[twin[side]]
    own, other = side // 3, twin[side] // 3
    first, second = (
        np.append(own, own + count),
        np.append(other + count * differ, other + count * ~differ),
    )
    sets = meshes.components(2 * count, first, second)
    area = np.linalg.norm(surfaces.area_vectors(triangles), axis=1)
    support = np.bincount(sets[:count], area, sets.max() + 1)
    rank = np.argsort(np.argsort(support))  # so that a tie goes one way
    turned = rank[sets[count:]] > rank[sets[:count]]
    return np.where(turned[:, None, None], triangles[:, ::-1], triangles)


def _topsides(rims: Float[np.ndarray, "side 2 3"], height: float) -> Float[np.ndarray, "_ 3 3"]:
    """Vertical walls on the level sides of an opening, and a deck on them."""
    (a, b), level = rims.swapaxes(0, 1), rims[..., 2].max() + height
    c, d = (np.column_stack([end[:, :2], np.full(len(end), level)]) for end in (a, b))
    parts = [np.stack([b, a, c, d], axis=1)]
    # Between two values of y the deck is a row of trapezoids, whatever holes it has.
    bounds = np.unique(rims[..., 1])
    for y in np.stack([bounds[:-1], bounds[1:]], axis=1):
        across = (np.minimum(c, d)[:, 1] <= y[0]) & (np.maximum(c, d)[:, 1] >= y[1])
        start, run = c[across, None], (d - c)[across, None]
        ends = start + run * ((y[None] - start[..., 1]) / run[..., 1])[..., None]
        order = np.argsort(ends[..., 0].sum(axis=1))[: len(ends) // 2 * 2]
        left, right = ends[order[::2]], ends[order[1::2]]
        trapezoids = np.stack([left[:, 0], right[:, 0], right[:, 1], left[:, 1]], axis=1)
        parts.append(np.where(run[order[::2], :, 1:2] > 0, trapezoids, trapezoids[:, ::-1]))
    return np.asarray(surfaces.halves(np.concatenate(parts))).reshape(-1, 3, 3)


def _outwards(triangles: _Triangles) -> _Triangles:
    """Each separate shell turned to face out. One inside another is a hollow, and is left so."""
    corners = meshes.welded(triangles)
    shell = meshes.components(
        corners.max() + 1, corners.ravel(), np.roll(corners, 1, axis=1).ravel()
    )
    shell, vectors = shell[corners[:, 0]], np.asarray(surfaces.area_vectors(triangles))
    volumes = np.bincount(shell, (vectors * triangles.mean(axis=1)).sum(axis=1))
    if volumes.sum() < 0:
        triangles, volumes = triangles[:, ::-1], -volumes
    triangles = triangles.copy()
    for each in np.flatnonzero(volumes < 0):
        own = shell == each
        is_closed = abs(vectors[own].sum(axis=0)).max() < _ON_A_PLANE * abs(vectors[own]).sum()
        if is_closed and not meshes.encloses(triangles[~own], triangles[own][0].mean(axis=0)):
            triangles[own] = triangles[own, ::-1]
    return triangles
