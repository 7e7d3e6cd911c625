"""How much of each cell a hull fills, and the pressure that it feels, below the scale of the grid.

A cell with head φ holds the water below φ that is not inside a hull. The hull's part is an integral
along its sides, each clipped to the cell and to the level φ, and the force is the integral of the
pressure ρg(φ − z) along the same pieces. Both are exact for a polygon, and both derive from one
potential, so the contact line needs no tracking and the coupling conserves energy.

A cell has one head, so it cannot hold water both under a hull and on its shoulder or deck: that
water would drain through the hull as it rose, and tear the flow under it away. Where the grid is
fitted to the hull, such water is counted as many cells outside the edge as it lies inside.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from diffwave.fluid.line.cells import Cells, Line, OnCells, OnFaces
from diffwave.fluid.line.moving_waterline.pieces import (
    ROUND_OFF,
    OnPieces,
    OnSides,
    Pieces,
    Segments,
    WetPieces,
    cut_sides,
)
from diffwave.fluid.line.resolution import line_of
from diffwave.fluid.setup import Setup
from diffwave.geometry import sections
from diffwave.multibody.afloat import moves_sideways
from diffwave.multibody.hull import Hull
from diffwave.numerics.arrays import (
    Array,
    Scalar,
    Values,
    combine,
    namespace,
    safe_divide,
    safe_sqrt,
    smoothstep,
)

# The squared sines of slopes of 1.5 and 3, between which a side turns from a bottom into a wall.
_STEEP = (9 / 13, 9 / 10)
# The spline gives a piece's own cell at least half of it, and any other cell at most half. A share
# just under that picks the cell in which a contact point lies.
_OWN_SHARE = 0.45


class Sweep(NamedTuple):
    """What the hulls' sides do in each cell as they move."""

    # The volume that a unit speed of each motion frees for the water, per second.
    lift: Float[Array, "cell body dof"]
    walls: OnCells  # the height of steep sides
    climb: OnCells  # the height of undersides
    leaning: OnCells  # the plan area of steep sides that lean back under still water


