"""A command's own figures, read off their axes and restated for Plotly, so that the two agree."""

import html
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Polygon
from matplotlib.ticker import FixedLocator

from diffwave.plot.style import extremes
from diffwave.report.arrays import Arrays

_POINTS, _FEWEST = 200_000, 60  # in all the curves of a page, and in any one
_MOST_CURVES, _MOST_ON_A_PAGE = 70, 1000  # on one pair of axes, and on all
_MOST_COLUMNS = 3
_MOST_CELLS = 250  # along each side of a map
_THINNED = "Long records are thinned, and curves keep their peaks; result.nc has every value."
_DASHES = {"--": "dash", ":": "dot", "-.": "dashdot"}
_NOTHING = ("None", "none", "", " ")


def as_text(words: str) -> str:
    """Text that Plotly shows as it is. It would read tags and entities of its own."""
    return html.escape(words, quote=False).replace("\n", "<br>")


def _words(text: str) -> str:
    """The inverse of `literal`, for Plotly."""
    return as_text(text.replace(r"\$", "$").removeprefix(" "))


def _colour(colour: Any, alpha: float | None = None) -> str:
    *rgb, opacity = to_rgba(colour, alpha)
    return f"rgba({','.join(str(round(255 * x)) for x in rgb)},{opacity:.2f})"


def _named(artist: Any) -> dict[str, Any]:
    label = artist.get_label() or "_"
    return {"name": "", "showlegend": False} if label[0] == "_" else {"name": _words(label)}


def _drawn(figure: Figure) -> list[Any]:
    """Its axes, without bars of colour."""
    return [ax for ax in figure.axes if ax.get_label() != "<colorbar>"]


