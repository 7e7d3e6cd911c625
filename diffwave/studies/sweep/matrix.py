"""The power matrix over Hm0 × Te, and the energy of a year at a site."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from diffwave import limits, seas
from diffwave.case.case import Case
from diffwave.case.schema import NON_NEGATIVE, POSITIVE, KeyProblem, Numbers, within
from diffwave.case.waves import Jonswap, PiersonMoskowitz
from diffwave.studies.sweep.design import PAIR
from diffwave.studies.sweep.study import chance_dims, sweep

if TYPE_CHECKING:
    import xarray as xr

YEAR = 8766 * 3600.0  # s, leap days included
_CELLS = ("hm0", "te")


def power_matrix(
    case: Case,
    hm0: Any,
    te: Any,
    values: Mapping[str, Any] | None = None,
    *,
    occurrence: Any = None,
    **options: Any,
) -> "xr.Dataset":
    """Sweep a JONSWAP or Pierson–Moskowitz sea over significant heights and energy periods.

    Args:
        hm0, te: Rising lists, in metres and seconds.
        values: Further dimensions, as for `sweep`: usually `{"waves.seed": range(n)}`.
        occurrence: How often each sea state occurs, with a row for each of `hm0` and a column for
            each of `te`. Any unit serves, since it is scaled to add up to 1.
        options: Those of `sweep`, but for `paired`.

    Returns:
        What `sweep` does, over `hm0` and `te`; `power_matrix`, the mean power over seeds and draws;
        and with an occurrence table, `annual_mean_power` in W and `annual_energy` in J.
    """
    import xarray as xr

    waves = getattr(case, "waves", None)
    if not isinstance(waves, PiersonMoskowitz):
        raise KeyProblem("waves.kind", "a power matrix needs 'jonswap' or 'pierson-moskowitz'.")
    if "paired" in options:
        raise KeyProblem("paired", "a power matrix pairs its own sea states; use values instead.")
    hm0, te = _bins("hm0", hm0), _bins("te", te)
    limits.require("hm0", hm0.size * te.size, limits.SEA_STATES, "sea states", "widen the bins")
    shares = None if occurrence is None else _shares(occurrence, hm0, te)
    hs, tp = np.array([_sea_state(waves, height, period) for height in hm0 for period in te]).T
    if "waves.gamma" in {*(values or ()), *(options.get("random") or ())}:
        raise KeyProblem("waves.gamma", "changes Te; make a matrix for each of its values.")
    flat = sweep(case, values, paired={"waves.hs": hs, "waves.tp": tp}, **options)

    cells = xr.DataArray(np.arange(hs.size).reshape(hm0.size, te.size), dims=_CELLS)
    dataset = flat.drop_vars(PAIR).isel({PAIR: cells}).transpose(*_CELLS, ...)
    bins = {"hm0": ("hm0", hm0, {"units": "m"}), "te": ("te", te, {"units": "s"})}
    dataset = xr.Dataset(coords=bins, attrs=dataset.attrs).assign(dataset.data_vars)
    # The mean of the survivors alone would be biased, so one failure blanks its cell.
    power = dataset["mean_power"].mean(chance_dims(dataset), skipna=False, keep_attrs=True)
    dataset["power_matrix"] = power
    if shares is not None:
        dataset["occurrence"] = _CELLS, shares, {"units": "1"}
        weighted = (power * dataset["occurrence"]).where(dataset["occurrence"] > 0, 0.0)
        mean, unit = weighted.sum(_CELLS, skipna=False), power.attrs["units"]
        dataset["annual_mean_power"] = mean.assign_attrs(units=unit)
        dataset["annual_energy"] = (mean * YEAR).assign_attrs(units=unit.replace("W", "J"))
    return dataset


def _bins(key: str, centres: Any) -> np.ndarray:
    with within(key):
        centres = Numbers(POSITIVE, ((None,),), "a list of numbers")(centres)
    if not len(centres) or (np.diff(centres) <= 0).any():
        raise KeyProblem(key, "give at least one value, in rising order.")
    return centres


def _shares(occurrence: Any, hm0: np.ndarray, te: np.ndarray) -> np.ndarray:
    if hasattr(occurrence, "dims") and set(occurrence.dims) == set(_CELLS):
        occurrence = occurrence.transpose(*_CELLS)
        for dim, bins in zip(_CELLS, (hm0, te), strict=True):
            if dim in occurrence.coords and not np.array_equal(occurrence[dim], bins):
                raise KeyProblem("occurrence", f"has other values of {dim}; give it the matrix's.")
    wanted = f"{hm0.size} rows, one for each hm0, of {te.size} numbers, one for each te"
    with within("occurrence"):
        table = Numbers(NON_NEGATIVE, ((hm0.size, te.size),), wanted)(occurrence)
    if not table.any():
        raise KeyProblem("occurrence", "is zero throughout; say how often each sea state occurs.")
    return table / table.sum()


def _sea_state(waves: PiersonMoskowitz, hm0: float, te: float) -> tuple[float, float]:
    """The `hs` and `tp` whose spectrum has this Hm0 and Te. Gamma may depend on both."""
    gamma = waves.gamma if isinstance(waves, Jonswap) else 1.0
    frequency, hs, tp = np.arange(1, 4001) / (200 * te), hm0, te
    for _ in range(12):
        density = seas.jonswap(frequency, hs, tp, gamma)
        hs *= hm0 / seas.significant_height(frequency, density)
        tp *= te / seas.energy_period(frequency, density)
    # Rounded, so that machines which differ in the last bit still run the same sweep.
    return float(f"{hs:.6g}"), float(f"{tp:.6g}")
