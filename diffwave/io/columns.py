"""The table that every format is read into."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass, field
from numbers import Integral

import numpy as np
from numpy.typing import NDArray

from diffwave.errors import InputError
from diffwave.io.units import fold, parse_unit, split_label

Floats = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Column:
    """One column in the file's own unit, with NaN for gaps.

    A bad cell is kept as `problem` and raised only when `values` is asked for, so that remarks or
    a broken sensor in one column do not bar the others.
    """

    numbers: Floats = field(repr=False)
    name: str = ""
    unit: str | None = None
    group: str = ""  # the marker, body or matrix that the column belongs to
    index: int = 0
    problem: str | None = None
    is_text: bool = False
    is_clock: bool = False  # dates or times of day, counted from the first
    axis: "Column | None" = None  # a time axis of its own, where channels differ in rate

    @property
    def title(self) -> str:
        return f"{self.group} {self.name or f'column {self.index}'}".strip()

    @property
    def label(self) -> str:
        return f"{self.title} [{self.unit}]" if self.unit else self.title

    @property
    def has_numbers(self) -> bool:
        """True for numbers, even with a bad cell among them; false for remarks or nothing."""
        return not self.is_text and bool(self.problem or np.isfinite(self.numbers).any())

    @property
    def values(self) -> Floats:
        if self.problem:
            raise InputError(f"in {self.title!r}, {self.problem}")
        return self.numbers

    def to_si(self, unit: str | None = None, option: str = "unit") -> tuple[Floats, str | None]:
        """The values in SI and that unit's name. `unit`, known to users as `option`, overrides."""
        values, unit = self.values, unit or self.unit
        if unit is None:
            return values, None
        parsed = parse_unit(str(unit))
        if parsed is None:
            raise InputError(
                f"the unit {unit!r} of {self.title!r} is unknown or ambiguous. Pass {option}= "
                "with one such as 'mm', 'ms' or 'deg', or an SI unit to leave the numbers alone."
            )
        with np.errstate(over="ignore"):
            return values * parsed.factor, parsed.si


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of equal length, in the file's order."""

    columns: tuple[Column, ...]
    sample_rate: float | None = None  # in Hz, if the file states one
    lines: NDArray[np.int64] | None = field(default=None, repr=False)  # each row's line number
    notes: tuple[str, ...] = ()  # what had to be assumed

    def where(self, row: int) -> str:
        return f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"

    def column(self, key: str | int, option: str = "column") -> Column:
        """A column by its index from 0, or by name in any case, with or without its unit."""
        matches = self._named(key) if isinstance(key, str) else []
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise InputError(
                f"{key!r} fits several columns: {listing(matches)}. "
                f"Pass {option}= with the full name or the index."
            )
        is_index = isinstance(key, Integral) or (isinstance(key, str) and key.isdecimal())
        if is_index and -len(self.columns) <= int(key) < len(self.columns):
            return self.columns[int(key)]
        titles = {column.title.casefold(): column.title for column in self.columns}
        nearest = difflib.get_close_matches(str(key).casefold(), titles, n=1)
        raise InputError(
            f"there is no column {key!r}"
            + (f" (did you mean {titles[nearest[0]]!r}?)" if nearest else "")
            + f". Pass {option}= with a name or index from {listing(self.columns)}."
            + "".join(f" Note: {note}." for note in self.notes)
        )

    def _named(self, key: str) -> list[Column]:
        """The columns that fit `key` in the strictest way that any does."""
        name, unit = split_label(key)

        def has_unit(column: Column) -> bool:
            size = parse_unit(unit or "")
            return size is not None and size == parse_unit(column.unit or "")

        def ends(column: Column) -> set[str]:
            words = column.group.replace(":", " ").split()
            return {fold("".join(words[i:]) + column.name) for i in range(len(words) + 1)} - {""}

        columns = self.columns
        return (
            [c for c in columns if key.strip() in (c.title, c.label)]
            or [c for c in columns if fold(key) and fold(key) in (fold(c.title), fold(c.label))]
            or [c for c in columns if fold(key) in ends(c)]
            or [c for c in columns if fold(name) in ends(c) and has_unit(c)]
        )


def listing(columns: Iterable[Column]) -> str:
    labels = [f"{column.index}: {column.label!r}" for column in columns]
    return ", ".join(labels[:40]) + (f" and {len(labels) - 40} more" if len(labels) > 40 else "")


def is_increasing(values: Floats) -> bool:
    steps = np.diff(values[np.isfinite(values)])
    return steps.size > 0 and bool(np.all(steps > 0))


def counts_rows(values: Floats) -> bool:
    """Whether a column reads like 0, 1, 2, …, allowing for a few rows taken out."""
    values = values[np.isfinite(values)]
    whole = bool(np.all(values == np.round(values)))
    return whole and is_increasing(values) and bool(np.median(np.diff(values)) == 1)
