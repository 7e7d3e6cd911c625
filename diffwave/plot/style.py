"""What all figures share."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float, Int, Shaped
from matplotlib.figure import Figure

WATER, SURFACE, HULL, BED = "#cfe6f5", "#1f6fb2", "#e8a33d", "#b9aa94"
EDGE, LINE, MARK, JOINT, GAUGE = "#6b4710", "#333333", "#b2182b", "#4a148c", "#1b7837"
HULLS = (HULL, "#c9553d", "#8fae5d", "#9b7fc0", "#d9c75a", "#5fa8a0")  # for bodies in turn
MOST_IN_A_LEGEND = 12


def literal(text: str) -> str:
    """A user's text, such that Matplotlib shows it as it is, in a legend too."""
    return text.replace("$", r"\$") if not text.startswith("_") else literal(" " + text)


def panels(
    rows: int,
    columns: int = 1,
    size: tuple[float, float] = (8.0, 2.0),
    margins: tuple[float, float, float, float] | None = None,
    gaps: tuple[float, float] = (0.2, 0.3),
    **options: Any,
) -> tuple[Figure, Shaped[np.ndarray, " panel"]]:
    """A figure with a flat array of axes, each `size` inches large with its labels.

    Fitting the labels in costs more than drawing does. With `margins` (left, right, bottom and
    top) and `gaps` (across and down), in inches, the axes have that size and stay where they are.
    """
    if margins is None:
        inches = size[0] * columns, size[1] * rows + 0.5
        figure = Figure(figsize=inches, dpi=110, layout="constrained")
    else:
        left, right, bottom, top = margins
        width = left + right + columns * (size[0] + gaps[0]) - gaps[0]
        height = bottom + top + rows * (size[1] + gaps[1]) - gaps[1]
        figure = Figure(figsize=(width, height), dpi=110)
        edges = left / width, bottom / height, 1 - right / width, 1 - top / height
        figure.subplots_adjust(*edges, gaps[0] / size[0], gaps[1] / size[1])
    axes = figure.subplots(rows, columns, squeeze=False, **options).ravel()
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def legend(ax: Any) -> None:
    """A legend beside the axes, where it covers nothing."""
    if 0 < len(ax.get_legend_handles_labels()[1]) <= MOST_IN_A_LEGEND:
        look = {"frameon": False, "fontsize": "small", "labelspacing": 0.25}
        ax.legend(loc="center left", bbox_to_anchor=(1.0, 0.5), **look)


def stretch_for(width: float, height: float, shape: float) -> float:
    """The round factor on heights at which a region fits axes that are `shape` times as wide as
    they are high. It is 1 wherever that leaves the picture readable."""
    most = width / height / shape
    power = 10 ** np.floor(np.log10(max(most, 1.0)))
    return float(max(step * power for step in (1, 2, 3, 5) if step * power <= max(most, 1.0)))


def scale_in_words(stretch: float) -> str:
    """What a picture must say of its two scales."""
    return "to scale" if stretch == 1 else f"heights stretched {stretch:g} times"


def extremes(values: Float[np.ndarray, " sample"], most: int) -> Int[np.ndarray, " kept"]:
    """Where the highest and the lowest of each stretch of a history lie, so that a curve through
    no more points than this keeps its peaks. A gap in it stays a gap."""
    if len(values) <= most:
        return np.arange(len(values))
    size = -(-len(values) // (most // 2 - 2))
    whole = np.reshape(values[: len(values) // size * size], (-1, size))
    rest, starts = values[whole.size - 1 :], size * np.arange(len(whole))
    ends = [0, whole.size - 1 + rest.argmin(), whole.size - 1 + rest.argmax(), len(values) - 1]
    return np.unique(np.concatenate([starts + whole.argmin(1), starts + whole.argmax(1), ends]))


def save(figure: Figure, path: Path) -> None:
    """Write a PNG file, quickly rather than small."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # It is drawn as a box.
        figure.savefig(path, pil_kwargs={"compress_level": 1})
