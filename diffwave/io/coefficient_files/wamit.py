"""WAMIT's .1 file of added mass and damping, and its .3 or .2 of exciting forces.

They have no units: with L for ULEN, A is over ρL³, B over ρωL³ and a force over ρgL², with one more
L for each rotation. The time factor is exp(+iωt), and angles are in degrees.
"""

import contextlib
import os
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Int

from diffwave import limits
from diffwave.errors import InputError
from diffwave.io.source import check_shape, decode, naming, read_bytes

COLUMNS = ("period", "omega")

_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[eEdD]([+-]?\d+)|([+-]\d{3}))?")
_PACKED = (".gz", ".bz2", ".xz")
_SAME = 1e-5  # of a period: the two files round it alike, or nearly
_POLAR = 0.02  # of the greatest force, by which its two forms may differ after rounding
_LARGEST = 1e25  # far beyond any hull's, even in millimetres, so such a number is damage
_RADIATION, _EXCITATION = "PER I J A B", "PER BETA I MOD PHASE RE IM"


class _Rows(NamedTuple):
    values: Float[np.ndarray, "row column"]  # NaN where a row ends early
    lines: Int[np.ndarray, " row"]

    def only(self, kept: Any) -> "_Rows":
        return _Rows(self.values[kept], self.lines[kept])

    def require(self, holds: Any, problem: str) -> None:
        if not holds.all():
            raise InputError(f"line {self.lines[holds.argmin()]} {problem}")

    def modes(self, column: int) -> Int[np.ndarray, " row"]:
        own = self.values[:, column]
        self.require(
            (own % 1 == 0) & (own >= 1) & (own <= 6 * limits.BODIES),
            f"has no mode's number in column {column + 1}. Check that this is WAMIT's own file.",
        )
        return own.astype(int)

    def require_once(self, *keys: Any) -> None:
        """Raise if two rows give different numbers for one entry."""
        _, first, each = np.unique(keys, axis=1, return_index=True, return_inverse=True)
        numbers = np.nan_to_num(self.values[:, 3:])
        again = abs(numbers - numbers[first[each.ravel()]]) <= _SAME * abs(numbers).max()
        self.require(again[:, -2:].all(axis=1), "gives an entry again, differently. Keep one run.")


def _cells(line: str) -> list[str]:
    """A spreadsheet may have put in quotes, other delimiters and decimal commas."""
    line = re.split("[#!]", line)[0].replace("−", "-").strip()
    if '"' in line:
        line = re.sub(r'"([^"]*)"', lambda cell: cell[1].replace(",", "."), line)
    cells = [cell.strip(",") for cell in line.replace(";", " ").split()]
    if len(cells) < 4 or any(cell.count(",") + cell.count(".") > 1 for cell in cells):
        return line.replace(",", " ").replace(";", " ").split()
    return [cell.replace(",", ".") for cell in cells if cell]


def _rows(path: Path, layout: str) -> _Rows:
    lines, width, numbers = decode(read_bytes(path))[0], len(layout.split()), []
    rows: list[list[float]] = []
    check_shape(len(lines), width)
    for number, line in enumerate(lines, 1):
        cells = _cells(line)
        found = [_NUMBER.fullmatch(cell) for cell in cells]
        row = [float(f"{each[1]}e{each[2] or each[3] or 0}") for each in found if each]
        if not row or (not rows and 2 * len(row) <= len(cells)):
            continue  # A heading, or a blank.
        short = layout == _RADIATION and row[0] <= 0 and len(row) == width - 1
        wild = 0 < abs(row[0]) < 1 / _LARGEST or max(map(abs, row)) > _LARGEST
        if len(row) < len(cells) or (len(row) != width and not short) or wild:
            raise InputError(
                f"line {number} is not the numbers {layout}: {line.strip()[:80]!r}. Give WAMIT's "
                "own .1 file with its .3 beside it, or a NetCDF file from Capytaine."
            )
        rows.append(row + [np.nan] * short)
        numbers.append(number)
    if not rows:
        raise InputError(
            f"there are no rows of {layout}. Give WAMIT's own .1 file with its .3 beside it, or a "
            "NetCDF file from Capytaine."
        )
    if numbers[-1] == len(lines):
        before, last = (cell.lstrip("+-") for cell in _cells(lines[-1])[-2:])
        if re.search(r"\.\d{5,}E[+-]\d\d$", before) and re.fullmatch(r"\d\.?\d*(E[+-]?\d?)?", last):
            raise InputError(f"line {numbers[-1]} is cut short. Copy the file again.")
    return _Rows(np.array(rows), np.array(numbers))


def _pair(path: Path) -> tuple[Path, Path]:
    """The file of radiation and that of excitation, given either."""
    path = path.expanduser()
    packed = path.suffix if path.suffix in _PACKED else ""
    plain = Path(str(path).removesuffix(packed))

    def beside(*suffixes: str) -> Path:
        tried = [Path(f"{plain.with_suffix(s)}{end}") for s in suffixes for end in (packed, "")]
        for each in filter(os.path.isfile, tried):
            return each
        raise InputError(
            f"{plain.with_suffix(suffixes[0]).name} is needed too, and is not beside it. Copy it "
            "there, or have WAMIT write both added mass and exciting forces."
        )

    if plain.suffix in (".2", ".3"):
        return beside(".1"), path
    if plain.suffix != ".1":
        raise InputError(
            "this is not NetCDF, and its name does not end in .1 or .3 as WAMIT's do. Give one of "
            "those; from Capytaine, use export_dataset."
        )
    return path, beside(".3", ".2")


