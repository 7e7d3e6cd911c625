"""Hull shapes.

A shape is a vertical section in its own frame: x from the body's position and z above the keel.
Around an axis it is the half section with x >= 0. In a basin it is that half section revolved,
unless it is a box or a surface of triangles.
"""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from diffwave.arrays import Array, gauss, namespace, safe_divide, safe_sqrt
from diffwave.case import polygons, schema, solids
from diffwave.case.domain import increasing
from diffwave.case.schema import ANY, NON_NEGATIVE, POSITIVE, Condition, KeyProblem, Numbers, Table
from diffwave.splines import hermite, spline_slopes

_ARC_SEGMENTS = 64  # to half a turn


class Shape(Table):
    """Any hull."""

    DOMAINS: ClassVar[tuple[str, ...]] = ("flume", "axisymmetric", "basin")

    def outline(self) -> Array:
        """The section's corners, anticlockwise, as (n, 2)."""
        raise NotImplementedError

    def panels(self) -> solids.Panels:
        """The surface that the hull has in a basin."""
        return solids.revolve(self.outline())

    def top(self) -> Array:
        """The height of the highest point above the keel."""
        return self.outline()[:, 1].max()


class WallSided(Shape):
    """A bottom between two vertical walls that rise to a flat deck."""

    def span(self) -> tuple[Array, Array]:
        """Where the walls stand. Around an axis the first is the axis."""
        raise NotImplementedError

    def deck(self) -> Array:
        """The deck's height above the keel."""
        raise NotImplementedError

    def bottom(self, t: Array) -> Array:
        """The bottom's height above the keel, a share t of the way between the walls."""
        raise NotImplementedError

    def quadrature(self) -> tuple[Array, Array]:
        """Points t and weights that integrate smooth functions of the bottom over [0, 1]."""
        return gauss(16)

    def implied(self, key: str) -> Array:
        return {"height": self.deck(), "corner_radius": 0.0}.get(key)

    def outline(self) -> Array:
        xp = namespace(self)
        left, right = self.span()
        t = self._stations()
        x = xp.concatenate([left + (right - left) * t, xp.stack([right, left])])
        return xp.stack([x, xp.concatenate([self.bottom(t), self.deck() * xp.ones(2)])], axis=1)

    def _stations(self) -> Array:
        return np.linspace(0.0, 1.0, _ARC_SEGMENTS + 1)


def _bilge(distance: Array, radius: Array) -> Array:
    """The rise of a rounded corner at a distance from its wall."""
    xp = namespace(distance, radius)
    inside = xp.where(distance < radius, distance, radius)
    return xp.where(distance < radius, radius - safe_sqrt(inside * (2 * radius - inside)), 0.0)


def _bilge_quadrature(share: Array) -> tuple[Array, Array]:
    """Points and weights over a corner that takes this share of the span, in its own angle."""
    angle, weight = (np.pi / 2 * part for part in gauss(8))
    return share * (1 - np.cos(angle)), share * np.sin(angle) * weight


_QUARTER = 1 - np.cos(np.linspace(0, np.pi / 2, 17))


