"""A case before it is run: the whole of it, and each device close up."""

import textwrap
from typing import Any

import numpy as np
from jaxtyping import Float
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from diffwave.geometry.domain import Basin
from diffwave.plot.perspective import ABOVE, SIDE, Diorama, solids
from diffwave.plot.scene import outlines
from diffwave.plot.style import (
    BED,
    EDGE,
    GAUGE,
    HULLS,
    JOINT,
    LINE,
    SURFACE,
    WATER,
    literal,
    scale_in_words,
    stretch_for,
)
from diffwave.studies.show import sea
from diffwave.studies.show.facets import clusters, cut
from diffwave.studies.show.rigging import Rigging

_MOST_CLOSE_UPS, _MOST_NAMES = 3, 64
_MOST_CRESTS = 60  # in a plan: more would only shade it
_POINTS = 1200  # along the water
_WIDTH, _MARGIN, _GAP = 10.0, 0.85, 0.85  # inches: of a row of axes, beside each, and over each
_XY, _XZ = [0, 1], [0, 2]
_MARKERS: dict[str, dict[str, Any]] = {
    "centre of gravity": {"marker": "o", "color": "black", "ms": 5, "zorder": 9},
    "centre of buoyancy": {"marker": "o", "mfc": "white", "mec": SURFACE, "ms": 9, "mew": 1.5},
    "joint": {"marker": "s", "mfc": "none", "mec": JOINT, "ms": 12, "mew": 1.5},
    "anchor": {"marker": "^", "color": LINE, "ms": 6},
    "gauge": {"marker": "v", "color": GAUGE, "ms": 7},
}


