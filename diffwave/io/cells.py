"""From lines of delimited text to columns of numbers."""

import io
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from diffwave.errors import InputError
from diffwave.io.clocks import STAMP, elapsed, iso_elapsed
from diffwave.io.columns import Column, Floats
from diffwave.io.source import check_shape
from diffwave.io.units import parse_unit, plain

_GAP = re.compile(
    r"(?i)|[+-]?(nan|inf|infinity)|n/?a|nat|null|none|missing|-{1,3}|—|\?|\.|<na>|\*{3,}"
    r"|#(n/a|nv|[a-z/0]+[!?])|-?1\.#\w+"
)
# Fortran writes its exponent with a D.
_NUMBER = re.compile(r"([+-]?(?:\d[\d.,']*|[.,]\d+))(?:[eEdD]([+-]?\d+))? ?(.*)")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,'])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d*)?")


@dataclass(frozen=True)
class Notation:
    """How a file writes its numbers and dates."""

    decimal: str = "."
    is_certain: bool = False  # the decimal mark is stated, by the user or by the file
    day_first: bool | None = None


def is_gap(cell: str) -> bool:
    return bool(_GAP.fullmatch(cell.strip()))


def is_value(cell: str) -> bool:
    """Whether a cell is a number in any notation, perhaps with its unit, or a timestamp."""
    cell = plain(cell)
    return bool(cell and (_split_number(cell) or STAMP.fullmatch(cell)))


def is_word(cell: str) -> bool:
    return not is_gap(cell) and not is_value(cell)


def proven_marks(cells: Iterable[str]) -> list[str]:
    """The decimal mark of each cell that shows one beyond doubt: 0,5 does and 1,500 does not."""
    marks = []
    for cell in cells:
        if number := _split_number(plain(cell)):
            grouped = _GROUPED.fullmatch(number[0])
            if grouped and not number[1]:
                marks += [grouped[2]] if grouped[2] else []
            else:
                marks += re.findall("[.,]", number[0])[-1:]
        elif (stamp := STAMP.fullmatch(cell)) and stamp["fraction"]:
            marks.append(stamp["fraction"][0].replace(":", "."))
    return marks


def _split_number(cell: str) -> tuple[str, str, str] | None:
    """Digits, exponent and unit of a number."""
    match = _NUMBER.fullmatch(cell)
    if match is None:
        return None
    digits, exponent, unit = match.groups("")
    marks = digits.count(".") + digits.count(",")
    if (marks > 1 or "'" in digits) and not _GROUPED.fullmatch(digits):
        return None
    if unit and (unit[0] in "1-/" or parse_unit(unit) is None):
        return None
    return (digits, exponent, unit) if digits[-1] != "," else None


def read_cells(lines: Sequence[str], delimiter: str, decimal: str) -> list[NDArray[Any]]:
    """One array per column: of floats where every cell is a plain number, else of strings."""
    import pandas as pd

    width = max(line.count(delimiter) for line in lines) + 1
    check_shape(len(lines), width)
    # From version 3.1 on, pandas reads every digit of a number without being asked to.
    older = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
    exact: dict[str, Any] = {"float_precision": "round_trip"} if older else {}
    try:
        frame = pd.read_csv(
            io.BytesIO("\n".join(lines).encode(errors="replace") + b"\n"),
            sep=delimiter,
            decimal="." if decimal == delimiter else decimal,
            header=None,
            names=range(width),
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=False,
            **exact,
        )
    except (ValueError, OverflowError):
        frame = None
    if frame is None or len(frame) != len(lines):
        culprit = next((line for line in lines if line.count('"') % 2), lines[0])
        raise InputError(
            f"the rows cannot be split into cells at or after {culprit[:60]!r}. "
            "Close any open quotation mark, and keep each row on one line."
        )
    return [
        cells.to_numpy(np.float64)
        if cells.dtype.kind in "fiu"
        else np.array([str(cell) for cell in cells.to_numpy(object, na_value="")], dtype=object)
        for _, cells in frame.items()
    ]


def filled(cells: NDArray[Any]) -> NDArray[np.bool_]:
    return cells != "" if cells.dtype == object else ~np.isnan(cells)


def to_column(
    cells: NDArray[Any], lines: NDArray[np.int64], notation: Notation, unit: str | None = None
) -> Column:
    """Read one column's cells, which stand on `lines` under a heading that states `unit`."""
    if cells.dtype != object:
        return Column(np.where(np.isfinite(cells), cells, np.nan), unit=unit)
    if (seconds := iso_elapsed(cells)) is not None:
        return Column(seconds, unit="s", is_clock=True)
    numbers = np.full(len(cells), np.nan)
    rows = [row for row, cell in enumerate(cells) if not is_gap(cell)]
    texts = [plain(cell) for cell in cells[rows]]
    if not texts:
        return Column(numbers, unit=unit)
    sample = texts[:: len(texts) // 20 + 1]
    is_clock = 2 * sum(bool(STAMP.fullmatch(text)) for text in sample) > len(sample)
    try:
        if is_clock:
            for text, line in zip(texts, lines[rows], strict=True):
                if not STAMP.fullmatch(text):
                    raise InputError(f"{text!r} on line {line} is not a time. Mend or empty it.")
            numbers[rows], unit = elapsed(texts, unit, notation.day_first)
        else:
            numbers[rows], unit = _numbers(texts, lines[rows], notation, unit)
    except InputError as error:
        is_text = not any(map(is_value, sample))
        return Column(numbers, unit=unit, problem=str(error), is_text=is_text, is_clock=is_clock)
    return Column(np.where(np.isfinite(numbers), numbers, np.nan), unit=unit, is_clock=is_clock)


def _numbers(
    texts: list[str], lines: NDArray[np.int64], notation: Notation, unit: str | None
) -> tuple[Floats, str | None]:
    """The careful way, for cells with units, grouped digits or the other decimal mark."""
    marks = {notation.decimal}
    if not notation.is_certain and any(map(_GROUPED.match, texts)):
        marks.update(proven_marks(texts))
    numbers = np.empty(len(texts))
    for row, text in enumerate(texts):
        number = _split_number(text) or _split_number(re.sub(r"(?<=\d) (?=\d)", "'", text))
        if number is None:
            raise InputError(
                f"{text[:40]!r} on line {lines[row]} is not a number. "
                "Mend the cell, or empty it to leave a gap."
            )
        digits, exponent, suffix = number
        if row == 0 and unit is None:
            unit = suffix or None
        if suffix and parse_unit(suffix) != parse_unit(unit or ""):
            raise InputError(
                f"{text!r} on line {lines[row]} is not in the column's unit ({unit or 'none'}). "
                "Use one unit throughout."
            )
        if not exponent and (grouped := _GROUPED.fullmatch(digits)):
            mark = grouped[1]
            if grouped[2] or mark == "'" or digits.count(mark) > 1:
                digits = digits.replace(mark, "")
            elif mark not in marks:
                if not notation.is_certain:
                    raise InputError(
                        f"the {mark!r} in {text!r} on line {lines[row]} may mark decimals or "
                        "thousands. Pass decimal=',' or decimal='.'."
                    )
                digits = digits.replace(mark, "")
        try:
            numbers[row] = float(f"{digits.replace(',', '.')}e{exponent or 0}")
        except ValueError:
            raise InputError(f"{text!r} on line {lines[row]} is not a number. Mend it.") from None
    return numbers, unit