def _radiation(
    rows: _Rows,
) -> tuple[Float[np.ndarray, " _"], Int[np.ndarray, " mode"], Float[np.ndarray, "_ mode mode 2"]]:
    """The values of the first column, the modes, and A and B. Pairs that are left out are 0."""
    firsts, at = np.unique(rows.values[:, 0], return_inverse=True)
    i, j = rows.modes(1), rows.modes(2)
    rows.require_once(at, i, j)
    modes = np.unique(i[i == j])
    if not len(modes):
        raise InputError("no mode has an added mass of its own. Check that this is a .1 file.")
    check_shape(len(firsts) * len(modes), len(modes))
    kept = np.isin(i, modes) & np.isin(j, modes)
    index = at[kept], np.searchsorted(modes, i[kept]), np.searchsorted(modes, j[kept])
    found = np.zeros((len(firsts), len(modes), len(modes), 2))
    found[index] = rows.values[kept, 3:]
    listed = np.zeros(found.shape[:3], dtype=bool)
    listed[index] = True
    given = listed.sum(axis=(1, 2))
    for first in firsts[(firsts > 0) & (given < given.max())]:
        raise InputError(
            f"some rows for {first:g} are missing, which the other periods have. The file is cut "
            "short or edited; copy it again."
        )
    whole = listed.diagonal(axis1=1, axis2=2).all(axis=1)
    return firsts[whole], modes, found[whole]


def _excitation(
    rows: _Rows, firsts: Float[np.ndarray, " first"], modes: Int[np.ndarray, " mode"]
) -> tuple[Float[np.ndarray, " direction"], Complex[np.ndarray, "first direction mode"]]:
    """The directions in radians, and the forces with exp(−iωt)."""
    rows = rows.only(np.isin(rows.modes(2), modes) & (rows.values[:, 0] > 0))
    after = np.clip(np.searchsorted(firsts, rows.values[:, 0] * (1 - _SAME)), 0, len(firsts) - 1)
    rows.require(
        abs(firsts[after] / rows.values[:, 0] - 1) < _SAME,
        "has a period that the .1 file lacks. Use the two files of one run, both whole.",
    )
    _, heading, _, size, phase, real, imaginary = rows.values.T
    force = real - 1j * imaginary
    rows.require(
        abs(size * np.exp(-1j * np.radians(phase)) - force) <= _POLAR * size.max(initial=0.0),
        "has a modulus and a phase that are not those of its last two numbers. Copy it again.",
    )
    # A heading may be listed again a turn later.
    lowest = heading.min(initial=0.0)
    angles, turn = np.unique((lowest + (heading - lowest) % 360).round(6), return_inverse=True)
    check_shape(len(firsts) * len(angles), 1)
    found = np.full((len(firsts), max(len(angles), 1), len(modes)), np.nan, dtype=complex)
    found[after, turn, np.searchsorted(modes, rows.modes(2))] = force
    for first, _, mode in np.argwhere(np.isnan(found)):
        raise InputError(
            f"mode {modes[mode]} has no force at {firsts[first]:g} for some heading, though the .1 "
            "file has it. Use the two files of one run, both whole."
        )
    rows.require_once(after, turn, rows.modes(2))
    return np.radians(angles), found


def read(path: Path, scale: float, column: str, density: float, gravity: float) -> dict[str, Any]:
    """The keys of a table, in SI."""
    one, three = _pair(path)
    with naming(one.name) if one != path else contextlib.nullcontext():
        firsts, modes, found = _radiation(_rows(one, _RADIATION))
        (limit, ends), (firsts, found) = ((firsts[k], found[k]) for k in (firsts <= 0, firsts > 0))
        if len(firsts) < 2:
            raise InputError("at least two finite frequencies are needed. Compute more.")
    with naming(three.name) if three != path else contextlib.nullcontext():
        directions, forces = _excitation(_rows(three, _EXCITATION), firsts, modes)
    omega = firsts
    if column == "period":
        omega, found, forces = 2 * np.pi / firsts[::-1], found[::-1], forces[::-1]
        ends = ends[limit == 0, ..., 0]  # −1 stands for an infinite period.
    else:
        # Programs differ on which of 0 and −1 is then the infinite frequency.
        to_lowest, to_highest = (abs(ends - found[n])[..., 0].sum(axis=(1, 2)) for n in (0, -1))
        ends = ends[to_highest < to_lowest, ..., 0]
    lengths = scale ** np.where((modes - 1) % 6 < 3, 0, 1)
    mass = density * scale**3 * np.outer(lengths, lengths)
    forces = density * gravity * scale**2 * lengths * forces
    return {
        "omega": omega,
        "wave_direction": directions,
        "modes": modes,
        "added_mass": mass * found[..., 0],
        "radiation_damping": mass * found[..., 1] * omega[:, None, None],
        "infinite_added_mass": mass * ends[0] if len(ends) == 1 else None,
        "excitation": np.stack([forces.real, forces.imag], axis=-1),
    }