def sections(figures: Mapping[str, Figure], arrays: Arrays) -> list[dict[str, Any]]:
    """For each figure: its title, its columns, its plots and a note on what was left out."""
    every = [ax for figure in figures.values() for ax in _drawn(figure)]
    curves = max(1, min(_MOST_CURVES, _MOST_ON_A_PAGE // max(len(every), 1)))
    count = sum(min(len(ax.lines), curves) + len(ax.collections) for ax in every)
    reader, found = _Reader(arrays, curves, max(_POINTS // max(count, 1), _FEWEST)), []
    for title, figure in figures.items():
        axes, reader.notes = _drawn(figure), {figure.get_suptitle(): None}
        rows, columns = axes[0].get_gridspec().get_geometry()
        if columns > _MOST_COLUMNS >= rows:  # A page is narrow, so its columns become rows.
            axes, columns = sorted(axes, key=lambda ax: ax.get_subplotspec().colspan.start), rows
        plots = [reader.plot(ax, axes) for ax in axes]
        note = " ".join(filter(None, reader.notes))
        found.append({"title": title, "columns": columns, "plots": plots, "note": note})
    return found


class _Reader:
    def __init__(self, arrays: Arrays, curves: int, points: int) -> None:
        self.arrays, self.curves, self.points = arrays, curves, points
        self.notes: dict[str, None] = {}

    def plot(self, ax: Any, among: list[Any]) -> dict[str, Any]:
        """The traces and the layout of one pair of axes, and which plots zoom along with it."""
        linked = [other for other in among if ax.get_shared_x_axes().joined(ax, other)] or [ax]
        xlabel = ax.get_xlabel() or next((x.get_xlabel() for x in linked if x.get_xlabel()), "")
        layout: dict[str, Any] = {
            "title": {"text": _words(ax.get_title() or ax.get_title("left"))},
            "xaxis": _axis(ax.xaxis, xlabel),
            "yaxis": _axis(ax.yaxis, ax.get_ylabel()),
            "shapes": list(_levels(ax)),
        }
        if min(ax.get_ylim()) <= 0 <= max(ax.get_ylim()):
            layout["yaxis"]["rangemode"] = "tozero"
        if ax.get_aspect() == 1:
            layout["xaxis"]["range"], layout["yaxis"]["range"] = ax.get_xlim(), ax.get_ylim()
            layout["yaxis"]["scaleanchor"] = "x"
        traces = [*self._maps(ax), *self._areas(ax), *self._bars(ax), *self._lines(ax)]
        return {"traces": traces, "layout": layout, "link": among.index(linked[0])}

    def _lines(self, ax: Any) -> Iterator[dict[str, Any]]:
        lines = [line for line in ax.lines if line.get_transform() == ax.transData]
        if len(lines) > self.curves:
            self.notes[f"A plot shows only its first {self.curves} curves."] = None
        for line in (line for line in lines[: self.curves] if len(line.get_xydata())):
            x, y = line.get_xydata().T
            style, marker, colour = line.get_linestyle(), line.get_marker(), line.get_color()
            evenly = np.arange(0, len(y), -(-len(y) // self.points))
            kept = evenly if style in _NOTHING else extremes(y, self.points)
            if len(kept) < len(y):
                self.notes[_THINNED] = None
            modes = ["lines"] * (style not in _NOTHING) + ["markers"] * (marker not in _NOTHING)
            symbol = "circle-open" if line.get_fillstyle() == "none" else "circle"
            yield _named(line) | {
                "x": self.arrays(x[kept]),
                "y": self.arrays(y[kept]),
                "mode": "+".join(modes),
                "line": {"color": _colour(colour), "width": 1.5, "dash": _DASHES.get(style)},
                "marker": {
                    "symbol": "x" if marker == "x" else symbol,
                    "size": 1.4 * line.get_markersize(),
                },
            }

    def _areas(self, ax: Any) -> Iterator[dict[str, Any]]:
        """Bands, and filled outlines."""
        for band in ax.collections[: self.curves]:
            pieces = [np.append(path.vertices, [[np.nan] * 2], axis=0) for path in band.get_paths()]
            if pieces:
                yield self._area(band, np.concatenate(pieces), band.get_facecolor()[0], "none")
        for patch in (patch for patch in ax.patches if isinstance(patch, Polygon)):
            yield self._area(patch, patch.get_xy(), patch.get_facecolor(), patch.get_edgecolor())

    def _area(self, artist: Any, points: np.ndarray, face: Any, edge: Any) -> dict[str, Any]:
        x, y = points[extremes(points[:, 1], self.points)].T
        dash = _DASHES.get(str(artist.get_linestyle())) if isinstance(artist, Polygon) else None
        return _named(artist) | {
            "x": self.arrays(x),
            "y": self.arrays(y),
            "mode": "lines",
            "fill": "toself",
            "fillcolor": _colour(face),
            "line": {"color": _colour(edge), "width": 1.5, "dash": dash},
            "hoveron": "points",
        }

    def _bars(self, ax: Any) -> Iterator[dict[str, Any]]:
        for bars in ax.containers:
            yield _named(bars) | {
                "type": "bar",
                "x": self.arrays([float(bar.get_center()[0]) for bar in bars]),
                "y": self.arrays([float(bar.get_height()) for bar in bars]),
                "width": float(bars[0].get_width()),
                "marker": {"color": _colour(bars[0].get_facecolor())},
                "hoverinfo": "y+name",
            }

    def _maps(self, ax: Any) -> Iterator[dict[str, Any]]:
        for image in ax.images:
            values = np.ma.filled(image.get_array().astype(float), np.nan)
            down, across = (-(-count // _MOST_CELLS) for count in values.shape)
            if down * across > 1:
                self.notes[_THINNED] = None
            yield {
                "type": "heatmap",
                "z": [self.arrays(row) for row in values[::down, ::across]],
                "dx": across,
                "dy": down,
                "colorscale": "Viridis",
                "colorbar": {
                    "title": {"text": _words(image.colorbar.ax.get_ylabel()), "side": "right"}
                },
                "texttemplate": "%{z:.3~r}" * bool(ax.texts),
                "hoverinfo": "z",
            }


def _axis(axis: Any, label: str) -> dict[str, Any]:
    found: dict[str, Any] = {"title": {"text": _words(label)}}
    if isinstance(axis.get_major_locator(), FixedLocator) or axis.units is not None:
        places = axis.get_majorticklocs()
        found["tickvals"] = [float(place) for place in places]
        found["ticktext"] = [_words(x) for x in axis.get_major_formatter().format_ticks(places)]
    return found


def _levels(ax: Any) -> Iterator[dict[str, Any]]:
    """The lines that run right across the axes."""
    for line in (line for line in ax.lines if line.get_transform() != ax.transData):
        level = float(line.get_ydata()[0])
        look = {"color": _colour(line.get_color()), "dash": _DASHES.get(line.get_linestyle())}
        across = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": level, "y1": level}
        yield {"showlegend": True} | _named(line) | across | {"line": look | {"width": 1}}