class _Drawing:
    def __init__(self, rigging: Rigging) -> None:
        self.rigging, self.case, self.hulls = rigging, rigging.case, rigging.at_rest
        self.marks, self.lines = list(rigging.marks()), list(rigging.lines(rigging.static))
        self.colours = {name: HULLS[i % len(HULLS)] for i, name in enumerate(self.hulls)}
        self.diorama = Diorama(rigging) if self.case.domain.PLAN and self.hulls else None
        if self.diorama is None:
            rests = [h.rest for h in rigging.hulls.values()]
            flat = outlines(rests, rigging.static, revolved=self.case.domain.REVOLVED)
            shapes = [np.insert(points, 1, 0.0, axis=1) for points in flat]
        else:
            shapes = self.diorama.hulls(rigging.static)
        self.shapes = dict(zip(self.hulls, shapes, strict=True))
        waves = self.case.waves
        self.crest = float(np.abs(sea.typical_wave(self.case).amplitude).sum())
        self.crest = self.crest or float(getattr(waves, "amplitude", 0.0))

    def bounds(self, names: list[str] | None = None) -> Float[np.ndarray, "2 3"]:
        """Round some hulls, their marks and the waves, or round the whole case."""
        domain = self.case.domain
        points = [self.shapes[name].reshape(-1, 3) for name in names or self.shapes]
        points += [p.point[None] for p in self.rigging.pivots() if p.body in (names or self.shapes)]
        if names is None:
            points += [mark.point[None] for mark in self.marks]
            points += [line.points for line in self.lines]
        if names is None and domain.BOUNDED:
            far = [domain.extent, getattr(domain, "width", 0.0), -domain.depths.max()]
            points.append(np.array([[-domain.extent * domain.REVOLVED, 0.0, 0.0], far]))
        every = np.concatenate(points)
        low, high = every.min(axis=0), every.max(axis=0)
        low[2], high[2] = min(low[2], -self.crest), max(high[2], self.crest)
        if names is None and self.case.initial is not None:
            high[2] = max(high[2], self.case.initial.elevation[:, 1].max())
        return np.stack([low, high])

    def side(self, ax: Any, names: list[str] | None, shape: float) -> float:
        """Looking along y, on axes so many times as wide as high. Returns the stretch."""
        (low, high), domain = self.bounds(names), self.case.domain
        middle, (width, _, height) = (low + high) / 2, (high - low) * [1.0, 1.0, 1.25]
        width *= 1.02 if names is None and domain.BOUNDED else 1.3
        stretch = 1.0 if names or not domain.BOUNDED else stretch_for(width, height, shape)
        width = max(width, height * stretch * shape)
        xlim = middle[0] + width * np.array([-0.5, 0.5])
        ylim = middle[2] + width / shape / stretch * np.array([-0.5, 0.5])
        self._water(ax, xlim, ylim[0], middle[1])
        for name in sorted(names or self.shapes, key=lambda name: -self.shapes[name][..., 1].min()):
            self._hull(ax, name, close=names is not None)
        self._rig(ax, _XZ, names)
        ax.set(xlim=xlim, ylim=ylim, aspect=stretch, xlabel="x [m]", ylabel="z [m]")
        return stretch

    def _water(self, ax: Any, xlim: np.ndarray, floor: float, y: float) -> None:
        case, domain = self.case, self.case.domain
        ends = (-domain.extent * domain.REVOLVED, domain.extent) if domain.BOUNDED else xlim
        left, right = np.clip(xlim, *ends)
        x = np.linspace(left, right, _POINTS)
        bed = np.maximum(-domain.depth_over(np.abs(x), np.full_like(x, y)), floor)
        ax.fill_between(x, bed, 0.0, color=WATER, lw=0, zorder=0)
        ax.fill_between(x, floor, bed, color=BED, lw=0, zorder=0)
        ax.plot(x[[0, -1]], [0, 0], color=SURFACE, lw=1.0, zorder=5, label="still water")
        if case.waves is not None:
            plan = np.column_stack([x, np.full_like(x, y)])
            wave = (
                sea.typical_wave(case).elevation(plan, 0.0) if domain.PLAN else sea.profile(case, x)
            )
            ax.plot(x, wave, "--", color=SURFACE, lw=1.0, zorder=1, label="incoming wave")
        if case.initial is not None:
            start = np.interp(np.abs(x), *case.initial.elevation.T)
            ax.plot(x, start, ":", color=SURFACE, zorder=1, label="surface at the start")
        kinds = (domain.ends[1],) * 2 if domain.REVOLVED else domain.ends if domain.BOUNDED else ()
        for end, kind in zip(ends, kinds, strict=False):
            if kind == "wall":
                ax.axvline(end, color="black", lw=3, label="wall")

    def _hull(self, ax: Any, name: str, *, close: bool) -> None:
        shape, colour = self.shapes[name], self.colours[name]
        label = literal(name) if len(self.shapes) <= len(HULLS) else None
        if self.diorama is None:
            ax.fill(*shape[:, _XZ].T, facecolor=colour, edgecolor=EDGE, zorder=3, label=label)
            return
        ax.fill([], [], color=colour, label=label)
        ax.add_collection(solids(SIDE, [shape], [colour], zorder=3), autolim=False)
        if close:
            edges = cut(shape, float(self.hulls[name].rest.centre[1]))
            ax.add_collection(LineCollection(list(edges), color="black", lw=0.8, zorder=4), False)

    def _rig(self, ax: Any, axes: list[int], names: list[str] | None) -> None:
        """The lines, the joints' axes and the marks. The centres are left to the close-ups."""
        chosen, whole = names or list(self.hulls), names is None
        for line in (line for line in self.lines if line.body in chosen):
            ax.plot(*line.points[:, axes].T, color=LINE, lw=1.0, zorder=4, label="mooring line")
        if not whole:
            for pivot in (pivot for pivot in self.rigging.pivots() if pivot.body in chosen):
                reach = 0.6 * np.ptp(self.shapes[pivot.body].reshape(-1, 3) @ pivot.axis)
                ends = pivot.point + reach * np.outer([-1, 1], pivot.axis)
                if np.ptp(ends[:, axes], axis=0).any():
                    ax.plot(*ends[:, axes].T, "-.", color=JOINT, zorder=6, label="joint's axis")
        for kind in ("anchor", "gauge") if whole else _MARKERS:
            own = (m for m in self.marks if m.kind == kind and m.body in (*chosen, None))
            if where := [mark.point[axes] for mark in own]:
                ax.plot(
                    *np.transpose(where), ls="none", label=kind, **{"zorder": 7} | _MARKERS[kind]
                )

    def plan(self, ax: Any, shape: float) -> None:
        """Looking down."""
        (low, high), domain = self.bounds()[:, :2], self.case.domain
        size = (high - low) * (1.04 if domain.BOUNDED else 1.25)
        size = np.maximum(size, size[::-1] * [shape, 1 / shape])
        corners = (low + high) / 2 + np.outer([-0.5, 0.5], size)
        water = np.stack([np.zeros(2), domain.size]) if isinstance(domain, Basin) else corners
        (x0, y0), (x1, y1) = water
        ax.fill([x0, x1, x1, x0], [y0, y0, y1, y1], color=WATER, lw=0, zorder=0)
        x, y = np.meshgrid(*np.linspace(water[0], water[1], 60).T)
        if isinstance(domain, Basin):
            sides = (
                [[(x0, x0), (y0, y1)], [(x1, x1), (y0, y1)]],
                [[(x0, x1), (y, y)] for y in (y0, y1)],
            )
            for ends in np.array(sides)[~domain.open]:
                ax.plot(*ends, color="black", lw=3, label="wall")
            if np.ptp(depths := domain.depth_over(x, y)) > 1e-9 * depths.max():
                contours = ax.contour(x, y, depths, 5, colors="#7a6a50", linewidths=0.6)
                ax.clabel(contours, fmt="%g m deep", fontsize="x-small")
        if len((wave := sea.typical_wave(self.case)).k):
            turns = (x * wave.k[0, 0] + y * wave.k[0, 1] + np.angle(wave.amplitude)) / (2 * np.pi)
            crests = np.arange(np.ceil(turns.min()), turns.max())
            if 0 < len(crests) <= _MOST_CRESTS:
                ax.contour(x, y, turns, crests, colors=SURFACE, linewidths=0.8, linestyles="--")
            step = 0.07 * size.min() * wave.k[0] / np.linalg.norm(wave.k)
            at = water[0] + 0.11 * size.min()
            ax.annotate("", at + step, at - step, arrowprops={"color": SURFACE, "width": 1.5})
        if self.shapes:
            hulls = solids(ABOVE, list(self.shapes.values()), list(self.colours.values()), zorder=5)
            ax.add_collection(hulls, autolim=False)
        for cluster in clusters(self.hulls, jointed=True)[:_MOST_NAMES]:
            least, greatest = self.bounds(cluster)
            where = (least[0] + greatest[0]) / 2, greatest[1] + 0.01 * size[1]
            ax.text(
                *where,
                literal(", ".join(cluster)),
                ha="center",
                va="bottom",
                size="small",
                clip_on=True,
            )
        self._rig(ax, _XY, None)
        ax.set(xlim=corners[:, 0], ylim=corners[:, 1], aspect=1, xlabel="x [m]", ylabel="y [m]")


