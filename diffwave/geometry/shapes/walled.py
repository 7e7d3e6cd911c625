"""Hulls with vertical walls, whose waterline stays in place as they heave."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np
from jaxtyping import Float

from diffwave import schema
from diffwave.geometry import surfaces
from diffwave.geometry.shapes.shape import ARC_SEGMENTS, Shape
from diffwave.numerics.arrays import (
    Array,
    Evaluated,
    Numeric,
    Scalar,
    gauss,
    namespace,
    safe_divide,
    safe_sqrt,
    traced_once,
)
from diffwave.numerics.splines import hermite, spline_slopes
from diffwave.schema import NON_NEGATIVE, POSITIVE, Condition, KeyProblem, increasing

# Gauss points across a bottom. More integrate the flow under a hull that is near the bed better,
# but are paid for at every step.
_POINTS = 16  # for any smooth bottom; a profile shares them among its pieces
_FEWEST_POINTS = 3  # on each piece of a profile
_BILGE_POINTS = 8  # on a flat bottom, and on each rounded corner
_ARC_POINTS = 20
_BILGE_SEGMENTS = ARC_SEGMENTS // 4  # straight sides of the outline round each corner
_ROUND_OFF = 1e-9  # of its height, by which a profile may rise above its deck


class WallSided(Shape):
    """A bottom between two vertical walls that rise to a flat deck."""

    def span(self) -> tuple[Scalar, Scalar]:
        """Where the walls stand. Around an axis the first is the axis."""
        raise NotImplementedError

    def deck(self) -> Scalar:
        """The deck's height above the keel."""
        raise NotImplementedError

    def bottom(self, t: Numeric) -> Evaluated:
        """The bottom's height above the keel, a share t of the way between the walls."""
        raise NotImplementedError

    def quadrature(self) -> tuple[Float[Array, " point"], Float[Array, " point"]]:
        """Points t and weights that integrate smooth functions of the bottom over [0, 1]."""
        return gauss(_POINTS)

    def implied(self, key: str) -> Scalar | None:
        return {"height": self.deck(), "corner_radius": 0.0}.get(key)

    def outline(self) -> Float[Array, "corner 2"]:
        xp = namespace(self)
        left, right = self.span()
        t = self._stations()
        x = xp.concatenate([left + (right - left) * t, xp.stack([right, left])])
        return xp.stack([x, xp.concatenate([self.bottom(t), self.deck() * xp.ones(2)])], axis=1)

    def _stations(self) -> Float[Array, " point"]:
        """The shares t at which the outline has a corner on the bottom."""
        return np.linspace(0.0, 1.0, ARC_SEGMENTS + 1)


class _Bilged(WallSided):
    """A flat bottom, which is rounded where it meets a wall if `corner_radius` is given."""

    WALLS: ClassVar[int]

    height: Float[Array, ""] = schema.number(POSITIVE)
    corner_radius: Float[Array, ""] | None = schema.number(NON_NEGATIVE, None)

    def _across(self) -> Scalar:
        left, right = self.span()
        return right - left

    def deck(self) -> Scalar:
        return self.height

    def bottom(self, t: Numeric) -> Evaluated:
        xp, radius = namespace(self, t), self.corner_radius
        if radius is None:
            return xp.zeros_like(t)
        distance = self._across() * (xp.minimum(t, 1 - t) if self.WALLS == 2 else 1 - t)
        inside = xp.where(distance < radius, distance, radius)
        return xp.where(distance < radius, radius - safe_sqrt(inside * (2 * radius - inside)), 0.0)

    def quadrature(self) -> tuple[Float[Array, " point"], Float[Array, " point"]]:
        t, weight = gauss(_BILGE_POINTS)
        if self.corner_radius is None:
            return t, weight
        xp, share, angle = namespace(self), self.corner_radius / self._across(), np.pi / 2 * t
        near, part = share * (1 - np.cos(angle)), share * np.sin(angle) * np.pi / 2 * weight
        flat = 1 - (self.WALLS - 1e-12) * share  # Keeps the points off the axis of a hemisphere.
        points = [near, share * (self.WALLS - 1) + flat * t, 1 - near[::-1]]
        weights, first = [part, flat * weight, part[::-1]], 2 - self.WALLS
        return xp.concatenate(points[first:]), xp.concatenate(weights[first:])

    def _stations(self) -> Float[Array, " point"]:
        if self.corner_radius is None:
            return np.array([0.0, 1.0])
        angle = np.linspace(0, np.pi / 2, _BILGE_SEGMENTS + 1)
        near = self.corner_radius / self._across() * (1 - np.cos(angle))
        return namespace(self).concatenate([near if self.WALLS == 2 else near[:1], 1 - near[::-1]])

    def conditions(self) -> Iterator[Condition]:
        if self.corner_radius is not None:
            most = namespace(self).minimum(self._across() / self.WALLS, self.height)
            yield Condition(
                self.corner_radius <= most,
                "corner_radius",
                lambda: f"does not fit the hull; make it at most {most:g} m.",
            )


