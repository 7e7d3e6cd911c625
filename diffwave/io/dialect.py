"""Which character parts the cells of a text file, and on which line its numbers begin."""

import csv
import re
from collections import Counter
from statistics import median_low, mode

from diffwave.errors import InputError
from diffwave.io.cells import is_value, is_word, proven_marks
from diffwave.io.clocks import DATE, STAMP
from diffwave.io.units import is_time_name, split_label

SPACES = " "
# Titles, settings and headings are looked for this far into a file.
HEAD_LINES = 2000

# A spreadsheet's #N/A or #DIV/0! is a cell, though it begins like a comment.
COMMENT = re.compile(r"\s*(?:#(?!N/A|NV\b|[A-Z/0]+[!?])|%|//|!|```)[#%/!`]* ?")
_DATE_THEN_CLOCK = re.compile(rf"\b({DATE}) +(?=\d\d?:\d\d)")
_QUOTED_OR_BARE = re.compile(r'"[^"]*"|\S+')


def split_on_spaces(line: str) -> list[str]:
    """The cells of a line, quotes and all. A timestamp stays one cell."""
    if ":" in line:
        line = re.sub(r"(?<=\d) ([AP]M)\b", r"\1", _DATE_THEN_CLOCK.sub(r"\1T", line))
    return _QUOTED_OR_BARE.findall(line) if '"' in line else line.split()


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        return [cell.strip('"') for cell in split_on_spaces(line)]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]


def looks_like_heading(cells: list[str]) -> bool:
    labels = [split_label(cell) for cell in cells if is_word(cell)]
    return any(unit or is_time_name(name) for name, unit in labels)


def content(lines: list[str]) -> dict[int, str]:
    """The first lines that are neither blank nor comments, by their index."""
    head = enumerate(lines[:HEAD_LINES])
    return {index: line for index, line in head if line.strip() and not COMMENT.match(line)}