class Immersion(eqx.Module):
    """The outlines of all hulls, in sides so short that none reaches over more than two cells."""

    sides: Segments  # about their body's centre of gravity
    centres: Float[Array, "body 2"]  # of gravity, at rest
    edges: OnFaces  # of the cells
    # Whether water on a side lies on a deck, and so is counted outside the hull.
    exposed: Bool[Array, " side"]
    at_rest: Pieces | None  # of hulls that only heave, and so are cut once
    owner: tuple[int, ...] = eqx.field(static=True)  # each side's body
    domain: tuple[int, int] = eqx.field(static=True)  # its first and last face
    revolved: bool = eqx.field(static=True)

    @property
    def blended(self) -> bool:
        """Whether hulls move along x, and are shared among the cells by a spline."""
        return self.at_rest is None

    @property
    def _owned(self) -> Bool[np.ndarray, "body side"]:
        return np.equal.outer(np.arange(len(self.centres)), np.array(self.owner, dtype=int))

    def _on_sides(self, values: Float[Array, " body"]) -> OnSides:
        """Each body's value, on each of its sides."""
        return combine(self._owned.astype(values.dtype), values)

    def _centres(self, motion: Float[Array, "body dof"]) -> tuple[OnSides, OnSides]:
        """The centre of gravity of each side's body."""
        surge = motion[:, 0] if self.blended else 0.0
        heave = motion[:, 0 if self.revolved else 1]
        return self._on_sides(self.centres[:, 0] + surge), self._on_sides(
            self.centres[:, 1] + heave
        )

    def place(self, motion: Float[Array, "body dof"]) -> Segments:
        """The sides, for the bodies' motion."""
        (x, z), (x0, z0, x1, z1) = self._centres(motion), self.sides
        if self.blended:
            cos, sin = (self._on_sides(f(motion[:, 2])) for f in (jnp.cos, jnp.sin))
            x0, z0 = cos * x0 + sin * z0, cos * z0 - sin * x0
            x1, z1 = cos * x1 + sin * z1, cos * z1 - sin * x1
        return Segments(x + x0, z + z0, x + x1, z + z1)

    def pieces(self, head: OnCells, motion: Float[Array, "body dof"]) -> WetPieces:
        """Cut each side at the faces, and keep what lies below each cell's head."""
        if self.at_rest is None:
            whole = cut_sides(self.place(motion), self.edges, self.domain)
        else:
            whole = self.at_rest.raised(self._on_sides(motion[:, 0 if self.revolved else 1]))
        return whole.wetted(head, self.revolved)

    def _by_body(self, values: OnPieces) -> Float[Array, " body"]:
        """Sums over each body's pieces."""
        return (self._owned[:, None, None] * values[None]).sum(axis=(1, 2, 3))

    def _by_cell(self, pieces: WetPieces, values: OnPieces) -> OnCells:
        return pieces.by_cell(values, len(self.edges) - 1)

    def _resolved(
        self,
        pieces: WetPieces,
        motion: Float[Array, "body dof"],
        across: OnPieces,
        plan: OnPieces,
        pressure: Callable[[OnPieces], Values] = lambda z: 1.0,
    ) -> list[OnPieces]:
        """The force on each degree of freedom, of a pressure on pieces that show these extents to
        a push along x and to one along z."""
        mean = pieces.mean(lambda x, z: pressure(z))
        if self.revolved:
            return [plan * mean]
        x_g, z_g = (centre[None, None] for centre in self._centres(motion))
        moment = pieces.mean(lambda x, z: pressure(z) * ((z - z_g) * across - (x - x_g) * plan))
        return [across * mean, plan * mean, moment]

    def __call__(
        self, head: OnCells, motion: Float[Array, "body dof"]
    ) -> tuple[OnCells, Float[Array, "body dof"]]:
        """The volume of hull in each cell, and the force on each body over ρg."""
        pieces = self.pieces(head, motion)
        wet = pieces.segments
        forces = self._resolved(pieces, motion, -wet.climb, wet.run, lambda z: pieces.level - z)
        volume = self._by_cell(pieces, forces[0 if self.revolved else 1])
        return volume, jnp.stack([self._by_body(force) for force in forces], axis=1)

    def waterplane(self, head: OnCells, motion: Float[Array, "body dof"]) -> OnCells:
        """The derivative of each cell's volume of hull by its head."""
        pieces = self.pieces(head, motion)
        return self._by_cell(pieces, pieces.segments.run * pieces.mean())

    def _volumes(
        self, head: OnCells, motion: Float[Array, "body dof"], sides: Bool[Array, " side"]
    ) -> OnCells:
        """What some of the sides add to the volume of hull in each cell."""
        pieces = self.pieces(head, motion)
        return self._by_cell(pieces, pieces.segments.run * pieces.depth * sides[None, None])

    def displaced(self, head: OnCells, motion: Float[Array, "body dof"]) -> OnCells:
        """The volume by which the hulls hold each cell's surface below its head."""
        return self._volumes(head, motion, ~self.exposed)

    def on_deck(self, head: OnCells, motion: Float[Array, "body dof"]) -> OnCells:
        """The volume of water on decks and shoulders, by the cell that it is counted in."""
        return 0 * head if self.blended else -self._volumes(head, motion, self.exposed)

    def _lift(
        self, pieces: WetPieces, motion: Float[Array, "body dof"], across: OnPieces, plan: OnPieces
    ) -> Float[Array, "cell body dof"]:
        """The volume that a unit speed of each motion frees in each cell."""
        rates = self._resolved(pieces, motion, across, plan)
        table = [self._by_cell(pieces, x * own[None, None]) for own in self._owned for x in rates]
        return jnp.stack(table, axis=1).reshape(-1, *motion.shape)

    def sweep(self, level: OnCells, motion: Float[Array, "body dof"]) -> Sweep:
        """How the hulls' motion makes room for the water.

        Undersides count up to `level`. Steep sides count only where they are under still water,
        since their dry parts sweep nothing but air.
        """
        sides = self.place(motion)
        slope = safe_divide(sides.climb**2, sides.climb**2 + sides.run**2)  # its sine, squared
        steep = smoothstep((slope - _STEEP[0]) / (_STEEP[1] - _STEEP[0]))[None, None]

        pieces = self.pieces(level, motion)
        run, climb = pieces.segments.run, pieces.segments.climb
        height, under = jnp.abs(climb) * pieces.mean(), run > 0
        walls, rising = self._by_cell(pieces, height * steep), self._by_cell(pieces, height * under)
        lift = self._lift(pieces, motion, -climb * (1 - steep) * under, jnp.maximum(run, 0.0))
        leaning: OnCells = jnp.zeros_like(walls)
        if self.blended:
            pieces = self.pieces(0 * level, motion)
            plan = jnp.minimum(steep * pieces.segments.run, 0.0)
            lift += self._lift(pieces, motion, -steep * pieces.segments.climb, plan)
            leaning = -self._by_cell(pieces, plan * pieces.mean())
        return Sweep(lift, walls, rising, leaning)

    def shut(self, head: OnCells, height: OnCells, motion: Float[Array, "body dof"]) -> OnCells:
        """The plan area that hulls block in each cell, averaged over a `height` above its head.

        A dry deck opens none of it again, since water can reach it only round the hull.
        """
        low, high = self.pieces(head, motion), self.pieces(head + height, motion)
        below, above = (jnp.maximum(p.segments.run, 0.0) * p.depth for p in (low, high))
        drowned = jnp.maximum(-low.segments.run, 0.0) * low.mean() * ~self.exposed[None, None]
        return self._by_cell(low, above - below) / height - self._by_cell(low, drowned)

    def moment(self, head: OnCells, motion: Float[Array, "body dof"]) -> Scalar:
        """∫ z dV over the immersed parts of all hulls."""
        pieces = self.pieces(head, motion)
        return (pieces.segments.run * pieces.mean(lambda x, z: pieces.level**2 - z**2)).sum() / 2

    def load(self, head: OnCells, motion: Float[Array, "body dof"]) -> OnCells:
        """In each cell, the integral of φ − z over the plan of the wet undersides."""
        pieces = self.pieces(head, motion)
        return self._by_cell(pieces, jnp.maximum(pieces.segments.run, 0.0) * pieces.depth)

    def contact(
        self, head: OnCells, motion: Float[Array, "body dof"]
    ) -> tuple[Float[Array, "body 2 2"], Float[Array, " body"]]:
        """Each body's left and right contact points, and its wetted area.

        A contact point is the highest wet point on its side; out of the water it is the keel.
        """
        pieces, sides = self.pieces(head, motion), self.place(motion)
        lines, share = pieces.segments, pieces.mean()
        length = safe_sqrt(lines.run**2 + lines.climb**2)
        wet = (length > 0) & (share > _OWN_SHARE * self.blended)
        points = []
        for own in self._owned:
            lowest = jnp.where(own, sides.z0, np.inf).argmin()
            keel = jnp.stack([sides.x0[lowest], sides.z0[lowest]])
            for sign, (x, z) in ((-1, lines[:2]), (1, lines[2:])):
                facing = wet & (own & (sign * sides.climb > 0))[None, None]
                highest = jnp.where(facing, z, -np.inf).argmax()
                top = jnp.stack([x.ravel()[highest], z.ravel()[highest]])
                points.append(jnp.where(facing.any(), top, keel))
        contact = jnp.array(points).reshape(-1, 2, 2)
        if self.revolved:
            contact = contact[:, 1:] * np.array([[[-1.0, 1.0], [1.0, 1.0]]])
        return contact, self._by_body(length * share)

    def bounds(
        self, motion: Float[Array, "body dof"]
    ) -> tuple[Float[Array, "body 2"], Float[Array, "body 2"]]:
        """Each body's least and greatest x and z."""
        own, points = self._owned[:, None], jnp.stack(self.place(motion)[:2])[None]
        return (
            jnp.where(own, points, np.inf).min(axis=2, initial=np.inf),
            jnp.where(own, points, -np.inf).max(axis=2, initial=-np.inf),
        )


