"""A body at rest in still water, and the moment that rights it."""

from typing import NamedTuple

import numpy as np

from diffwave.arrays import Array, iterate, namespace, safe_divide
from diffwave.case import polygons
from diffwave.case.body import Body
from diffwave.case.domain import Domain, Water
from diffwave.case.shapes import WallSided


class Equilibrium(NamedTuple):
    """A body's mass properties and rest position."""

    mass: Array
    inertia: Array  # in pitch, about the centre of gravity
    draft: Array  # of the lowest point
    trim: Array
    gravity: Array  # the centre of gravity in the hull's frame
    centre: Array  # and in the domain's
    outline: Array  # about the centre of gravity, trimmed
    capacity: Array  # the greatest mass that would float

    def immersed(self, revolved: bool) -> polygons.Immersed:
        """The part under still water, in coordinates about the centre of gravity."""
        return polygons.immersed(self.outline, -self.centre[1], revolved)

    def locate(self, point: Array) -> Array:
        """A point of the hull's frame, as its offset at rest from the centre of gravity."""
        return polygons.rotate(point - self.gravity, self.trim)


def equilibrium(body: Body, domain: Domain, water: Water, *, smooth: bool = False) -> Equilibrium:
    """Float the body. It trims only if it is free to pitch.

    With `smooth`, a wall-sided hull's volume is that of its true curve rather than its outline.
    """
    xp, revolved = namespace(body, water), domain.REVOLVED
    points = body.shape.outline()
    whole = polygons.immersed(points, points[:, 1].max() + 1.0, revolved)
    gravity = xp.stack(
        [
            whole.centre[0] if body.gravity_offset is None else body.gravity_offset,
            whole.centre[1] if body.gravity_height is None else body.gravity_height,
        ]
    )
    if smooth and isinstance(body.shape, WallSided):
        plan, hollow = _wall_sided_volume(body.shape, domain)
        draft = body.draft if body.mass is None else (body.mass / water.density + hollow) / plan
        volume, capacity = plan * draft - hollow, plan * body.shape.deck() - hollow
    elif body.mass is None:
        draft, capacity = body.draft, whole.volume
        volume = polygons.immersed(points, draft, revolved).volume
    else:
        volume, capacity = body.mass / water.density, whole.volume
        draft = level_holding(points, volume, revolved)

    outline, trim, height = points - gravity, xp.zeros(()), gravity[1] - draft
    if "pitch" in body.free and not smooth:
        trim = _balancing_trim(outline, volume)
        outline = polygons.rotate(outline, trim)
        height = -level_holding(outline, volume)
        draft = points[:, 1].min() - outline[:, 1].min() - height

    if body.gyration_radius is None:
        gyration = polygons.polar_moment(points - whole.centre) / polygons.area(points)
    else:
        gyration = body.gyration_radius**2
    mass = water.density * volume
    centre = xp.stack([body.position + gravity[0], height])
    return Equilibrium(
        mass, mass * gyration, draft, trim, gravity, centre, outline, water.density * capacity
    )


def _wall_sided_volume(shape: WallSided, domain: Domain) -> tuple[Array, Array]:
    """The plan area, and the volume between the bottom and the level of the keel."""
    left, right = shape.span()
    t, weight = shape.quadrature()
    area = (right - left) * weight * domain.width_at(left + (right - left) * t)
    return domain.area_to(right) - domain.area_to(left), (area * shape.bottom(t)).sum()


def level_holding(points: Array, volume: Array, revolved: bool = False) -> Array:
    """The level below which a hull has the given volume."""
    xp = namespace(points, volume)

    def halve(bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = sum(bracket) / 2
        short = polygons.immersed(points, middle, revolved).volume < volume
        return xp.where(short, middle, bracket[0]), xp.where(short, bracket[1], middle)

    def newton(level: Array) -> Array:
        part = polygons.immersed(points, level, revolved)
        afloat = part.waterplane[0] * xp.ptp(points[:, 1]) > 1e-9 * volume
        return level + safe_divide(volume - part.volume, xp.where(afloat, part.waterplane[0], 0.0))

    level = sum(iterate(halve, (points[:, 1].min(), points[:, 1].max()), 18, xp)) / 2
    # Two last steps at the root give it its first and second derivatives.
    return newton(newton(iterate(newton, level, 1, xp)))


def righting(outline: Array, volume: Array, angle: Array) -> tuple[Array, Array]:
    """The righting arm GZ at an angle of pitch, and its slope, the metacentric height GM."""
    turned = polygons.rotate(outline, angle)
    part = polygons.immersed(turned, level_holding(turned, volume))
    area, first, second = part.waterplane
    return part.centre[0], part.centre[1] + (second - safe_divide(first**2, area)) / volume


def _balancing_trim(outline: Array, volume: Array) -> Array:
    """The angle that a body released upright turns to; 0 if it balances there, even unstably."""
    xp, size = namespace(outline, volume), abs(outline).max()

    def descend(angle: Array) -> Array:
        arm, height = righting(outline, volume, angle)
        arm = xp.where(abs(arm) > 1e3 * np.finfo(arm.dtype).eps * size, arm, 0.0)
        return angle - xp.clip(arm / xp.maximum(height, 1e-3 * size), -0.15, 0.15)

    angle = iterate(descend, xp.zeros(()), 28, xp)
    arm, height = righting(outline, volume, angle)
    return angle - safe_divide(arm, xp.where(abs(height) > 1e-9 * size, height, 0.0))
