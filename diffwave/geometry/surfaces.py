"""Closed surfaces in three dimensions: cutting them up, and integrals below a level."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from diffwave.geometry import sections
from diffwave.geometry.immersed import Immersed
from diffwave.numerics.arrays import Array, Scalar, namespace, safe_divide, safe_sqrt

_SECTORS = 32  # round a hull of revolution: more follow a tilted waterline better, at more cost


class Panels(NamedTuple):
    """Quadrilaterals, anticlockwise from outside. A corner may be repeated.

    The panels of a surface of revolution are whole rings, with corners (r, angle, z).
    """

    corners: Float[Array, "panel 4 3"]
    revolved: bool = False

    def lengths(self) -> Float[Array, "panel 2"]:
        """How long each panel is along its first side, and along its second."""
        xp, c = namespace(self.corners), self.corners
        sides = xp.roll(c, -1, axis=1) - c
        if self.revolved:
            sides = xp.stack([sides[..., 0], sides[..., 1] * c[..., 0], sides[..., 2]], axis=-1)
        return safe_sqrt((sides**2).sum(axis=-1)).reshape(-1, 2, 2).max(axis=1)

    def cut(self, counts: Int[np.ndarray, "panel 2"]) -> Float[Array, "piece 4 3"]:
        """The corners of the pieces, when each panel is cut into so many along its two sides."""
        xp, total = namespace(self.corners), counts.prod(axis=1)
        panel = np.repeat(np.arange(len(counts)), total)
        number = np.arange(total.sum()) - (np.cumsum(total) - total)[panel]
        row, column = np.divmod(number, counts[panel, 1])
        u = (row[:, None] + np.array([[0, 1, 1, 0]])) / counts[panel, :1]
        v = (column[:, None] + np.array([[0, 0, 1, 1]])) / counts[panel, 1:]
        weights = np.stack([(1 - u) * (1 - v), u * (1 - v), u * v, (1 - u) * v], axis=-1)
        pieces = (weights[..., None] * self.corners[panel][:, None]).sum(axis=2)
        if not self.revolved:
            return pieces
        step = 2 * np.pi / counts[panel, 1:]
        reach = pieces[..., 0] * np.sqrt(step / np.sin(step))  # Gives every sector its true area.
        angle = -2 * np.pi * v
        return xp.stack([reach * np.cos(angle), reach * np.sin(angle), pieces[..., 2]], axis=-1)

    def triangles(self) -> Float[Array, "triangle 3 3"]:
        """The surface cut into triangles."""
        if not self.revolved:
            return halves(self.corners).reshape(-1, 3, 3)
        return halves(self.cut(np.tile([1, _SECTORS], (len(self.corners), 1)))).reshape(-1, 3, 3)


def halves(quadrilaterals: Float[Array, "panel 4 3"]) -> Float[Array, "panel 2 3 3"]:
    """The two triangles of each quadrilateral."""
    return quadrilaterals[:, np.array([[0, 1, 2], [0, 2, 3]])]


def scattered(triangles: Float[Array, "triangle 3 3"], across: int) -> Float[Array, "_point 3"]:
    """So many points each way over every quadrilateral that `halves` cut in two.

    They do not depend on which diagonal was cut, so a mirrored hull has mirrored points.
    """
    corners = triangles.reshape(-1, 6, 3)[:, np.array([0, 1, 2, 5])]
    u, v = np.reshape(np.meshgrid(*[np.linspace(0.0, 1.0, across)] * 2), (2, -1))
    weights = np.stack([(1 - u) * (1 - v), u * (1 - v), u * v, (1 - u) * v], axis=1)
    return namespace(triangles).einsum("pc,qcx->qpx", weights, corners).reshape(-1, 3)


def revolve(outline: Float[Array, "corner 2"]) -> Panels:
    """The surface that a half section sweeps round the z axis."""
    return Panels(_sweep(outline, 0.0, -2 * np.pi), revolved=True)


def extrude(outline: Float[Array, "corner 2"], breadth: Scalar) -> Panels:
    """The prism on a section whose last two corners are the ends of a flat deck."""
    xp, bottom = namespace(outline, breadth), outline[:-2]
    deck = xp.stack([bottom[:, 0], outline[-1, 1] + 0 * bottom[:, 1]], axis=1)
    cap = xp.stack([bottom[:-1], bottom[1:], deck[1:], deck[:-1]], axis=1)
    ends = _at_y(cap, -breadth / 2), _at_y(cap[:, ::-1], breadth / 2)
    return Panels(xp.concatenate([_sweep(outline, breadth / 2, -breadth / 2), *ends]))


def _at_y(points: Float[Array, "*point 2"], y: Scalar) -> Float[Array, "*point 3"]:
    x, z = points[..., 0], points[..., 1]
    return namespace(points, y).stack([x, y + 0 * x, z], axis=-1)


def _sweep(
    outline: Float[Array, "corner 2"], start: Scalar, end: Scalar
) -> Float[Array, "corner 4 3"]:
    a, b = sections.sides(outline)
    corners = [_at_y(a, start), _at_y(b, start), _at_y(b, end), _at_y(a, end)]
    return namespace(corners).stack(corners, axis=1)


def deformed(
    points: Float[Array, "*point 3"], lattice: Float[Array, "x y z 3"]
) -> Float[Array, "*point 3"]:
    """Points after each control point of a Bézier volume over their bounding box has moved."""
    xp, flat = namespace(points, lattice), points.reshape(-1, 3)
    shares = (flat - flat.min(axis=0)[None]) / xp.ptp(flat, axis=0)[None]
    weights = [
        xp.stack([math.comb(n - 1, i) * t**i * (1 - t) ** (n - 1 - i) for i in range(n)])
        for t, n in zip(shares.T, lattice.shape[:3], strict=True)
    ]
    return points + xp.einsum("ip,jp,kp,ijkx->px", *weights, lattice, optimize=True).reshape(
        points.shape
    )


def area_vectors(triangles: Float[Array, "*triangle 3 3"]) -> Float[Array, "*triangle 3"]:
    """Each triangle's outward normal, times its area."""
    a, b, c = (triangles[..., i, :] for i in range(3))
    return namespace(triangles).cross(b - a, c - a) / 2


