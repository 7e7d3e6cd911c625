"""LabVIEW measurement files (.lvm): segments of rows, each of which may have a header."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from diffwave.errors import InputError
from diffwave.io.cells import Notation, read_cells, to_column
from diffwave.io.clocks import STAMP, elapsed
from diffwave.io.columns import Column, Floats, Table
from diffwave.io.units import split_label

SIGNATURE = "LabVIEW Measurement"


@dataclass
class _Segment:
    settings: dict[str, list[str]]
    indices: list[int] = field(default_factory=list)

    def setting(self, key: str, place: int) -> str:
        """A setting stands in the same cell as its channel, or as the channel's own X column."""
        cells = self.settings.get(key, [])
        return next(filter(None, reversed(cells[max(place - 1, 1) : place + 1])), "")

    def number(self, key: str, place: int) -> float:
        try:
            return float(self.setting(key, place).replace(",", "."))
        except ValueError:
            return np.nan


def read_labview(lines: list[str]) -> Table:
    delimiter = "," if any(line.startswith("Separator,") for line in lines[:20]) else "\t"
    segments = _segments(lines, delimiter)
    first = segments[0]
    names = first.settings["X_Value"]
    if any(segment.settings["X_Value"] != names for segment in segments):
        raise InputError("the segments hold different channels. Save each to a file of its own.")
    indices = [index for segment in segments for index in segment.indices]
    body, numbers = [lines[index] for index in indices], np.array(indices) + 1
    # The earliest version of the format does not state its decimal mark.
    is_comma = delimiter == "\t" and re.search(r"\d,\d", body[0])
    decimal = first.setting("Decimal_Separator", 1) or ("," if is_comma else ".")
    notation = Notation("," if decimal == "," else ".", is_certain=True)
    cells = read_cells(body, delimiter, notation.decimal)
    cells += [np.full(len(body), np.nan)] * (len(names) - len(cells))

    has_x = first.setting("X_Columns", 1) != "No"
    columns = []
    for place, label in enumerate(names):
        column = to_column(cells[place], numbers, notation)
        if label == "X_Value":
            values = column.numbers if has_x else _steps(segments, place + 1)
            columns.append(_axis(replace(column, numbers=values), segments, place + 1))
        elif label and label != "Comment":
            name, unit = split_label(label)
            stated = "".join(first.settings.get("Y_Unit_Label", [])[place : place + 1])
            # One X column holds only for channels that share the first one's rate and start.
            shares_x = names[place - 1] == "X_Value" or all(
                first.setting(key, place) == first.setting(key, 1) for key in ("X0", "Delta_X")
            )
            axis = None if shares_x else _axis(Column(_steps(segments, place)), segments, place)
            columns.append(replace(column, name=name, unit=stated or unit, axis=axis))
    return Table(tuple(columns), lines=numbers)


def _segments(lines: list[str], delimiter: str) -> list[_Segment]:
    segments: list[_Segment] = []
    settings: dict[str, list[str]] = {}
    in_header, in_special = True, False
    for index, line in enumerate(lines):
        if line.startswith(("***Start_Special", "***End_Special")):
            in_special = line.startswith("***Start")
        elif in_special or not line.strip(delimiter + " "):
            continue
        elif in_header or re.match(r"(?!NaN|Inf)[A-Z*]", line):
            cells = [cell.strip() for cell in line.split(delimiter)]
            settings[cells[0]] = cells
            in_header = cells[0] != "X_Value"
            if not in_header:
                segments.append(_Segment(dict(settings)))
        else:
            segments[-1].indices.append(index)
    segments = [segment for segment in segments if segment.indices]
    if not segments:
        raise InputError("this LabVIEW file has no rows under an X_Value line. Export it again.")
    return segments


def _steps(segments: list[_Segment], place: int) -> Floats:
    with np.errstate(all="ignore"):
        return np.concatenate(
            [
                s.number("X0", place) + s.number("Delta_X", place) * np.arange(len(s.indices))
                for s in segments
            ]
        )


def _axis(column: Column, segments: list[_Segment], place: int) -> Column:
    """The X values of a channel. If each segment counts from zero, their clock times join them."""
    dimension = segments[0].setting("X_Dimension", place) or "Time"
    if dimension != "Time":
        return replace(column, name=dimension)
    values, counts = column.numbers, [len(segment.indices) for segment in segments]
    starts = np.cumsum(counts)[:-1]
    stamps = [f"{s.setting('Date', place)} {s.setting('Time', place)}" for s in segments]
    if np.any(values[starts] <= values[starts - 1]) and all(map(STAMP.fullmatch, stamps)):
        values = values + np.repeat(elapsed(stamps, None, None)[0], counts)
    return replace(column, numbers=values, name="X_Value", unit="s")