def at_rest(rigging: Rigging) -> Figure:
    """From the top: the plan and a view in space if there are any, the side, and the close-ups."""
    drawing, case = _Drawing(rigging), rigging.case
    devices = clusters(drawing.hulls, jointed=True)
    shown = devices[:_MOST_CLOSE_UPS]
    # The open sea has no more to show from the side than its device, unless it has lines.
    wide = case.domain.BOUNDED or len(devices) > 1 or bool(drawing.lines)
    heights = [4.0] * case.domain.PLAN + [2.4] * wide + [4.0] * bool(shown)
    total, width = sum(heights) + _GAP * len(heights) + 1.1, _MARGIN + _WIDTH + 0.3
    figure = Figure(figsize=(width, total), dpi=110)
    tops = iter(total - _GAP - np.cumsum([0, *heights]) - _GAP * np.arange(len(heights) + 1) + 0.15)

    def row(count: int, height: float) -> list[tuple[Any, float]]:
        each, bottom = (_WIDTH + _MARGIN) / count - _MARGIN, next(tops) - height
        lefts = _MARGIN + (each + _MARGIN) * np.arange(count)
        boxes = [(x / width, bottom / total, each / width, height / total) for x in lefts]
        return [(figure.add_axes(box), each / height) for box in boxes]

    def title(ax: Any, text: str) -> None:
        ax.set_title(literal(textwrap.shorten(text, 70, placeholder="…")), fontsize="medium")

    if case.domain.PLAN:
        (ax, shape), *beside = row(1 + bool(shown), 4.0)
        drawing.plan(ax, shape)
        title(ax, "From above, to scale")
        if drawing.diorama is not None:
            drawing.diorama.frame_axes(ax := beside[0][0])
            drawing.diorama.paint(ax, rigging.static, sea.typical_wave(case), 0.0)
            title(ax, "In three dimensions, to scale")
    for ax, shape in row(1, 2.4) if wide else ():
        title(ax, f"From the side, {scale_in_words(drawing.side(ax, None, shape))}")
    for (ax, shape), names in zip(row(len(shown), 4.0) if shown else (), shown, strict=True):
        drawing.side(ax, names, shape)
        more = f" ({len(shown)} of {len(devices)} shown)" * (len(shown) < len(devices))
        title(ax, f"{textwrap.shorten(', '.join(names), 30, placeholder='…')}, to scale{more}")
    keys: dict[str, Any] = {}
    for ax in figure.axes:
        handles, labels = ax.get_legend_handles_labels()
        keys |= dict(zip(labels, handles, strict=True))
    figure.legend(
        list(keys.values()),
        list(keys),
        loc="lower center",
        ncols=6,
        frameon=False,
        fontsize="small",
    )
    figure.suptitle(f"At rest. Waves: {sea.in_words(case)}", y=1 - 0.1 / total, fontsize="medium")
    return figure
