"""A site from a file: NDBC spectra, NDBC bulk parameters, or a scatter table."""

import re
from typing import Unpack

import numpy as np

from diffwave.errors import InputError
from diffwave.io.columns import Column, Floats, Table, listing
from diffwave.io.ndbc import read_bulk, read_spectra
from diffwave.io.source import FilePath, decode, naming, read_bytes
from diffwave.io.table import TableOptions, read_table
from diffwave.io.units import fold
from diffwave.studies.site import PERIODS, Site

_NDBC_HEADING = re.compile(r"#?\s*(YY|YYYY)\s+MM\s+DD\s+HH", re.IGNORECASE)
_NAMES = {
    "hs": {"hs", "hm0", "hsig", "swh", "wvht", "height", "significantwaveheight"},
    "tp": {"tp", "dpd", "peakperiod"},
    "te": {"te", "tm10", "energyperiod"},
    "tz": {"tz", "tm02", "t02", "apd"},
    "period": {"t", "period"},
    "weight": {
        "weight",
        "probability",
        "p",
        "occurrence",
        "occurrences",
        "hours",
        "count",
        "share",
    },
}


def read_site(
    path: FilePath,
    states: int = 6,
    *,
    period_kind: str | None = None,
    gamma: float = 3.3,
    **options: Unpack[TableOptions],
) -> Site:
    """Read a wave climate, and reduce it to at most `states` weighted sea states.

    Args:
        path: An NDBC file of spectra or bulk parameters, or a scatter table. That is either a list
            with columns for Hs, a period and optionally a weight, or a matrix with heights down
            its first column and periods as its headings.
        period_kind: "tp", "te" or "tz", for a table that does not say which its periods are.
        gamma: The JONSWAP peak enhancement, where the file holds no spectra.
    """
    with naming(path):
        content = read_bytes(path)
        lines = [] if b"\0" in content[:256] else decode(content)[0][:5]
    heading = next(filter(_NDBC_HEADING.match, map(str.strip, lines)), None)
    if heading is None:
        table = read_table(path, **options)
        with naming(path):
            hs, period, weight, kind = _scatter(table, period_kind)
            return Site.from_scatter(
                hs, period, weight, period_kind=kind, gamma=gamma, states=states
            )
    if {"WVHT", "H0"} & set(heading.upper().split()):
        bulk = read_bulk(path)
        with naming(path):
            return Site.from_scatter(bulk["hs"], bulk["tp"], gamma=gamma, states=states)
    spectra = read_spectra(path)
    with naming(path):
        return Site.from_spectra(spectra, states)


def _scatter(table: Table, kind: str | None) -> tuple[Floats, Floats, Floats | None, str]:
    """Heights, periods, weights, and which period that is."""
    named = {role: c for c in table.columns for role in _NAMES if fold(c.name) in _NAMES[role]}
    listed = [role for role in (kind, *PERIODS, "period") if role in named]
    if "hs" in named and listed:
        used = [named["hs"], *(named[role] for role in listed)]
        spare = [c for c in table.columns if c.has_numbers and not c.is_clock and c not in used]
        if "weight" not in named and len(spare) == 1:
            raise InputError(
                f"{spare[0].title!r} may or may not be the weight. Name it 'weight', or delete it."
            )
        hs, period = _in(named["hs"], "m"), _in(named[listed[0]], "s")
        weight = named["weight"].values if "weight" in named else None
        stated = listed[0] if listed[0] in PERIODS else None
    else:
        hs, period, weight = _matrix(table)
        words = re.findall(r"[a-z0-9]+", table.columns[0].label.lower())
        stated = next((role for role in PERIODS if _NAMES[role] & set(words)), None)
    if (kind := stated or kind) is None:
        raise InputError(
            "the table does not say which period it holds. Pass period_kind='tp', 'te' or 'tz'."
        )
    return hs, period, weight, kind


def _in(column: Column, unit: str) -> Floats:
    values, si = column.to_si()
    if si not in (None, unit):
        raise InputError(f"{column.label!r} cannot be converted to {unit}. Correct its heading.")
    return values


def _matrix(table: Table) -> tuple[Floats, Floats, Floats]:
    first, *rest = table.columns
    cells = np.array([column.values for column in rest]).reshape(len(rest), len(first.numbers)).T
    heights = first.numbers
    try:
        periods = np.array([float(column.name.replace(",", ".")) for column in rest])
    except ValueError:
        periods = np.array([])
        if np.isnan(heights[0]) and not any(column.name for column in rest):  # Read as a row.
            periods, heights, cells = cells[0], heights[1:], cells[1:]
    words = re.findall(r"[a-z0-9]+", first.label.lower())
    if not periods.size or np.isnan(heights).any() or np.isnan(periods).any():
        raise InputError(
            f"the columns {listing(table.columns)} are no scatter table. Name them Hs, Tp and "
            "weight; or put heights down the first column and periods along the first row, "
            "without totals."
        )
    if words and any(words[0] in _NAMES[role] for role in PERIODS):
        return periods[None], heights[:, None], np.nan_to_num(cells)  # Periods run down.
    return heights[:, None], periods[None], np.nan_to_num(cells)