class Box(_Bilged):
    """A rectangle. In a basin it extends over `breadth` along y."""

    KIND = "box"
    DOMAINS = ("flume", "basin", "open-sea")
    REVOLVED = False
    WALLS = 2

    width: Float[Array, ""] = schema.number(POSITIVE)
    breadth: Float[Array, ""] | None = schema.number(POSITIVE, None)

    def span(self) -> tuple[Scalar, Scalar]:
        return -self.width / 2, self.width / 2

    def panels(self) -> surfaces.Panels:
        assert self.breadth is not None  # A case in a basin requires it.
        return surfaces.extrude(self.outline(), self.breadth)


class Cylinder(_Bilged):
    """An upright cylinder."""

    KIND = "cylinder"
    DOMAINS = ("axisymmetric", "basin", "open-sea")
    WALLS = 1

    radius: Float[Array, ""] = schema.number(POSITIVE)

    def span(self) -> tuple[Scalar, Scalar]:
        return 0 * self.radius, self.radius


class Arc(WallSided):
    """The paper's hull: vertical walls on a circular bottom of the given `radius`."""

    KIND = "arc"
    DOMAINS = ("flume",)

    width: Float[Array, ""] = schema.number(POSITIVE)
    height: Float[Array, ""] = schema.number(POSITIVE)
    radius: Float[Array, ""] = schema.number(POSITIVE)

    def span(self) -> tuple[Scalar, Scalar]:
        return -self.width / 2, self.width / 2

    def deck(self) -> Scalar:
        return self.height

    def bottom(self, t: Numeric) -> Evaluated:
        return self.radius - safe_sqrt(self.radius**2 - (self.width * (t - 0.5)) ** 2)

    def quadrature(self) -> tuple[Float[Array, " point"], Float[Array, " point"]]:
        t, weight = gauss(_ARC_POINTS)  # In an angle, since the arc may be a whole half circle.
        return (1 - np.cos(np.pi * t)) / 2, np.pi / 2 * np.sin(np.pi * t) * weight

    def _stations(self) -> Float[Array, " point"]:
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


@traced_once
def _above_keel(points: Float[Array, "knot 2"], t: Numeric) -> Evaluated:
    """The height of a spline over its lowest point, a share t of the way along it."""
    xp, x, z = namespace(points, t), points[:, 0], points[:, 1]
    slope = spline_slopes(x, z)
    # The lowest point is a knot, or a root of the quadratic slope of some piece.
    h, first = xp.diff(x), slope[:-1]
    chord = xp.diff(z) / h
    a, b = 3 * chord - 2 * first - slope[1:], first + slope[1:] - 2 * chord
    root = xp.clip(safe_divide(-first, a + safe_sqrt(a**2 - 3 * b * first)), 0.0, 1.0)
    keel = xp.concatenate([z, z[:-1] + h * root * (first + root * (a + root * b))]).min()
    return hermite(x, z, slope, x[0] + (x[-1] - x[0]) * t)[0] - keel


class Profile(WallSided):
    """A cubic spline through `points`, with vertical walls from its ends up to the deck.

    The points are [x, z], or [r, z] from r = 0 around an axis, with z from any datum: the keel is
    the spline's lowest point. Without a `height` the deck is one span above the higher end.
    """

    KIND = "profile"

    points: Float[Array, "knot 2"] = schema.pairs("[x, z]")
    height: Float[Array, ""] | None = schema.number(POSITIVE, None)

    def span(self) -> tuple[Scalar, Scalar]:
        return self.points[0, 0], self.points[-1, 0]

    def deck(self) -> Scalar:
        if self.height is not None:
            return self.height
        left, right = self.span()
        return self.bottom(np.array([0.0, 1.0])).max() + right - left

    def bottom(self, t: Numeric) -> Evaluated:
        return _above_keel(self.points, t)

    def quadrature(self) -> tuple[Float[Array, " point"], Float[Array, " point"]]:
        x = self.points[:, 0]
        knots = (x - x[0]) / (x[-1] - x[0])
        t, weight = gauss(max(_FEWEST_POINTS, _POINTS // (len(x) - 1)))
        h = (knots[1:] - knots[:-1])[:, None]
        return (knots[:-1, None] + h * t).reshape(-1), (h * weight).reshape(-1)

    def check(self) -> None:
        if len(self.points) < 2:
            raise KeyProblem("points", "give at least two [x, z] pairs.")

    def conditions(self) -> Iterator[Condition]:
        yield increasing(self.points[:, 0], "points", hint=", or use a polygon")
        highest = self.bottom(self._stations()).max()
        yield Condition(
            self.deck() >= highest * (1 - _ROUND_OFF),
            "height",
            lambda: (
                f"the deck is below the profile; make it at least {highest:.6g} m, "
                "or use a polygon if the spline overshoots its points."
            ),
        )
