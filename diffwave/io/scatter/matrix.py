"""Scatter diagrams: heights along one side, periods along the other, and weights between."""

import re
from itertools import pairwise

import numpy as np

from diffwave.errors import InputError
from diffwave.io.cells import Notation, is_gap, is_value, proven_marks, to_column
from diffwave.io.columns import Column, Floats
from diffwave.io.scatter import names
from diffwave.io.scatter.bins import Bin, centres, parse_bin
from diffwave.io.scatter.grid import LAYOUT, CellGrid, Row, find_grid, label_place
from diffwave.io.scatter.sides import name_sides
from diffwave.io.scatter.states import Found, ScatterOptions
from diffwave.io.source import check_shape
from diffwave.io.table import Text

_ROUNDING = 0.05  # Totals are often summed before the cells are rounded.


def read_matrix(text: Text, options: ScatterOptions) -> Found | None:
    """The sea states of a matrix, or None if the text is laid out otherwise."""
    grid = find_grid(text, options.get("header_line"))
    return None if grid is None else _read(grid, options, list(text.notes))


def _read(grid: CellGrid, options: ScatterOptions, notes: list[str]) -> Found:
    place = label_place(grid)
    across = [b for p in grid.places if (b := parse_bin(grid.heading.at(p)))]
    grid, across = _with_upper_edges(grid, across, place)
    body, unlabelled = _body(grid, place, notes)
    check_shape(len(body), len(across))
    down = _row_classes(body, place)

    def numbers(rows: list[Row], places: range) -> Floats:
        return _weights(rows, places, grid.heading, options)

    weight = numbers(body, grid.places)
    for row in unlabelled:
        if not _is_sum(numbers([row], grid.places)[0], weight.sum(axis=0)):
            raise InputError(
                f"line {row.line} has weights but no class, and is not the total. {LAYOUT}, and "
                "keep one table in a file."
            )
        notes.append(f"the totals on line {row.line} are left out")
    for extra in range(grid.places.stop, max(len(row.cells) for row in body)):
        label = grid.heading.at(extra) or "".join(row.at(extra) for row in grid.above[-1:])
        if any(is_value(row.at(extra)) for row in body):
            sums = numbers(body, range(extra, extra + 1))[:, 0]
            if not (names.is_total(label) or _is_sum(sums, weight.sum(axis=1))):
                raise InputError(
                    f"column {extra + 1}, {label!r}, has weights but no class, and is not the "
                    f"total. {LAYOUT}."
                )
            notes.append(f"the totals in column {extra + 1} are left out")

    sides = name_sides(grid, body, down, across, notes)
    axes = []
    for (role, unit), bins, side in zip(sides, (down, across), ("down", "across"), strict=True):
        middle, remarks = centres(bins)
        if len(np.unique(middle)) < len(middle):
            raise InputError(f"a class comes twice {side} the table. {LAYOUT}, each once.")
        notes += [remark for remark in remarks if remark not in notes]
        values = np.broadcast_to(middle[:, None] if side == "down" else middle, weight.shape)
        axes.append((role, Column(values.ravel(), f"{side} the table", unit)))
    (_, height), (kind, period) = axes if axes[0][0] == names.HEIGHT else axes[::-1]
    return Found(
        height,
        period,
        None if kind == names.ANY_PERIOD else kind,
        weight.ravel(),
        lambda cell: f"line {body[cell // len(across)].line}",
        [f"weights from its cells, which add up to {np.maximum(weight, 0).sum():.6g}", *notes],
    )


def _as_ranges(lower: list[Bin | None], upper: list[Bin | None]) -> list[Bin] | None:
    """Classes from two rows or columns, if each ends about where the next begins."""
    pairs = [(a, b) for a, b in zip(lower, upper, strict=True) if a and b and a.high < b.low]
    bins = [b._replace(low=a.low) for a, b in pairs]
    rising = sorted(bins, key=lambda each: each.low)
    meet = all(abs(b.low - a.high) <= (a.high - a.low) / 4 for a, b in pairwise(rising))
    return bins if meet and len(bins) == len(lower) else None


def _with_upper_edges(grid: CellGrid, across: list[Bin], place: int) -> tuple[CellGrid, list[Bin]]:
    """The classes across may take two rows: their lower edges, and then their upper ones."""
    second = grid.below[0]
    ranges = _as_ranges([*across], [parse_bin(second.at(p)) for p in grid.places])
    if ranges and not parse_bin(second.at(place)):
        names_only = second._replace(cells=second.cells[: grid.places.start])
        return grid._replace(below=[names_only, *grid.below[1:]]), ranges
    return grid, across


def _row_classes(body: list[Row], place: int) -> list[Bin]:
    """The classes down may take two columns too, perhaps with a dash between."""
    upper = [parse_bin(row.at(place)) for row in body]
    before = place - 1 - all(row.at(place - 1) in ("-", "to") for row in body)
    lower = [parse_bin(row.at(before)) for row in body]
    if ranges := _as_ranges(lower, upper):
        return ranges
    counts = [each.low for each in lower if each]
    if counts and counts not in (list(range(len(body))), list(range(1, len(body) + 1))):
        raise InputError(
            "two columns of numbers stand left of the weights, or the first class across the "
            f"table is not a number. {LAYOUT}."
        )
    return [each for each in upper if each]


def _body(grid: CellGrid, place: int, notes: list[str]) -> tuple[list[Row], list[Row]]:
    """The rows that have a class, and those that have numbers but no label."""
    body, unlabelled = [], []
    for row in grid.below:
        label = " ".join(filter(None, row.cells[: place + 1]))
        if parse_bin(row.at(place)):
            if len(row.cells) < grid.places.stop:
                raise InputError(
                    f"line {row.line} is shorter than the row of classes. Write 0 in its empty "
                    f"cells. {LAYOUT}."
                )
            body.append(row)
        elif not any(is_value(row.at(p)) for p in grid.places):
            continue
        elif names.is_total(label) and not names.mentions(label):
            notes.append(f"{label!r} on line {row.line} is left out")
        elif not label or is_gap(label):
            unlabelled.append(row)
        elif re.search(r"(?i)calm|\d", label) or all(is_value(row.at(p)) for p in grid.places):
            raise InputError(
                f"{label[:40]!r} on line {row.line} is neither a class nor a total. {LAYOUT}, and "
                "keep one table in a file."
            )
        elif row.line < max(r.line for r in grid.below if parse_bin(r.at(place))):
            raise InputError(f"{label[:40]!r} on line {row.line} is not a class. {LAYOUT}.")
        else:
            notes.append(f"the text on line {row.line} is left out")
    return body, unlabelled


def _weights(rows: list[Row], places: range, heading: Row, options: ScatterOptions) -> Floats:
    """The cells as (row, place), with 0 for an empty one."""
    cells = [row.at(place).removesuffix("%").strip() for row in rows for place in places]
    marks = proven_marks(cell for row in (heading, *rows) for cell in row.cells)
    decimal = options.get("decimal") or ("," if marks.count(",") > marks.count(".") else ".")
    notation = Notation(decimal, options.get("decimal") is not None)
    lines = np.repeat([row.line for row in rows], len(places))
    column = to_column(np.array(cells, dtype=object), lines, notation)
    if column.problem or column.is_clock:
        raise InputError(
            f"{column.problem or 'the cells are times.'} If it marks an empty cell, pass missing= "
            f"with it. {LAYOUT}."
        )
    return np.nan_to_num(column.numbers).reshape(len(rows), len(places))


def _is_sum(values: Floats, sums: Floats) -> bool:
    return bool(abs(values - sums).max() <= _ROUNDING * abs(sums).max())