def side_reach(outline: Float[Array, "corner 2"], turns: bool) -> Float[Array, " corner"]:
    """How far along x each side of an outline can reach."""
    start, end = sections.sides(outline)
    extent = namespace(start, end).abs(end - start)
    return extent.sum(axis=1) if turns else extent[:, 0]


def _subdivided(
    outline: Float[Array, "corner 2"], extra: int, turns: bool
) -> Float[Array, "new_corner 2"]:
    """The outline with more corners, evenly spread over whatever can come to lie along x."""
    closed = jnp.concatenate([outline, outline[:1]])
    distance = jnp.pad(jnp.cumsum(side_reach(outline, turns)), (1, 0))
    even = jax.lax.stop_gradient(distance / distance[-1])
    index = jnp.interp((np.arange(extra) + 0.5) / extra, even, jnp.arange(len(closed), dtype=float))
    index = jnp.sort(jnp.concatenate([index, np.arange(len(outline))]))
    side = jnp.minimum(index.astype(int), len(outline) - 1)
    return closed[side] + (index - side)[:, None] * (closed[side + 1] - closed[side])


def _exposed(outline: Float[Array, "corner 2"]) -> Bool[Array, " corner"]:
    """Whether each side faces upwards, with no part of the hull above it."""
    start, end = sections.sides(jax.lax.stop_gradient(outline))
    (x, z), (run, climb) = ((start + end) / 2).T, (end - start).T
    share = safe_divide(x[:, None] - start[None, :, 0], run[None])
    above = (share >= 0) & (share <= 1) & (start[None, :, 1] + share * climb[None] > z[:, None])
    vertical = ROUND_OFF * jnp.finfo(run.dtype).eps * jnp.ptp(x)
    return (run < -vertical) & ~(above & (run > vertical)[None]).any(axis=1)


