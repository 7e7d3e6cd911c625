"""From a file of any layout to its sea states."""

import re
import warnings
from typing import Any, Unpack

import numpy as np

from diffwave.errors import InputError, ValidityWarning
from diffwave.io import arrays, ndbc
from diffwave.io.columns import Column, Floats, Table
from diffwave.io.scatter.grid import LAYOUT
from diffwave.io.scatter.hindcast import read_hindcast
from diffwave.io.scatter.lists import read_list, with_centres
from diffwave.io.scatter.matrix import read_matrix
from diffwave.io.scatter.names import PERIOD_LABELS
from diffwave.io.scatter.states import Found, Scatter, ScatterOptions, missing_marks, settle
from diffwave.io.source import FilePath, naming, read_bytes
from diffwave.io.table import TableOptions, Text, load, to_table

_GROUPED = re.compile(
    r"(?<![\d.])[1-9]\d{0,2}\.\d{3}(?![\d.])|(?<![\d.,])[1-9]\d{0,2},\d{3}(?![\d.,])"
)
# An overflow in Fortran, the error of a spreadsheet's formula, or an infinity.
_LOST = re.compile(r'(?i)(?<![^\s,;|"])(?:\*{3,}|#[a-z/0]+[!?]|inf(?:inity)?)(?![^\s,;|"])')
_LIST_OPTIONS = ("height_column", "period_column", "weight_column", "time_column")


def read_scatter(
    path: FilePath, default_kind: str | None = None, /, **options: Unpack[ScatterOptions]
) -> Scatter:
    """Read heights, periods and weights from a list, a matrix, a hindcast or an NDBC bulk file.

    Args:
        default_kind: The period of a table that names none. Without it, the user is asked.
    """
    with naming(path):
        check_options(options)
        content = read_bytes(path)
    bulk = ndbc.read_bulk(path) if ndbc.holds(content) == "bulk" else None
    with naming(path), np.errstate(invalid="ignore", over="ignore"):
        if bulk is not None:
            labels = {"hs": ("WVHT", "m"), "tp": ("DPD", "s"), "tz": ("APD", "s")}
            columns = tuple(Column(bulk[name].values, *label) for name, label in labels.items())
            found = read_list(to_table(Table(columns), {}), options)
        elif arrays.is_netcdf(content):
            found = read_list(to_table(read_hindcast(content, options), {}), options)
        else:
            found = _read_table(content, path, options)
        return settle(found, options, str(path), default_kind)


def check_options(options: ScatterOptions) -> None:
    """Raise if an option is unknown, or the period is of no known kind."""
    known = list(ScatterOptions.__annotations__)
    if unknown := sorted(options.keys() - known):
        raise InputError(f"{unknown[0]!r} is not an option. The options are {known}.")
    if options.get("period_kind") not in (None, *PERIOD_LABELS):
        raise InputError(f"period_kind= must be one of {list(PERIOD_LABELS)}.")


def _read_table(content: bytes, path: FilePath, options: ScatterOptions) -> Found:
    if options.get("latitude") is not None or options.get("longitude") is not None:
        raise InputError("only a NetCDF file has places. Leave latitude= and longitude= out.")
    layout: Any = {k: v for k, v in options.items() if k in TableOptions.__annotations__}
    loaded = load(content, path, layout)
    if isinstance(loaded, Table):
        text = _as_text(arrays.read_matlab(content, options.get("variable"), as_stored=True))
    else:
        text = _with_gaps(loaded, options)
    is_list = any(options.get(key) is not None for key in _LIST_OPTIONS)
    found = None if is_list else read_matrix(text, options)
    if found is None:
        table = to_table(loaded, layout) if isinstance(loaded, Table) else _as_list(text, layout)
        found = read_list(table, options)
    if found.weight is not None and options.get("decimal") is None:
        _refuse_thousands(found.weight, text)
    if found.weight is not None and not (found.weight > 0).all():
        _warn_of_lost_numbers(text, path)
    return found


def _warn_of_lost_numbers(text: Text, path: FilePath) -> None:
    """A weight too wide for its field reads as a gap, though it may be the greatest of all."""
    for number, line in enumerate(text.lines, 1):
        if (lost := _LOST.search(line)) and re.match(r"\W*\d", line):
            warnings.warn(
                f"{path}: line {number} has {lost[0]!r} in place of a number. If that is a weight, "
                "its sea state is taken never to occur. Mend it, or pass missing= with it.",
                ValidityWarning,
                stacklevel=2,
            )
            return


def _as_list(text: Text, layout: TableOptions) -> Table:
    for number, line in enumerate(text.lines, 1):
        if re.match(r"(?i)\W*calms?\b.*\d", line) and len(re.findall(r"[\d.]+", line)) == 1:
            raise InputError(f"line {number} counts the calms. Write 0 for their Hs and period.")
    try:
        return to_table(with_centres(text), layout)
    except InputError as error:
        raise InputError(f"{error} If this is a matrix: {LAYOUT[0].lower()}{LAYOUT[1:]}.") from None


def _refuse_thousands(weight: Floats, text: Text) -> None:
    """Among whole counts such as 340, a weight written 1.250 may well be 1250."""
    written = {float(x.replace(",", ".")): x for line in text.lines for x in _GROUPED.findall(line)}
    weight = weight[np.isfinite(weight)]
    in_doubt = np.isin(weight, list(written))
    others = weight[~in_doubt]
    if in_doubt.any() and not np.any(others % 1) and others.max(initial=0) > weight[in_doubt].max():
        raise InputError(
            f"the mark in the weight {written[weight[in_doubt][0]]!r} may part decimals or "
            "thousands. Pass decimal=',' or decimal='.', whichever marks decimals."
        )


def _with_gaps(text: Text, options: ScatterOptions) -> Text:
    """The text with NaN for each word that marks a gap. NDBC's MM is one, in a row of numbers."""
    words = "|".join(re.escape(word) for word in ("MM", *missing_marks(options)[1]) if word)
    mark = re.compile(rf'(?<![^\s,;|"])(?:{words})(?![^\s,;|"])')
    # NDBC's two lines of headings, saved from a spreadsheet. The units on the second are SI.
    heading = re.compile(r"^#(?=YY[,;])|^#yr[,;].*")
    text = text._replace(lines=[*(heading.sub("", x) for x in text.lines[:2]), *text.lines[2:]])
    is_row = re.compile(r'(^|[\s,;|"])-?\d').search
    return text._replace(lines=[mark.sub("NaN", x) if is_row(x) else x for x in text.lines])


def _as_text(table: Table) -> Text:
    """A MATLAB matrix may hold its classes in its first row and column."""
    columns = [] if any(c.name for c in table.columns) else [c.numbers for c in table.columns]
    return Text([";".join(f"{x:.17g}" for x in row) for row in zip(*columns, strict=True)], ";")
