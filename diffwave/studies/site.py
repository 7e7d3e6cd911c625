"""A site's wave climate, reduced to a few weighted sea states."""

import dataclasses
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from diffwave import seas
from diffwave.arrays import Array
from diffwave.case import schema
from diffwave.case.schema import NON_NEGATIVE, POSITIVE, KeyProblem, Numbers, within

if TYPE_CHECKING:
    import xarray as xr

MOST_STATES = 200
PERIODS = ("tp", "te", "tz")
_PERIOD_EMPHASIS = 2.0  # A converter's response changes faster with the period than the height.


@dataclasses.dataclass(frozen=True, eq=False)
class Site:
    """Sea states, and the share of the year that each lasts.

    Attributes:
        frequency: (frequency,), in Hz.
        density: (state, frequency), in m²/Hz.
        weight: (state,), scaled to add up to 1.
    """

    frequency: Array
    density: Array
    weight: Array

    def __post_init__(self) -> None:
        with within("site.frequency"):
            frequency = Numbers(POSITIVE, ((None,),), "a list of frequencies")(self.frequency)
            if len(frequency) < 2 or (np.diff(frequency) <= 0).any():
                raise KeyProblem("", "give at least two, in increasing order.")
        with within("site.density"):
            rows = Numbers(NON_NEGATIVE, ((None, len(frequency)),), "a spectrum for each state")
            density = rows(self.density)
        with within("site.weight"):
            each = Numbers(NON_NEGATIVE, ((len(density),),), "a weight for each state")
            weight = each(self.weight)
        if not (weight @ density).any():
            raise KeyProblem("site", "it has no waves; give some height to a state with weight.")
        values = {"frequency": frequency, "density": density, "weight": weight / weight.sum()}
        for name, value in values.items():
            object.__setattr__(self, name, value)

    @property
    def hs(self) -> Array:
        """Each state's significant height."""
        return seas.significant_height(self.frequency, self.density)

    @property
    def te(self) -> Array:
        """Each state's energy period."""
        return seas.energy_period(self.frequency, self.density + 1e-300)

    @classmethod
    def from_spectra(cls, spectra: "xr.DataArray", states: int = 6) -> Self:
        """Reduce `efth(time, freq)`. Records count equally, and those with gaps are left out."""
        if set(getattr(spectra, "dims", ())) != {"time", "freq"}:
            raise KeyProblem("spectra", "give efth(time, freq), as read_spectra returns it.")
        density = spectra.transpose("time", "freq").to_numpy()
        density = density[~np.isnan(density).any(axis=1)]
        if not len(density):
            raise KeyProblem("spectra", "every record has gaps; fill them, or drop those bands.")
        return cls(spectra["freq"].to_numpy(), density, np.ones(len(density))).reduced(states)

    @classmethod
    def from_scatter(
        cls,
        hs: Any,
        period: Any,
        weight: Any = None,
        *,
        period_kind: str = "tp",
        gamma: float = 3.3,
        states: int = 6,
    ) -> Self:
        """Reduce a list of JONSWAP seas, whose `period_kind` is "tp", "te" or "tz".

        Weights are hours, counts or shares, and equal by default. Entries with NaN are left out.
        """
        with within("period_kind"):
            schema.one_of(PERIODS)(period_kind)
        hs, period, weight = _complete_rows(hs, period, 1.0 if weight is None else weight)
        unit = np.geomspace(0.4, 12.0, 600)
        shape = seas.jonswap(unit, 1.0, 1.0, gamma)
        moment = {n: np.trapezoid(shape * unit**n, unit) for n in (-1, 0, 2)}
        share = {"tp": 1.0, "te": moment[-1] / moment[0], "tz": (moment[0] / moment[2]) ** 0.5}
        tp = period / share[period_kind]
        lowest, highest = 0.5 / tp.max(), 4 / tp.min()
        frequency = np.geomspace(lowest, highest, round(40 * np.log(highest / lowest)))
        density = np.interp(np.outer(tp, frequency), unit, shape, left=0.0, right=0.0)
        density *= ((hs / 4) ** 2 / np.trapezoid(density, frequency))[:, None]
        return cls(frequency, density, weight).reduced(states)

    def reduced(self, states: int) -> Self:
        """At most this many states, each the mean spectrum of a group of similar ones.

        The year's mean spectrum is kept exactly, and with it the energy flux and the power of any
        linear converter. The groups are finest where the energy is.
        """
        with within("states"):
            states = schema.count(1, MOST_STATES).metadata["rule"](states)
        hs, te = self.hs, self.te
        lively = (hs > 0) & (self.weight > 0)
        features = np.log(np.column_stack([hs, te])[lively]) * [1.0, _PERIOD_EMPHASIS]
        group = np.zeros(len(hs), dtype=int)
        group[lively] = _groups(features, (self.weight * hs**2 * te)[lively], states)
        group[~lively] = group[lively][hs[lively].argmin()]
        members = (group == np.unique(group)[:, None]) * self.weight
        weight = members.sum(axis=1)
        density = members @ self.density / weight[:, None]
        order = np.argsort(seas.significant_height(self.frequency, density))
        return type(self)(self.frequency, density[order], weight[order])


def _complete_rows(*columns: Any) -> Array:
    try:
        table = np.array(np.broadcast_arrays(*columns), dtype=float).reshape(3, -1)
    except (TypeError, ValueError):
        raise KeyProblem("site", "give heights, periods and weights as equal lists.") from None
    table = table[:, ~np.isnan(table).any(axis=0) & (table[2] != 0)]
    if not table.size:
        raise KeyProblem("site", "no sea state has a height, a period and a weight; add one.")
    calm = (table[0] == 0) & (table[1] == 0)  # Buoys report a calm as having no period.
    table[1, calm] = table[1].max()
    ranges = {"hs": NON_NEGATIVE, "period": POSITIVE, "weight": NON_NEGATIVE}
    for (name, allowed), column in zip(ranges.items(), table, strict=True):
        with within(f"site.{name}"):
            Numbers(allowed, ((None,),))(column)
    return table


def _groups(features: Array, weight: Array, count: int) -> Array:
    """Weighted k-means, grown by splitting the widest group, so that it needs no random start."""
    group = np.zeros(len(features), dtype=int)

    def centres() -> Array:
        members = (group == np.unique(group)[:, None]) * weight
        return members @ features / members.sum(axis=1, keepdims=True)

    for _ in range(count - 1):
        offset = features - centres()[group]
        spread = np.stack([np.bincount(group, weight * column**2) for column in offset.T], axis=1)
        widest, axis = np.unravel_index(spread.argmax(), spread.shape)
        if spread.max() <= 1e-12 * weight.sum():
            break
        group[(group == widest) & (offset[:, axis] > 0)] = group.max() + 1
        for _ in range(20):
            nearest = ((features[:, None] - centres()) ** 2).sum(axis=2).argmin(axis=1)
            group = np.unique(nearest, return_inverse=True)[1]
    return group
