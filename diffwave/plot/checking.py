"""What a check found, as bars."""

import textwrap

import numpy as np
from matplotlib.figure import Figure

from diffwave.plot.style import MARK, SURFACE, legend, literal, panels
from diffwave.studies.check.outcome import CONVERGED, FLAT, TREND, Check

_GREY = "#999999"


def changes(outcome: Check) -> Figure | None:
    """How far each figure moves on the finer grid, and each gradient lies from the trend."""
    figures = {name: (each.change, each.verdict) for name, each in outcome.figures.items()}
    groups = [("On the finer grid", "Change [%]", figures)]
    for path, gradients in outcome.gradients.items():
        gaps = {name: (each.gap, each.verdict) for name, each in gradients.items()}
        groups.append((f"Gradients by {path}", "Gap from the trend [%]", gaps))
    if not (groups := [group for group in groups if group[2]]):
        return None
    width = np.clip(2.0 + max(len(bars) for *_, bars in groups), 7.0, 30.0)
    figure, axes = panels(len(groups), size=(width, 2.8))
    for ax, (title, label, bars) in zip(axes, groups, strict=True):
        shares, verdicts = map(np.array, zip(*bars.values(), strict=True))
        for verdict in dict.fromkeys(verdicts):
            colour = {CONVERGED: SURFACE, TREND: SURFACE, FLAT: _GREY}.get(verdict, MARK)
            own = np.flatnonzero(verdicts == verdict)
            heights = 100 * np.where(np.isfinite(shares[own]), shares[own], np.nan)
            ax.bar(own, heights, 0.6, color=colour, label=verdict)
        names = [literal(textwrap.fill(name, 12, break_long_words=False)) for name in bars]
        ax.set_xticks(range(len(bars)), names, fontsize="small")
        ax.set_title(literal(title), fontsize="medium")
        ax.set_ylabel(label)
        legend(ax)
    return figure
