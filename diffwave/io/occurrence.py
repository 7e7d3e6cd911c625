"""Tables of how often each sea state occurs."""

import csv

import numpy as np

from diffwave.errors import InputError
from diffwave.io.source import FilePath, decode, naming, read_bytes

_LAYOUT = (
    "Put each Te in the first row and each Hm0 in the first column, with any text in the corner."
)


def read_occurrence(path: FilePath) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Hm0, Te and the table over them, both rising, from delimited text. An empty cell is 0."""
    with naming(path):
        lines = [x for x in decode(read_bytes(path))[0] if x.strip() and not x.startswith("#")]
        delimiter = next((mark for mark in "\t;" if lines and mark in lines[-1]), ",")
        try:
            rows = list(csv.reader(lines, delimiter=delimiter))
        except csv.Error as error:
            raise InputError(f"this is not a table ({error}). {_LAYOUT}") from None
        if len(rows) < 2 or len(rows[0]) < 2 or len({len(row) for row in rows}) > 1:
            raise InputError(f"expected at least two rows, all equally long. {_LAYOUT}")
        rows[0][0] = ""
        grid = np.array([[_number(cell, delimiter) for cell in row] for row in rows])
    by_height, by_period = 1 + np.argsort(grid[1:, 0]), 1 + np.argsort(grid[0, 1:])
    return grid[by_height, 0], grid[0, by_period], grid[np.ix_(by_height, by_period)]


def _number(cell: str, delimiter: str) -> float:
    try:
        return float((cell.replace(",", ".") if delimiter == ";" else cell).strip() or 0)
    except ValueError:
        raise InputError(f"{cell[:40]!r} is not a number. {_LAYOUT}") from None
