"""Figures of a search: the hull before and after, its convergence, and the power."""

import itertools
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Bbox
from scipy.spatial import ConvexHull

from diffwave.case.case import Case
from diffwave.geometry.domain import Basin
from diffwave.geometry.shapes import Stl
from diffwave.io.hull import facets, is_revolved, section
from diffwave.plot.style import HULL, LINE, MARK, SURFACE, WATER, legend, literal, panels
from diffwave.studies.optimize import Optimum
from diffwave.studies.show.facets import cut

_BEFORE = "#777777"
_MOST_HULLS = 6
_SHAPE = 5 / 3  # the width of a hull's axes, over their height


def _designs(optimum: Optimum) -> dict[str, tuple[Case, dict[str, Any]]]:
    return {
        "optimum": (optimum.case, {"facecolor": HULL, "edgecolor": "black"}),
        "start": (optimum.initial_case, {"fill": False, "edgecolor": LINE, "linestyle": "--"}),
    }


def layout(optimum: Optimum) -> Figure:
    """The hulls seen from above, before and after."""
    figure, (ax,) = panels(1, 1, (5.5, 4.5), (0.8, 1.4, 0.55, 0.2))
    for label, (case, style) in _designs(optimum).items():
        widest_first = sorted(case.hulls().values(), key=lambda hull: -hull.half_width)
        for number, hull in enumerate(widest_first):
            points = (hull.rest.outline + hull.rest.centre).reshape(-1, 3)[:, :2]
            ax.fill(
                *points[ConvexHull(points).vertices].T, label=None if number else label, **style
            )
    if isinstance(domain := optimum.case.domain, Basin):
        ax.set(xlim=(0, domain.length), ylim=(0, domain.width))
    ax.set(xlabel="x [m]", ylabel="y [m]", aspect="equal", facecolor=WATER)
    legend(ax)
    return figure


def _outline(ax: Any, case: Case, name: str, label: str, style: dict[str, Any]) -> None:
    """A hull's section. A mesh is cut through its middle, and drawn as a line."""
    if isinstance(case.bodies[name].shape, Stl):
        triangles = facets(case, name)
        middle = (triangles[..., 1].min() + triangles[..., 1].max()) / 2
        sides = np.pad(cut(triangles, middle), ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
        colour = style.get("facecolor", LINE)
        ax.plot(*sides.reshape(-1, 2).T, color=colour, ls=style.get("linestyle", "-"), label=label)
        return
    points = section(case, name)
    if is_revolved(case, name) and points[:, 0].min() > 0:  # A ring's two sides lie apart.
        ax.fill(*(points * [-1, 1]).T, linewidth=1.5, zorder=2, **style)
    elif is_revolved(case, name):
        points = np.roll(points, -np.lexsort(points.T[::-1])[0], axis=0)
        points = np.concatenate([points, points[::-1] * [-1, 1]])
    ax.fill(*points.T, label=label, linewidth=1.5, zorder=2, **style)


def hulls(optimum: Optimum) -> Figure:
    """Each hull at rest, before and after. Of many, those that changed come first."""
    names = list(optimum.case.bodies)
    if len(names) > _MOST_HULLS:
        old, new = (case.hulls() for case in (optimum.initial_case, optimum.case))
        names.sort(key=lambda name: np.allclose(old[name].rest.outline, new[name].rest.outline))
    figure, axes = panels(
        min(len(names), _MOST_HULLS), 1, (3.3 * _SHAPE, 3.3), (0.8, 1.4, 0.55, 0.7), (0.0, 0.9)
    )
    if len(axes) < len(names):
        figure.suptitle(f"{len(axes)} of the {len(names)} hulls are shown.")
    for ax, name in zip(axes, names, strict=False):
        for label, (case, style) in _designs(optimum).items():
            _outline(ax, case, name, label, style)
        box = Bbox.union([ax.dataLim, Bbox([[ax.dataLim.x0, 0.0]] * 2)])
        reach = 0.58 * max(box.width, box.height * _SHAPE) * np.array([-1, 1])
        bottom, top = box.intervaly.mean() + reach / _SHAPE
        ax.set_xlim(box.intervalx.mean() + reach)
        ax.axhspan(bottom, 0.0, color=WATER, zorder=0)
        ax.axhline(0.0, color=SURFACE, linewidth=1.0, zorder=3, label="still water")
        ax.set(ylim=(bottom, top), aspect="equal", title=literal(name))
        ax.set(xlabel="x from the body's position [m]", ylabel="z [m]")
        legend(ax)
    return figure


def convergence(optimum: Optimum) -> Figure:
    """The objective at each step of each stage."""
    size, unit = (1.0, optimum.unit)
    if unit.startswith("J"):
        size, unit = 3.6e9, f"MWh{unit[1:]}"
    stages = list(dict.fromkeys(step.stage for step in optimum.history))
    figure, axes = panels(1, len(stages), size=(9.0 / len(stages), 3.5))
    for ax, stage in zip(axes, stages, strict=True):
        steps = [step for step in optimum.history if step.stage == stage]
        for _, group in itertools.groupby(steps, lambda step: step.start):
            x, y = np.array([(step.iteration, step.objective / size) for step in group]).T
            ax.plot(x, y, ".-", color=SURFACE, linewidth=1.0)
        past = np.array([(s.iteration, s.objective / size) for s in steps if s.violation > 1e-3])
        if len(past):
            ax.plot(*past.T, "x", color=MARK, markersize=5, label="past a limit")
        ax.set(xlabel="step", title="linear theory" if stage == "linear" else "simulation")
        ax.set_ylabel(optimum.objective_name.replace("_", " ") + f" [{unit or '-'}]")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        ax.ticklabel_format(axis="y", useOffset=False)
    axes[-1].axhline(optimum.objective / size, color="black", linewidth=0.8, label="optimum")
    if optimum.recheck is not None:
        axes[-1].axhline(optimum.recheck.objective / size, color=HULL, ls="--", label="recheck")
    for ax in axes:
        legend(ax)
    return figure


def power(optimum: Optimum) -> Figure:
    """The mean power in each sea state, before and after."""
    bars = {
        "start": (optimum.initial, _BEFORE),
        "optimum": (optimum.found, SURFACE),
        "optimum, rechecked": (optimum.recheck, HULL),
    }
    states = np.arange(len(optimum.found.power))
    figure, (ax,) = panels(1, size=(min(30.0, max(6.0, 3.0 + len(states))), 3.5))
    size, unit = (1e3, "kW") if np.abs(optimum.found.power).max() >= 1e3 else (1.0, "W")
    for place, (label, (assessment, color)) in enumerate(bars.items(), -1):
        if assessment is not None:
            ax.bar(states + 0.27 * place, assessment.power / size, 0.25, color=color, label=label)
    if (site := optimum.site) is None:
        ax.set_xticks(states, ["the case's waves"])
    else:
        rows = zip(site.hs, site.te, site.weight, strict=True)
        ax.set_xticks(states, [f"{hs:.3g} m\n{te:.3g} s\n{share:.1%}" for hs, te, share in rows])
        ax.set_xlabel("sea state: significant height, energy period, share of the year")
    ax.set_ylabel(f"mean power [{unit}{'/m' * (optimum.case.domain.KIND == 'flume')}]")
    legend(ax)
    return figure