def mirror_cells(line: Line, revolved: bool) -> Int[np.ndarray, " cell"]:
    """For each cell under a hull, the open one that lies as many cells outside its nearer edge."""
    mirror, spans = np.arange(len(line.x) - 1), list(line.hulls.values())
    ends = [line.domain[0], *np.ravel(spans), line.domain[1]]
    for i, (first, last) in enumerate(spans):
        under = np.arange(first, last)
        left = np.maximum(2 * first - 1 - under, ends[2 * i])
        right = np.minimum(2 * last - 1 - under, ends[2 * i + 3] - 1)
        mirror[under] = np.where((2 * under + 1 < first + last) & (not revolved), left, right)
    return mirror.astype(np.int32)


def make_immersion(case: Setup, hulls: dict[str, Hull], line: Line, cells: Cells) -> Immersion:
    """The outlines of a case's hulls on a line of cells."""
    blended, resolution = moves_sideways(case), line_of(case)
    extra = dict(zip(resolution.order, resolution.outline_corners, strict=True))
    outlines = [_subdivided(hulls[name].rest.outline, extra[name], blended) for name in case.bodies]
    start, end = (
        jnp.concatenate([jnp.zeros((0, 2)), *(sections.sides(points)[i] for points in outlines)])
        for i in (0, 1)
    )
    immersion = Immersion(
        sides=Segments(*start.T, *end.T),
        centres=jnp.array([hulls[name].rest.centre for name in case.bodies]).reshape(-1, 2),
        edges=cells.faces,
        exposed=jnp.concatenate([jnp.zeros(0, bool), *map(_exposed, outlines)]) & (not blended),
        at_rest=None,
        owner=tuple(b for b, points in enumerate(outlines) for _ in range(len(points))),
        domain=cells.domain,
        revolved=case.domain.REVOLVED,
    )
    if blended:
        return immersion
    x, z = (centre[np.array(immersion.owner, dtype=int)] for centre in immersion.centres.T)
    placed = Segments(*(end + at for end, at in zip(immersion.sides, (x, z, x, z), strict=True)))
    pieces = cut_sides(placed, cells.faces)
    outside = jnp.asarray(mirror_cells(line, case.domain.REVOLVED))[pieces.cell]
    pieces = pieces._replace(cell=jnp.where(immersion.exposed[None, None], outside, pieces.cell))
    return dataclasses.replace(immersion, at_rest=pieces)