def volumes(triangles: Float[Array, "triangle 3 3"]) -> Float[Array, "3"]:
    """The volume enclosed, found along each of the three axes. They agree if it is closed."""
    return (area_vectors(triangles) * triangles.mean(axis=1)).sum(axis=0)


def inertia(triangles: Float[Array, "triangle 3 3"]) -> Float[Array, "3 3"]:
    """The inertia tensor about the origin, of a uniform solid of unit mass."""
    xp, total = namespace(triangles), triangles.sum(axis=1)
    volume = (area_vectors(triangles) * total).sum(axis=1) / 9
    points = xp.concatenate([triangles, total[:, None]], axis=1)
    second = xp.einsum("t,tci,tcj->ij", volume, points, points) / (20 * volume.sum())
    return xp.trace(second) * np.eye(3) - second


def _fans(triangles: Float[Array, "triangle 3 3"], level: Scalar) -> Float[Array, "piece 3 3"]:
    """The wet part of each triangle as three pieces, of which any may have no area."""
    xp, following = namespace(triangles, level), namespace(triangles).roll(triangles, -1, axis=1)
    a, b = sections.below(triangles, following, level)
    # The pieces meet at a point on the waterline. The edge along the waterline then spans no area,
    # and can be left out.
    leaves = ((triangles[..., 2] < level) & (following[..., 2] >= level))[..., None]
    hub = xp.where(leaves.any(axis=1), (leaves * b).sum(axis=1), triangles[:, 0])[:, None] + 0 * a
    return xp.stack([hub, a, b], axis=2).reshape(-1, 3, 3)


def _wet(triangles: Float[Array, "triangle 3 3"], level: Scalar) -> Float[Array, "_piece 3 3"]:
    """The surface below a level. Where its shape need not be fixed, only the waterline is cut."""
    if namespace(triangles, level) is not np or not np.isfinite(triangles.sum() + level):
        return _fans(triangles, level)
    under = (triangles[..., 2] < level).sum(axis=1)
    return np.concatenate([triangles[under == 3], _fans(triangles[under % 3 > 0], level)])


def immersed(triangles: Float[Array, "triangle 3 3"], level: Scalar) -> Immersed:
    """Integrate over the part below `level`, by the divergence theorem on the clipped triangles."""
    xp, wet = namespace(triangles, level), _wet(triangles, level)
    areas = area_vectors(wet)
    x, y, z = xp.transpose(wet + xp.roll(wet, -1, axis=1)) / 2  # the midpoints of the sides
    plan = -areas[None, :, 2] / 3
    column = plan * (level - z)
    moments = xp.stack([(column * arm).sum() for arm in (x, y, (level + z) / 2)])
    seen = xp.where(np.arange(3)[None] < 2, xp.abs(areas) / 2, xp.maximum(-areas, 0.0))
    return Immersed(
        column.sum(),
        safe_divide(moments, column.sum()),
        xp.stack([(plan * term).sum() for term in (1 + 0 * x, x, x * x, y, x * y, y * y)]),
        safe_sqrt((areas**2).sum(axis=1)).sum(),
        seen.sum(axis=0),
    )
