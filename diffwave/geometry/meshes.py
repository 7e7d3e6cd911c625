"""How plain triangles hang together: their neighbours, their shells, and what they enclose."""

from functools import lru_cache

import numpy as np
from jaxtyping import Float, Int

WELD = 2e-6  # of a mesh's size: corners this near are one, since files round their numbers


def components(
    count: int, first: Int[np.ndarray, " link"], second: Int[np.ndarray, " link"]
) -> Int[np.ndarray, " item"]:
    """For each of so many items, the number of the set that some links join it to."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    graph = coo_array((np.ones(len(first)), (first, second)), shape=(count, count))
    return connected_components(graph, directed=False)[1].astype(int)


def distinct(
    points: Float[np.ndarray, "point 3"],
) -> tuple[Float[np.ndarray, "_distinct 3"], Int[np.ndarray, " point"]]:
    """The points without repeats, and which each was. `np.unique` takes several times as long."""
    order = np.lexsort(points.T[::-1])
    ordered, is_new = points[order], np.ones(len(points), bool)
    is_new[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
    index = np.empty_like(order)
    index[order] = np.cumsum(is_new) - 1
    return ordered[is_new], index


def welded(triangles: Float[np.ndarray, "triangle 3 3"]) -> Int[np.ndarray, "triangle 3"]:
    """A number for each corner, which is the same wherever triangles share it."""
    return _welded(np.ascontiguousarray(triangles, dtype=float).tobytes()).copy()


@lru_cache(maxsize=2)  # Each step of mending a mesh asks, and most leave it as it was.
def _welded(content: bytes) -> Int[np.ndarray, "triangle 3"]:
    from scipy.spatial import KDTree

    points, corner = distinct(np.frombuffer(content).reshape(-1, 3))
    pairs = KDTree(points).query_pairs(WELD * np.ptp(points, axis=0).max(), output_type="ndarray")
    return components(len(points), *pairs.T)[corner.reshape(-1, 3)]


def twins(corners: Int[np.ndarray, "triangle 3"]) -> Int[np.ndarray, " side"]:
    """For each side of each triangle, the one other side that joins the same corners, or −1."""
    start, end = corners.ravel(), np.roll(corners, -1, axis=1).ravel()
    key = np.minimum(start, end) * (corners.max() + 1) + np.maximum(start, end)
    _, group, counts = np.unique(key, return_inverse=True, return_counts=True)
    index = np.arange(len(key))
    return np.where(counts[group] == 2, np.bincount(group, index).astype(int)[group] - index, -1)


def neighbours(triangles: Float[np.ndarray, "triangle 3 3"]) -> Int[np.ndarray, "triangle 3"]:
    """The triangle beyond each side, or −1."""
    return (twins(welded(triangles)) // 3).reshape(-1, 3)


def level_cut(
    triangles: Float[np.ndarray, "triangle 3 3"], level: float
) -> Float[np.ndarray, "side 2 3"]:
    """The sides of the section at a level, anticlockwise round the solid from above."""
    under = triangles[..., 2] < level
    a, under = (values[under.any(axis=1) & ~under.all(axis=1)] for values in (triangles, under))
    b, next_under = np.roll(a, -1, axis=1), np.roll(under, -1, axis=1)
    ends = []
    for crosses in (~under & next_under, under & ~next_under):
        start, end = a[crosses], b[crosses]
        ends.append(start + (end - start) * ((level - start[:, 2]) / (end - start)[:, 2])[:, None])
    return np.stack(ends, axis=1)


def encloses(triangles: Float[np.ndarray, "triangle 3 3"], point: Float[np.ndarray, "3"]) -> bool:
    """Whether a closed surface holds a point, from the solid angle that it fills there."""
    rays = triangles - point[None, None]
    rays /= np.maximum(np.linalg.norm(rays, axis=-1, keepdims=True), np.finfo(float).tiny)
    spread = 1 + (rays * np.roll(rays, 1, axis=1)).sum(axis=(1, 2))
    return bool(abs(np.arctan2(np.linalg.det(rays), spread).sum()) > np.pi)