class Box(WallSided):
    """A rectangle, with its two lower corners rounded if `corner_radius` is given.

    In a basin it extends over `breadth` along y.
    """

    KIND = "box"
    DOMAINS = ("flume", "basin")

    width: Array = schema.number(POSITIVE)
    height: Array = schema.number(POSITIVE)
    corner_radius: Array = schema.number(NON_NEGATIVE, None)
    breadth: Array = schema.number(POSITIVE, None)

    def panels(self) -> solids.Panels:
        return solids.extrude(self.outline(), self.breadth)

    def span(self) -> tuple[Array, Array]:
        return -self.width / 2, self.width / 2

    def deck(self) -> Array:
        return self.height

    def bottom(self, t: Array) -> Array:
        xp = namespace(self, t)
        if self.corner_radius is None:
            return xp.zeros_like(t)
        return _bilge(self.width * xp.minimum(t, 1 - t), self.corner_radius)

    def quadrature(self) -> tuple[Array, Array]:
        t, weight = gauss(8)
        if self.corner_radius is None:
            return t, weight
        xp, share = namespace(self), self.corner_radius / self.width
        near, part = _bilge_quadrature(share)
        flat = 1 - 2 * share
        return (
            xp.concatenate([near, share + flat * t, 1 - near[::-1]]),
            xp.concatenate([part, flat * weight, part[::-1]]),
        )

    def _stations(self) -> Array:
        if self.corner_radius is None:
            return np.array([0.0, 1.0])
        near = self.corner_radius / self.width * _QUARTER
        return namespace(self).concatenate([near, 1 - near[::-1]])

    def conditions(self) -> Iterator[Condition]:
        yield from _corner_fits(self.corner_radius, self.width / 2, self.height)


class Cylinder(WallSided):
    """An upright cylinder, with its lower edge rounded if `corner_radius` is given."""

    KIND = "cylinder"
    DOMAINS = ("axisymmetric", "basin")

    radius: Array = schema.number(POSITIVE)
    height: Array = schema.number(POSITIVE)
    corner_radius: Array = schema.number(NON_NEGATIVE, None)

    def span(self) -> tuple[Array, Array]:
        return 0 * self.radius, self.radius

    def deck(self) -> Array:
        return self.height

    def bottom(self, t: Array) -> Array:
        if self.corner_radius is None:
            return namespace(self, t).zeros_like(t)
        return _bilge(self.radius * (1 - t), self.corner_radius)

    def quadrature(self) -> tuple[Array, Array]:
        t, weight = gauss(8)
        if self.corner_radius is None:
            return t, weight
        xp, share = namespace(self), self.corner_radius / self.radius
        near, part = _bilge_quadrature(share)
        flat = 1 - (1 - 1e-12) * share  # Keeps the points off the axis on a full hemisphere.
        return (
            xp.concatenate([flat * t, 1 - near[::-1]]),
            xp.concatenate([flat * weight, part[::-1]]),
        )

    def _stations(self) -> Array:
        if self.corner_radius is None:
            return np.array([0.0, 1.0])
        near = self.corner_radius / self.radius * _QUARTER
        return namespace(self).concatenate([np.zeros(1), 1 - near[::-1]])

    def conditions(self) -> Iterator[Condition]:
        yield from _corner_fits(self.corner_radius, self.radius, self.height)


def _corner_fits(radius: Array, half_width: Array, height: Array) -> Iterator[Condition]:
    if radius is not None:
        yield Condition(
            (radius <= half_width) & (radius <= height),
            "corner_radius",
            lambda: f"does not fit the hull; make it at most {min(half_width, height):g} m.",
        )


class Arc(WallSided):
    """The paper's hull: vertical walls on a circular bottom of the given `radius`."""

    KIND = "arc"
    DOMAINS = ("flume",)

    width: Array = schema.number(POSITIVE)
    height: Array = schema.number(POSITIVE)
    radius: Array = schema.number(POSITIVE)

    def span(self) -> tuple[Array, Array]:
        return -self.width / 2, self.width / 2

    def deck(self) -> Array:
        return self.height

    def bottom(self, t: Array) -> Array:
        return self.radius - safe_sqrt(self.radius**2 - (self.width * (t - 0.5)) ** 2)

    def quadrature(self) -> tuple[Array, Array]:
        t, weight = gauss(20)  # In an angle, since the arc may be a whole half circle.
        return (1 - np.cos(np.pi * t)) / 2, np.pi / 2 * np.sin(np.pi * t) * weight

    def _stations(self) -> Array:
        return (1 - np.cos(np.pi * super()._stations())) / 2

    def conditions(self) -> Iterator[Condition]:
        yield Condition(
            2 * self.radius >= self.width,
            "radius",
            lambda: f"the arc cannot span the hull; make it at least {self.width / 2:g} m.",
        )
        rise = self.bottom(np.array(0.0))
        yield Condition(
            self.height >= rise,
            "height",
            lambda: f"the deck is below the ends of the arc; make it at least {rise:g} m.",
        )


