"""The water and the hulls of a basin, seen from above."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from jaxtyping import Float, Shaped
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import Normalize, to_rgb
from matplotlib.figure import Figure

from diffwave.case.case import Case
from diffwave.geometry import rotations, surfaces
from diffwave.geometry.domain import Basin
from diffwave.plot.film import Film, Frames
from diffwave.plot.style import HULL, LINE, panels
from diffwave.simulation.result import Result

_LIGHT = np.array([-0.5, 0.4, 0.77])
_TALLEST = 4.5  # inches
_MOST_PIXELS = 600  # along a side, unless there are more cells


def _evenly(centres: Any, side: Any) -> Float[np.ndarray, "pixel cell"]:
    """The matrix that reads cells, which may be graded, at pixels as small as the smallest."""
    count = max(len(centres), min(round(float(side / np.diff(centres).min())), _MOST_PIXELS))
    pixels = float(side) * (np.arange(count) + 0.5) / count
    return np.transpose([np.interp(pixels, centres, unit) for unit in np.eye(len(centres))])


class Plan(Frames):
    """Draws any snapshot of a result, always on the same scale of colour."""

    def __init__(self, case: Case, result: Result) -> None:
        super().__init__(case, result)
        assert isinstance(case.domain, Basin)
        self.size = case.domain.size
        self.aspect = float(np.clip(self.size[1] / self.size[0], 0.2, 1.5))
        self.even = _evenly(self.shots.x, self.size[0]), _evenly(self.shots.y, self.size[1])
        heights = np.abs([self.open_water(f) for f in self.frames[:: 1 + len(self.frames) // 40]])
        highest = max(float(np.quantile(heights, 0.999)), 1e-9)
        self.colours = ScalarMappable(Normalize(-highest, highest), "RdBu_r")

    def hulls(self, frame: int) -> Iterator[PolyCollection]:
        """The upper side of each hull, shaded so that a tilt shows."""
        for rest, motion in zip(self.rests, self.pose(frame), strict=True):
            corners = rest.outline @ rotations.attitude(motion[3:]).T + rest.centre + motion[:3]
            areas = surfaces.area_vectors(corners)
            seen = np.flatnonzero(areas[:, 2] > 0)
            seen = seen[corners[seen, :, 2].mean(axis=1).argsort()]
            light = areas[seen] @ _LIGHT / np.linalg.norm(areas[seen], axis=1)
            shades = np.outer(np.clip(0.3 + 0.8 * light, 0.3, 1.05), to_rgb(HULL))
            yield PolyCollection(
                corners[seen, :, :2], color=shades, lw=0, antialiased=False, zorder=3
            )

    def paint(self, ax: Any, frame: int) -> list[Any]:
        """Add the surface and the hulls, and return them."""
        image = self.colours.to_rgba(self.even[1] @ self.open_water(frame).T @ self.even[0].T)
        extent = 0, self.size[0], 0, self.size[1]
        surface = ax.imshow(image, origin="lower", extent=extent, interpolation="bilinear")
        lines = [line.points[:, :2] for line in self.rigging.lines(self.pose(frame))]
        drawn = [LineCollection(lines, color=LINE, lw=0.7), *self.hulls(frame)]
        return [surface, *(ax.add_collection(each, autolim=False) for each in drawn)]

    def lay_out(
        self, rows: int, columns: int, width: float
    ) -> tuple[Figure, Shaped[np.ndarray, " panel"]]:
        """Labelled axes that share one bar of colour."""
        width = min(width, _TALLEST / self.aspect)
        size, spare = (width, width * self.aspect), max(0.0, 5.0 - columns * width) / 2
        margins = 0.8 + spare, 1.3 + spare, 0.55, 0.65
        figure, axes = panels(rows, columns, size, margins, (0.35, 0.35))
        for ax in axes:
            ax.set(xlim=(0, self.size[0]), ylim=(0, self.size[1]), aspect="equal")
            ax.set(xlabel="x [m]", ylabel="y [m]")
        box = figure.subplotpars
        left = box.right + 0.2 / figure.get_figwidth()
        bar = figure.add_axes(
            (left, box.bottom, 0.15 / figure.get_figwidth(), box.top - box.bottom)
        )
        figure.colorbar(self.colours, cax=bar, label="Elevation [m]")
        return figure, axes


def snapshots(case: Case, result: Result, count: int = 6) -> Figure:
    """A few instants of the run."""
    scene = Plan(case, result)
    frames, columns = scene.spread(count), 2 if scene.aspect < 0.6 else 3
    figure, axes = scene.lay_out(-(-len(frames) // columns), columns, 9.0 / columns)
    for ax, frame in zip(axes, frames, strict=False):
        scene.paint(ax, frame)
        ax.set_title(scene.caption(frame), fontsize="medium", y=1.0)
    scene.label(figure, axes, len(frames), count, "From above, to scale.")
    return figure


def animation(case: Case, result: Result, most: int | None = None) -> Film:
    """Every snapshot in turn, or the `most` that are playable."""
    scene = Plan(case, result)
    figure, (ax,) = scene.lay_out(1, 1, 5.0)
    film = Film(figure, ax)
    for frame in scene.in_turn(case, most):
        film.shoot(scene.caption(frame), scene.paint(ax, frame))
    return film