def typical(lines: list[str]) -> list[str]:
    """Some lines from the later part of the head, where rows outnumber titles and settings."""
    numeric = list(filter(_has_value, content(lines).values()))
    # Settings begin with a word; rows do so only if they all carry a label.
    rows = [line for line in numeric if not line.lstrip('" ')[:1].isalpha()]
    if not rows or (rows[-1] != numeric[-1] and (len(rows) < 2 or rows[-1] not in numeric[-20:])):
        rows = numeric
    rows = rows[len(rows) // 3 :]
    if not rows:
        raise InputError(
            f"no rows of numbers were found in the first {HEAD_LINES} lines. "
            "Check that the export finished; for an unusual separator pass delimiter=."
        )
    return rows[:: len(rows) // 25 + 1]


def _has_value(line: str) -> bool:
    """Whether any cell is a value. The 95% of a heading "lower 95% [mm]," is not a cell."""
    cells = re.split(r'[\t,;|"]+', line[:400])
    if len(cells) == 1 or not line.lstrip('" ')[:1].isalpha():
        cells += " ".join(cells).split()
    return any(map(is_value, cells))


def find_delimiter(lines: list[str], sample: list[str], decimal: str | None) -> str:
    """The delimiter that yields the most numbers in a typical row, and the least else."""
    if declared := re.match(r'(?i)"?sep=([^\w"])', lines[0]):
        return declared[1]

    def score(delimiter: str) -> tuple[int, int]:
        rows = [split(line, delimiter) for line in sample]
        return median_low((sum(map(is_value, row)), -sum(map(is_word, row))) for row in rows)

    if all(re.fullmatch(r"\s*[+-]?\d+(,\d+([eE][+-]?\d+)?)?\s*", line) for line in sample):
        return _lone_comma(lines, sample, decimal)
    best = max("\t;|,", key=score)
    # Spaces also occur inside remarks, so they win only by parting numbers that nothing else does.
    runs_together = any(
        len(words := cell.split()) > 1 and all(map(is_value, words)) and not is_value(cell)
        for cell in split(sample[0], best)
    )
    if (runs_together or score(best)[0] < 2) and score(SPACES) > score(best):
        return SPACES
    return best


def _lone_comma(lines: list[str], sample: list[str], decimal: str | None) -> str:
    """Rows like 12,5 are one column or two."""
    example = next((line.strip() for line in sample if "," in line), None)
    if example is None or decimal == ",":
        return ";"
    headings = [line for line in lines[: lines.index(sample[0])] if re.search(r"[^\W\deE]", line)]
    if decimal == "." or (headings and "," in headings[-1]):
        return ","
    if headings and looks_like_heading(headings[-1:]):
        return ";"
    raise InputError(
        f"a row such as {example!r} may be two numbers, or one with a decimal comma. "
        "Pass delimiter=',' or decimal=','."
    )


def find_decimal(sample: list[str], delimiter: str) -> str:
    marks = Counter(proven_marks(cell for line in sample for cell in split(line, delimiter)))
    return "," if marks[","] > marks["."] else "."


def numeric_places(sample: list[str], delimiter: str) -> list[int]:
    """The positions in a row that hold numbers more often than words."""
    balance: Counter[int] = Counter()
    for line in sample:
        for place, cell in enumerate(split(line, delimiter)):
            balance[place] += 2 * is_value(cell) - is_word(cell)
    return sorted(place for place, count in balance.items() if count > 0)


def find_start(lines: list[str], sample: list[str], delimiter: str) -> int:
    """The index of the first row of data."""
    places = numeric_places(sample, delimiter)
    width = mode(len(split(line, delimiter)) for line in sample)
    has_clock = any(c and STAMP.fullmatch(c) for line in sample for c in split(line, delimiter))
    indices = list(content(lines))

    def row(position: int) -> list[str]:
        return split(lines[indices[position]], delimiter)

    def kind(position: int) -> str:
        whole = row(position)
        cells = [whole[place] for place in places if place < len(whole)]
        # A timestamp over plain numbers is a setting, such as the time at which a channel began.
        if not has_clock and any(cell and STAMP.fullmatch(cell) for cell in cells):
            return "words"
        if any(map(is_word, cells)):
            return "mixed" if any(map(is_value, cells)) else "words"
        return "numbers" if any(map(is_value, cells)) else "gaps"

    def is_heading(position: int) -> bool:
        cells = row(position)
        is_full = sum(map(bool, cells)) >= len(places) - 1 and len(cells) >= width
        return is_full and kind(position) == "words" and looks_like_heading(cells)

    def begins_table(position: int) -> bool:
        if kind(position) != "numbers" or len(row(position)) < width:
            return False
        # Numbers just above the headings, such as a sample rate or a count, are not yet data.
        following = range(position + 1, min(position + 4, len(indices)))
        return not any(map(is_heading, following)) or any(map(is_heading, range(position)))

    start = next(filter(begins_table, range(len(indices))), None)
    if start is None:
        raise InputError(
            f"no row of plain numbers was found; one row reads {sample[0][:80]!r}. "
            "Mend the cells, or pass delimiter= and header_line=."
        )
    if len(places) > 1 and _is_default_heading(row(start)) and start + 1 < len(indices):
        start += not all(cell.isdigit() for cell in row(start + 1))

    # Short or faulty rows right under the headings are data too, and must not pass for headings.
    above = next((p for p in reversed(range(start)) if kind(p) == "words"), None)
    if above is not None and len(row(above)) >= len(places):
        between = range(above + 1, start)
        has_units = looks_like_heading(row(above)) or looks_like_heading(row(max(above - 1, 0)))
        names_below = any(looks_like_heading(row(p)) for p in between if kind(p) == "mixed")
        if all(kind(p) != "mixed" for p in between) or (has_units and not names_below):
            start = next((p for p in between if any(row(p))), start)
    while start > 0 and kind(start - 1) == "gaps" and any(map(str.isalpha, row(start - 1))):
        start -= 1
    return indices[start]


def _is_default_heading(cells: list[str]) -> bool:
    """pandas heads unnamed columns 0, 1, 2, …"""
    names = cells if cells[0] else cells[1:]
    return names == [str(number) for number in range(len(names))]
