"""The water and the hulls, seen from the side."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float
from matplotlib.figure import Figure

from diffwave.case.case import Case
from diffwave.geometry import sections
from diffwave.multibody.flotation import Flotation
from diffwave.plot.film import Film, Frames
from diffwave.plot.style import (
    BED,
    EDGE,
    HULL,
    LINE,
    MARK,
    SURFACE,
    WATER,
    panels,
    scale_in_words,
    stretch_for,
)
from diffwave.simulation.result import Result

_PANEL = 4.9, 1.5  # inches


def outlines(
    rests: Sequence[Flotation], pose: Float[np.ndarray, "body 6"], *, revolved: bool
) -> list[Float[np.ndarray, "_corner 2"]]:
    """Each hull's corners. Round an axis they are those of both its halves."""
    placed = []
    for rest, motion in zip(rests, pose, strict=True):
        points = sections.rotate(rest.outline, motion[4]) + rest.centre + motion[[0, 2]]
        if revolved:
            points = np.roll(points, -np.lexsort(points.T[::-1])[0], axis=0)
            if points[0, 0] > 1e-9 * points[:, 0].max():  # A ring's halves lie apart.
                points = np.concatenate([points, points[:1]])
            points = np.concatenate([points, points[::-1] * [-1, 1]])
        placed.append(np.asarray(points))
    return placed


class Scene(Frames):
    """Draws any snapshot of a result, always on the same axes' limits."""

    def __init__(self, case: Case, result: Result) -> None:
        super().__init__(case, result)
        self.revolved = case.domain.REVOLVED
        self.x = self.both_sides(self.shots.x, -1)
        self.limits = self.x[0], self.x[-1]
        ends = (case.domain.ends[1],) * 2 if self.revolved else case.domain.ends
        self.walls = [x for x, end in zip(self.limits, ends, strict=True) if end == "wall"]
        some = self.frames[:: 1 + len(self.frames) // 200]
        corners = [c for frame in some for c in self.outlines(frame)]
        levels = np.concatenate(
            [self.shots.elevation[self.frames].ravel(), *(c[:, 1] for c in corners), [0.0]]
        )
        deepest, span = float(self.shots.depth.max()), max(np.ptp(levels), 1e-6)
        low = -1.05 * deepest if levels.min() - 1.6 * span < -deepest else levels.min() - 0.3 * span
        self.heights = low, levels.max() + 0.15 * span
        if corners:  # A small hull in a long domain would be a speck.
            every = np.concatenate(corners)[:, 0]
            reach = 7 * max(np.ptp(c[:, 0]) for c in corners)
            self.limits = max(self.x[0], every.min() - reach), min(self.x[-1], every.max() + reach)

    def fit(self, shape: float) -> str:
        """Fill axes so many times as wide as high, with a round stretch. Returns it in words."""
        width, height = np.ptp(self.limits), np.ptp(self.heights)
        stretch = stretch_for(width, height, shape)
        width, middle = max(width, height * stretch * shape), np.mean(self.limits)
        spare = width / shape / stretch - height
        self.limits = middle - width / 2, middle + width / 2
        below = np.clip(self.heights[0] + 1.05 * self.shots.depth.max(), 0.0, spare)
        self.heights = self.heights[0] - below, self.heights[1] + spare - below
        return scale_in_words(stretch)

    def both_sides(self, values: Any, sign: int = 1) -> Float[np.ndarray, " cell"]:
        """Round an axis, the values with their mirror image."""
        return np.concatenate([sign * values[::-1], values]) if self.revolved else values

    def outlines(self, frame: int) -> list[Float[np.ndarray, "_corner 2"]]:
        """Each hull's corners."""
        return outlines(self.rests, self.pose(frame), revolved=self.revolved)

    def frame_axes(self, ax: Any, frame: int) -> None:
        """The limits and labels."""
        ax.set(xlim=self.limits, ylim=self.heights, ylabel="z [m]")
        ax.set_title(self.caption(frame), fontsize="medium", y=1.0)

    def paint(self, ax: Any, frame: int) -> list[Any]:
        """Add the bed, the water, the hulls, their lines and their contact points; return them."""
        bed = -self.both_sides(self.shots.depth)
        surface = self.both_sides(self.shots.elevation[frame])
        artists = [
            ax.fill_between(self.x, bed, surface, color=WATER, linewidth=0),
            ax.fill_between(self.x, 1.1 * bed.min(), bed, color=BED, linewidth=0),
            *ax.plot(self.x, surface, color=SURFACE, linewidth=1.2),
        ]
        artists += [ax.axvline(x, color="black", linewidth=3) for x in self.walls]
        for line in self.rigging.lines(self.pose(frame)):
            artists += ax.plot(*line.points[:, ::2].T, color=LINE, linewidth=0.8)
        for points in self.outlines(frame):
            artists += ax.fill(*points.T, facecolor=HULL, edgecolor=EDGE, linewidth=0.8, zorder=3)
        assert self.result.contact_points is not None
        contact = self.result.contact_points[self.row(frame)].reshape(-1, 2)
        return [*artists, *ax.plot(*contact.T, "o", color=MARK, markersize=3, zorder=4)]

    def draw(self, ax: Any, frame: int) -> None:
        """One snapshot, whole."""
        self.paint(ax, frame)
        self.frame_axes(ax, frame)


def snapshots(case: Case, result: Result, count: int = 6) -> Figure:
    """A few instants of the run."""
    scene = Scene(case, result)
    frames, scale = scene.spread(count), scene.fit(_PANEL[0] / _PANEL[1])
    figure, axes = panels(-(-len(frames) // 2), 2, _PANEL, (0.8, 0.3, 0.55, 0.65), (0.4, 0.35))
    for ax, frame in zip(axes, frames, strict=False):
        scene.draw(ax, frame)
        ax.set_xlabel("x [m]")
    scene.label(figure, axes, len(frames), count, f"From the side, {scale}.")
    return figure


def animation(case: Case, result: Result, most: int | None = None) -> Film:
    """Every snapshot in turn, or the `most` that are playable, above the pressure on the hulls."""
    scene = Scene(case, result)
    frames, pressure = scene.in_turn(case, most), scene.shots.pressure / 1e3
    ratios: dict[str, Any] = {"height_ratios": [2, 1]} if result.bodies else {}
    size, margins = (7.0, 1.65 if ratios else 2.2), (1.0, 0.2, 0.55, 0.4)
    figure, axes = panels(1 + bool(ratios), 1, size, margins, sharex=True, **ratios)
    scale = scene.fit(7.0 / 2.2)
    scene.frame_axes(axes[0], frames[0])
    axes[-1].set_xlabel("x [m]")
    if result.bodies:
        low, high = pressure[frames].min(), max(pressure[frames].max(), 1e-9)
        axes[1].set(ylim=(low, 1.05 * high), ylabel="Hull pressure\n[kPa]")
    film, unit = Film(figure, axes[0]), "m²" if scene.revolved else "m²/m"
    assert result.wetted_area is not None
    for frame in frames:
        caption, artists = scene.caption(frame), scene.paint(axes[0], frame)
        if result.bodies:
            load = scene.both_sides(pressure[frame])
            artists.append(axes[1].fill_between(scene.x, load, color=HULL, step="mid", lw=0))
            caption += f", wetted area {result.wetted_area[scene.row(frame)].sum():.4g} {unit}"
        film.shoot(f"{caption}; {scale}", artists)
    return film
