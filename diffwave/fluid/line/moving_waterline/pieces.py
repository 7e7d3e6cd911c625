"""The sides of hulls, cut at the faces of the cells and at the level of the water in each.

A hull that moves along x is shared among three cells by a quadratic spline rather than cut at their
faces, so that its force does not ripple as a vertical side passes from one cell to the next. Each
piece then has three copies. The sides run along the last axis of every array, and x and z are
kept apart, so that a processor takes several sides at once.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from diffwave.fluid.line.cells import OnCells, OnFaces
from diffwave.numerics.arrays import Array, Values, gauss, safe_divide

OnSides: TypeAlias = Float[Array, " side"]
OnPieces: TypeAlias = Float[Array, "#copy 2 side"]

ROUND_OFF = 1e3
"""Machine epsilons: a side whose run is within round-off of 0 counts as vertical."""

_IN_BOUNDS: dict[str, Any] = {"mode": "promise_in_bounds", "wrap_negative_indices": False}
_NEIGHBOURS = np.arange(-1, 2, dtype=np.int32)[:, None, None]  # the cells that share a piece
_SECOND = np.array([False, True])[None, :, None]  # Whether a piece is the second of its side.


class Segments(NamedTuple):
    """Straight lines from (x0, z0) to (x1, z1), with the hull on their left."""

    x0: Float[Array, "..."]
    z0: Float[Array, "..."]
    x1: Float[Array, "..."]
    z1: Float[Array, "..."]

    @property
    def run(self) -> Float[Array, "..."]:
        """The extent along x, which is positive on an underside."""
        return self.x1 - self.x0

    @property
    def climb(self) -> Float[Array, "..."]:
        """The extent along z."""
        return self.z1 - self.z0

    def at(self, share: Values) -> tuple[Float[Array, "..."], Float[Array, "..."]]:
        """The x and z that lie so far along."""
        return self.x0 + share * self.run, self.z0 + share * self.climb

    def below(self, level: Float[Array, "..."]) -> "Segments":
        """The part under a level: a point if there is none."""
        first, second = self.z0 < level, self.z1 < level
        x, z = self.at(jnp.where(first != second, safe_divide(level - self.z0, self.climb), 0.0))
        ends = zip((first, first, second, second), self, (x, z, x, z), strict=True)
        return Segments(*(jnp.where(*each) for each in ends))


class Pieces(NamedTuple):
    """Each side in two pieces, which meet at the face that it crosses."""

    segments: Segments
    cell: Int[Array, "copy 2 side"]  # that each is counted in
    # The middle of the cell that each lies in, and that cell's size, if the spline shares it out.
    strip: tuple[OnPieces, OnPieces] | None = None

    def raised(self, heave: OnSides) -> "Pieces":
        """The same pieces, after their bodies have risen."""
        lines, heave = self.segments, heave[None, None]
        return self._replace(segments=lines._replace(z0=lines.z0 + heave, z1=lines.z1 + heave))

    def wetted(self, head: OnCells, revolved: bool) -> "WetPieces":
        """What lies below each cell's head."""
        level = jnp.asarray(head).at[self.cell].get(**_IN_BOUNDS)
        wet, points = self.segments.below(level), []
        # The rule is exact for the moment of the pressure.
        for share, weight in zip(*gauss(2 if self.strip is None else 3), strict=True):
            x, z = wet.at(share)
            weight = weight * (2 * np.pi * x if revolved else jnp.ones_like(x))
            if self.strip is not None:
                along = (x - self.strip[0]) / self.strip[1]
                beside = (0.5 + _NEIGHBOURS * along) ** 2 / 2
                weight *= jnp.where(_NEIGHBOURS == 0, 0.75 - along**2, beside)
            points.append((x, z, weight))
        return WetPieces(wet, self.cell, level, points)


class WetPieces(NamedTuple):
    """The wet part of each piece."""

    segments: Segments
    cell: Int[Array, "copy 2 side"]
    level: OnPieces  # the cell's head
    # The x and z of each point of quadrature, and its weight times the width and the cell's share.
    points: list[tuple[OnPieces, OnPieces, OnPieces]]

    def mean(self, of: Callable[[OnPieces, OnPieces], Values] = lambda x, z: 1.0) -> OnPieces:
        """The mean of a function of x and z along each piece, times the width and the share."""
        first, *others = (weight * of(x, z) for x, z, weight in self.points)
        return sum(others, first)

    @property
    def depth(self) -> OnPieces:
        """The `mean` of the head above the hull."""
        return self.mean(lambda x, z: self.level - z)

    def by_cell(self, values: OnPieces, cells: int) -> OnCells:
        """Sums over the pieces in each cell."""
        return jnp.zeros(cells, values.dtype).at[self.cell].add(values, **_IN_BOUNDS)


def cut_sides(sides: Segments, faces: OnFaces, even: tuple[int, int] | None = None) -> Pieces:
    """Cut sides that reach over no more than two cells.

    Args:
        even: For hulls that move along x, the faces between which the cells are all of one size.
    """
    run = sides.run
    tiny = ROUND_OFF * jnp.finfo(run.dtype).eps * (faces[-1] - faces[0])
    sloping = abs(run) > tiny
    # A vertical side on a face belongs to the water that it faces.
    nudge = jnp.where(sloping, 0.0, tiny * jnp.where(sides.climb < 0, -2.0, 2.0))
    leftmost = jnp.minimum(sides.x0, sides.x1) + nudge
    if even is None:
        first = jnp.clip(jnp.searchsorted(faces, leftmost, side="right") - 1, 0, len(faces) - 3)
        face = faces[first + 1]
    else:
        origin, size = faces[even[0]], (faces[even[1]] - faces[even[0]]) / (even[1] - even[0])
        first = even[0] + jnp.floor((leftmost - origin) / size).astype(jnp.int32)
        first = jnp.clip(first, 0, len(faces) - 3)
        face = origin + size * (first + 1 - even[0])
    crossing = (face - sides.x0) / jnp.where(sloping, run, 1.0)
    crossing = jnp.where(sloping, jnp.clip(crossing, 0.0, 1.0), 1.0)
    if even is not None:  # The integrand is continuous there, so the cut's motion is no part of it.
        crossing = jax.lax.stop_gradient(crossing)
    x, z = sides.at(crossing)
    pairs = (x, sides.x0), (z, sides.z0), (sides.x1, x), (sides.z1, z)
    segments = Segments(*(jnp.where(_SECOND, b[None, None], a[None, None]) for b, a in pairs))
    cell = (first[None, None] + ((sloping & (run < 0))[None, None] != _SECOND)).astype(jnp.int32)
    if even is None:
        return Pieces(segments, cell)
    middle = origin + size * (cell + 0.5 - even[0])
    shared = jnp.clip(cell + _NEIGHBOURS, 0, len(faces) - 2)  # A wall reflects the spline.
    return Pieces(segments, shared, (middle, size + 0 * middle))
