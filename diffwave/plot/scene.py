"""The water and the hulls, seen from the side."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from diffwave.case import polygons
from diffwave.case.case import Case
from diffwave.plot.style import BED, HULL, SURFACE, WATER, panels
from diffwave.result import Result


class Scene:
    """Draws any snapshot of a result, always on the same axes' limits."""

    def __init__(self, case: Case, result: Result) -> None:
        assert result.snapshots is not None
        self.result, self.shots, self.revolved = result, result.snapshots, case.domain.REVOLVED
        hulls = case.hulls()
        self.rests = [hulls[name].rest for name in result.bodies]
        self.frames = np.flatnonzero(np.isfinite(self.shots.elevation).all(axis=1)).tolist()
        self.x = self.both_sides(self.shots.x, -1)
        self.limits = self.x[0], self.x[-1]
        corners = [c for frame in self.frames for c in self.outlines(frame)]
        levels = np.concatenate(
            [self.shots.elevation[self.frames].ravel(), *(c[:, 1] for c in corners), [0.0]]
        )
        deepest, span = float(self.shots.depth.max()), max(np.ptp(levels), 1e-6)
        self.heights = max(-1.05 * deepest, levels.min() - 3 * span), levels.max() + 0.15 * span
        if corners:  # A small hull in a long domain would be a speck.
            every = np.concatenate(corners)[:, 0]
            reach = 7 * max(np.ptp(c[:, 0]) for c in corners)
            self.limits = max(self.x[0], every.min() - reach), min(self.x[-1], every.max() + reach)

    def both_sides(self, values: Any, sign: int = 1) -> np.ndarray:
        """Round an axis, the values with their mirror image."""
        return np.concatenate([sign * values[::-1], values]) if self.revolved else values

    def row(self, frame: int) -> int:
        """The sample at the time of a snapshot."""
        return int(np.abs(self.result.time - self.shots.time[frame]).argmin())

    def outlines(self, frame: int) -> list[np.ndarray]:
        """Each hull's corners."""
        placed = []
        for rest, motion in zip(self.rests, self.result.motion[self.row(frame)], strict=True):
            points = polygons.rotate(rest.outline, motion[4]) + rest.centre + motion[[0, 2]]
            if self.revolved:
                points = np.roll(points, -np.lexsort(points.T[::-1])[0], axis=0)
                points = np.concatenate([points, points[::-1] * [-1, 1]])
            placed.append(points)
        return placed

    def caption(self, frame: int) -> str:
        """The time of a snapshot, in words."""
        return f"t = {self.shots.time[frame]:.4g} s"

    def frame_axes(self, ax: Any, frame: int) -> None:
        """The limits and labels."""
        ax.set(xlim=self.limits, ylim=self.heights, ylabel="z [m]")
        ax.set_title(self.caption(frame), fontsize="medium")

    def paint(self, ax: Any, frame: int) -> list[Any]:
        """Add the bed, the water, the hulls and their contact points, and return them."""
        bed = -self.both_sides(self.shots.depth)
        surface = self.both_sides(self.shots.elevation[frame])
        artists = [
            ax.fill_between(self.x, bed, surface, color=WATER, linewidth=0),
            ax.fill_between(self.x, 1.1 * bed.min(), bed, color=BED, linewidth=0),
            *ax.plot(self.x, surface, color=SURFACE, linewidth=1.2),
        ]
        for points in self.outlines(frame):
            artists += ax.fill(
                *points.T, facecolor=HULL, edgecolor="#6b4710", linewidth=0.8, zorder=3
            )
        contact = self.result.contact_points[self.row(frame)].reshape(-1, 2)
        return [*artists, *ax.plot(*contact.T, "o", color="#b2182b", markersize=3, zorder=4)]

    def draw(self, ax: Any, frame: int) -> None:
        """One snapshot, whole."""
        self.paint(ax, frame)
        self.frame_axes(ax, frame)


def snapshots(case: Case, result: Result, count: int = 6) -> Figure:
    """A few instants of the run."""
    scene = Scene(case, result)
    count = min(count, len(scene.frames))
    frames = [scene.frames[round(i)] for i in np.linspace(0, len(scene.frames) - 1, count)]
    figure, axes = panels(-(-count // 2), min(count, 2), (5.5, 1.9), sharex=True, sharey=True)
    for ax, frame in zip(axes, frames, strict=False):
        scene.draw(ax, frame)
        ax.set_xlabel("x [m]")
        ax.label_outer()
    return figure


def save_animation(case: Case, result: Result, path: Path) -> None:
    """Write a GIF of every snapshot in turn, above the pressure on the hulls."""
    scene = Scene(case, result)
    pressure = scene.shots.pressure / 1e3
    figure, (side, below) = panels(2, size=(8.0, 1.9), sharex=True, height_ratios=[2, 1])
    low, high = pressure[scene.frames].min(), max(pressure[scene.frames].max(), 1e-9)
    scene.frame_axes(side, scene.frames[0])
    below.set(ylim=(low, 1.05 * high), xlabel="x [m]", ylabel="Hull pressure\n[kPa]")

    # Axes are slow to draw, so they are drawn once and each frame is painted over them.
    canvas = FigureCanvasAgg(figure)
    side.title.set_alpha(0.0)
    canvas.draw()
    side.title.set_alpha(1.0)
    background, images = canvas.copy_from_bbox(figure.bbox), []
    for frame in scene.frames:
        canvas.restore_region(background)
        load = below.fill_between(
            scene.x, scene.both_sides(pressure[frame]), color=HULL, step="mid", linewidth=0
        )
        wetted = (
            f"{result.wetted_area[scene.row(frame)].sum():.4g} m²{'' if scene.revolved else '/m'}"
        )
        side.title.set_text(scene.caption(frame) + f", wetted area {wetted}" * bool(result.bodies))
        figure.draw_artist(side.title)
        for artist in (*scene.paint(side, frame), load):
            figure.draw_artist(artist)
            artist.remove()
        image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        images.append(image.quantize(64, method=Image.Quantize.FASTOCTREE))
    images[0].save(
        path, save_all=True, append_images=images[1:], duration=70, loop=0, optimize=False
    )
