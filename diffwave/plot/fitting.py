"""Records beside the model that was fitted to them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from diffwave.plot.style import HULL, SURFACE, legend, literal, panels
from diffwave.studies.fit.outcome import Comparison

_MOST_RECORDS, _MOST_DOTS = 12, 20_000


def comparisons(fitted: Sequence[Comparison], predicted: Sequence[Comparison] = ()) -> Figure:
    """For each record: the data, the model and its 95% band, and under them the residuals."""
    roles = [(each, "fit") for each in fitted] + [(each, "prediction") for each in predicted]
    shown = roles[:_MOST_RECORDS]
    figure, axes = panels(2 * len(shown), size=(9.0, 1.9), height_ratios=[2, 1] * len(shown))
    for (record, role), upper, lower in zip(shown, axes[::2], axes[1::2], strict=True):
        _draw(record, role, upper, lower)
    if len(shown) < len(roles):
        figure.suptitle(f"The first {len(shown)} of {len(roles)} records")
    return figure


def _draw(record: Comparison, role: str, upper: Any, lower: Any) -> None:
    some = slice(None, None, 1 + len(record.time) // _MOST_DOTS)
    time, model, band = record.time[some], record.model[some], record.band[some]
    dots = {"color": "0.35", "marker": ".", "markersize": 2.5, "linestyle": "none"}
    shade = {"color": SURFACE, "alpha": 0.3, "linewidth": 0, "label": "95% band"}
    # The model is known only at the samples, so no line is drawn across a gap.
    gaps = 1 + np.flatnonzero(np.diff(time) > 12 * np.median(np.diff(time)))
    broken, curve, width = (np.insert(x, gaps, np.nan) for x in (time, model, band))

    upper.plot(time, record.measured[some], label="data", **dots)
    upper.plot(broken, curve, color=SURFACE, linewidth=1.2, label=role)
    upper.fill_between(broken, curve - width, curve + width, **shade)
    if (decay := record.decay) is not None:
        peaks = decay.peak_times, decay.peaks + record.zero
        upper.plot(*peaks, "o", color=HULL, fillstyle="none", label="classical peaks")
    upper.set_title(literal(f"{record.name}: rms error {record.rms:.3g} {record.unit}"), loc="left")
    upper.set_ylabel(literal(f"{record.quantity} [{record.unit}]"))
    upper.tick_params(labelbottom=False)

    lower.sharex(upper)
    lower.plot(time, record.residuals[some], label=f"data − {role}", **dots)
    lower.fill_between(broken, -width, width, zorder=3, **shade)
    lower.set(xlabel="Time [s]", ylabel=f"Residual [{record.unit}]")
    legend(upper)
    legend(lower)
