"""Whether a closed surface holds each part of its volume once, as its integrals assume."""

from functools import lru_cache

import numpy as np
from jaxtyping import Float, Int

from diffwave.geometry import meshes, surfaces

_RAYS = 192  # along each side of the plan: a part a hundredth of the hull's size is still hit
_SLACK = 1e-3  # of the volume; parts that only touch overlap this little through their facets
_UNION = "in the CAD program, join the parts into one solid (a Boolean union) and export that."


def fault(triangles: Float[np.ndarray, "triangle 3 3"]) -> str | None:
    """What makes a surface displace the wrong volume, with its remedy, if anything.

    An open surface passes, since it has no inside to judge.
    """
    return _fault(np.ascontiguousarray(triangles, dtype=float).tobytes())


@lru_cache(maxsize=4)  # A study rebuilds its case many times round the same triangles.
def _fault(content: bytes) -> str | None:
    triangles = np.frombuffer(content).reshape(-1, 3, 3)
    size = np.ptp(triangles, axis=(0, 1))
    if not (np.isfinite(size).all() and size.all()):
        return None
    triangles = (triangles - triangles.min(axis=(0, 1))) / size
    ray, height, entering = _crossings(triangles)
    # A ray may slip through a crack, and would then never leave the hull.
    whole = (np.bincount(ray, entering) == 0)[ray]
    if whole.sum() <= len(whole) / 2:
        return None
    order = np.lexsort((height[whole], ray[whole]))
    # How many shells hold each stretch of each ray. Between two rays it is none.
    within, length = np.cumsum(entering[whole][order])[:-1], np.diff(height[whole][order])
    outwards = np.sign(within @ length) or 1.0
    within, volume = outwards * within, length[within != 0].sum()
    if (twice := np.maximum(within - 1, 0) @ length) > _SLACK * volume:
        return (
            f"its shells overlap, so the hull would displace about {100 * twice / volume:.2g}% "
            f"too much; {_UNION}"
        )
    if length[within < 0].sum() > _SLACK * volume:
        return f"one of its shells is inside out, and would count as less than nothing; {_UNION}"
    if (outwards * _shell_volumes(triangles)).min() < -_SLACK * volume / _RAYS**2:
        return (
            "one of its shells is a sealed hollow, which would count as flooded; export only the "
            "hull's outer skin, and give its mass."
        )
    return None


def _crossings(
    triangles: Float[np.ndarray, "triangle 3 3"],
) -> tuple[
    Int[np.ndarray, " crossing"], Float[np.ndarray, " crossing"], Float[np.ndarray, " crossing"]
]:
    """Where upward rays cross a surface in the unit cube: the ray, z, and 1 going in or -1 out."""
    # Irrational offsets keep the rays off the edges of a regular mesh.
    along, across = ((np.arange(_RAYS) + offset % 1) / _RAYS for offset in (2**0.5, 3**0.5))
    facing = np.sign(surfaces.area_vectors(triangles)[:, 2])
    lowest, highest = triangles[..., 1].min(axis=1), triangles[..., 1].max(axis=1)
    found = []
    for row, y in enumerate(across):
        cut = np.flatnonzero((lowest < y) & (y <= highest) & (facing != 0))
        a, b = triangles[cut], np.roll(triangles[cut], 1, axis=1)
        crossed = (a[..., 1] < y) != (b[..., 1] < y)
        a, b = a[crossed], b[crossed]
        ends = (a + (b - a) * ((y - a[:, 1]) / (b - a)[:, 1])[:, None]).reshape(-1, 2, 3)
        first, last = np.searchsorted(along, np.sort(ends[..., 0], axis=1)).T
        hit = np.repeat(np.arange(len(cut)), last - first)
        ray = first[hit] + np.arange(len(hit)) - np.searchsorted(hit, hit)
        (x0, _, z0), (x1, _, z1) = ends[hit].transpose(1, 2, 0)
        z = z0 + (z1 - z0) * (along[ray] - x0) / (x1 - x0)
        found.append((row * _RAYS + ray, z, -facing[cut][hit]))
    ray, height, entering = map(np.concatenate, zip(*found, strict=True))
    return ray, height, entering


def _shell_volumes(triangles: Float[np.ndarray, "triangle 3 3"]) -> Float[np.ndarray, " shell"]:
    """The signed volume of each closed set of triangles that hang together by their corners."""
    points, corner = meshes.distinct(triangles.reshape(-1, 3))
    corner = corner.reshape(-1, 3)
    sides = corner.ravel(), np.roll(corner, 1, axis=1).ravel()
    shell = meshes.components(len(points), *sides)[corner[:, 0]]
    areas = surfaces.area_vectors(triangles)
    opening = sum(abs(np.bincount(shell, part)) for part in areas.T)
    is_closed = opening < _SLACK * np.bincount(shell, np.abs(areas).sum(axis=1))
    return np.bincount(shell, (areas * triangles.mean(axis=1)).sum(axis=1) / 3) * is_closed