class Profile(WallSided):
    """A cubic spline through `points`, with vertical walls from its ends up to the deck.

    The points are [x, z], or [r, z] from r = 0 around an axis, with z from any datum: the keel is
    the spline's lowest point. Without a `height` the deck is one span above the higher end.
    """

    KIND = "profile"

    points: Array = schema.pairs("[x, z]")
    height: Array = schema.number(POSITIVE, None)

    def span(self) -> tuple[Array, Array]:
        return self.points[0, 0], self.points[-1, 0]

    def deck(self) -> Array:
        if self.height is not None:
            return self.height
        left, right = self.span()
        return self.bottom(np.array([0.0, 1.0])).max() + right - left

    def bottom(self, t: Array) -> Array:
        xp = namespace(self, t)
        x, z = self.points.T
        slope = spline_slopes(x, z)
        # The lowest point is a knot, or a root of the quadratic slope of some piece.
        h = xp.diff(x)
        chord = xp.diff(z) / h
        a, b = 3 * chord - 2 * slope[:-1] - slope[1:], slope[:-1] + slope[1:] - 2 * chord
        root = safe_divide(-slope[:-1], a + safe_sqrt(a**2 - 3 * b * slope[:-1]))
        candidates = xp.concatenate([x, x[:-1] + h * xp.clip(root, 0.0, 1.0)])
        keel = hermite(x, z, slope, candidates)[0].min()
        return hermite(x, z, slope, x[0] + (x[-1] - x[0]) * t)[0] - keel

    def quadrature(self) -> tuple[Array, Array]:
        x = self.points[:, 0]
        knots = (x - x[0]) / (x[-1] - x[0])
        t, weight = gauss(max(3, 16 // (len(x) - 1)))
        h = (knots[1:] - knots[:-1])[:, None]
        return (knots[:-1, None] + h * t).reshape(-1), (h * weight).reshape(-1)

    def check(self) -> None:
        if len(self.points) < 2:
            raise KeyProblem("points", "give at least two [x, z] pairs.")

    def conditions(self) -> Iterator[Condition]:
        yield increasing(self.points[:, 0], "points", hint=", or use a polygon")
        highest = self.bottom(self._stations()).max()
        yield Condition(
            self.deck() >= highest * (1 - 1e-9),
            "height",
            lambda: (
                f"the deck is below the profile; make it at least {highest:.6g} m, "
                "or use a polygon if the spline overshoots its points."
            ),
        )


class Circle(Shape):
    """A circular section: a log lying across the flume."""

    KIND = "circle"
    DOMAINS = ("flume",)

    radius: Array = schema.number(POSITIVE)

    def outline(self) -> Array:
        step = np.pi / _ARC_SEGMENTS
        angle = step * np.arange(2 * _ARC_SEGMENTS)
        reach = np.sqrt(step / np.sin(step))  # Gives every sector its true area.
        return self.radius * np.stack([reach * np.sin(angle), 1 - reach * np.cos(angle)], axis=1)


class Sphere(Shape):
    """A sphere."""

    KIND = "sphere"
    DOMAINS = ("axisymmetric", "basin")

    radius: Array = schema.number(POSITIVE)

    def outline(self) -> Array:
        angle = np.linspace(0.0, np.pi, _ARC_SEGMENTS + 1)
        reach = np.cos(angle[1] / 2) ** (-2 / 3)  # Gives every sector its true volume.
        r = reach * np.sin(np.minimum(angle, np.pi - angle))
        return self.radius * np.stack([r, 1 - reach * np.cos(angle)], axis=1)


class Wedge(Shape):
    """A triangle with its apex down, `width` across at the deck."""

    KIND = "wedge"
    DOMAINS = ("flume",)

    width: Array = schema.number(POSITIVE)
    height: Array = schema.number(POSITIVE)

    def outline(self) -> Array:
        size = namespace(self).stack([self.width, self.height])
        return size * np.array([[0.0, 0.0], [0.5, 1.0], [-0.5, 1.0]])


class Cone(Shape):
    """A cone with its apex down and the given `radius` at the deck."""

    KIND = "cone"
    DOMAINS = ("axisymmetric", "basin")

    radius: Array = schema.number(POSITIVE)
    height: Array = schema.number(POSITIVE)

    def outline(self) -> Array:
        size = namespace(self).stack([self.radius, self.height])
        return size * np.array([[0.0, 0.0], [1.0, 1.0], [0.0, 1.0]])


class Polygon(Shape):
    """Straight sides through `points`, in either order and with z from any datum."""

    KIND = "polygon"

    points: Array = schema.pairs("[x, z]")

    def outline(self) -> Array:
        xp = namespace(self)
        points = self.points - self.points[:, 1].min() * np.array([0.0, 1.0])
        return xp.where(polygons.area(points) > 0, points, points[::-1])

    def check(self) -> None:
        if len(self.points) < 3:
            raise KeyProblem("points", "give at least three [x, z] corners.")

    def conditions(self) -> Iterator[Condition]:
        yield Condition(
            (polygons.area(self.points) != 0) & ~polygons.crosses_itself(self.points),
            "points",
            lambda: "the sides cross or enclose nothing; list the corners in order round the hull.",
        )


class Stl(Shape):
    """A closed surface of `triangles`, with z from any datum, times one `scale` or three."""

    KIND = "stl"
    DOMAINS = ("basin",)

    triangles: Array = schema.field(Numbers(ANY, ((None, 3, 3),), "triangles of [x, y, z] corners"))
    scale: Array = schema.field(Numbers(POSITIVE, ((), (3,)), "one or three factors"), 1.0)

    def panels(self) -> solids.Panels:
        xp, corners = namespace(self), self.triangles
        corners = xp.where(solids.volumes(corners).sum() > 0, corners, corners[:, ::-1])
        # A panel collapses at the corner opposite the shortest side, so that slivers cut well.
        opposite = ((xp.roll(corners, 1, axis=1) - xp.roll(corners, -1, axis=1)) ** 2).sum(axis=-1)
        order = (opposite.argmin(axis=1)[:, None] + np.array([[0, 1, 2, 0]])) % 3
        corners = xp.take_along_axis(corners, order[..., None], axis=1)
        corners = corners * xp.reshape(self.scale, (1, 1, -1))
        return solids.Panels(corners - corners[..., 2].min() * np.array([[[0.0, 0.0, 1.0]]]))

    def outline(self) -> Array:
        """The silhouette seen along y, with its hollows filled. It is for drawing only."""
        from scipy.spatial import ConvexHull

        points = np.asarray(self.panels().corners)[..., ::2].reshape(-1, 2)
        return points[ConvexHull(points).vertices]

    def top(self) -> Array:
        return self.panels().corners[..., 2].max()

    def check(self) -> None:
        if len(self.triangles) < 4:
            raise KeyProblem("triangles", "give at least four, which enclose the hull.")

    def conditions(self) -> Iterator[Condition]:
        areas = solids.area_vectors(self.triangles)
        volumes = solids.volumes(self.triangles - self.triangles[:1, :1])
        yield Condition(
            (abs(areas.sum(axis=0)).max() < 1e-4 * abs(areas).sum())
            & (abs(volumes - volumes.mean()).max() < 1e-4 * abs(volumes.mean())),
            "triangles",
            lambda: "they enclose no volume, or face different ways; close the hull, deck and all.",
        )


SHAPES = (Box, Arc, Profile, Circle, Wedge, Polygon, Cylinder, Sphere, Cone, Stl)
