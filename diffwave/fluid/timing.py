"""The samples of a run and the components of its sea, once a solver has chosen its step."""

import dataclasses
import math
from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from diffwave import limits
from diffwave.fluid.resolution import Resolution
from diffwave.fluid.setup import Setup
from diffwave.numerics.arrays import absolute
from diffwave.numerics.grading import ceil
from diffwave.waves import dispersion
from diffwave.waves.trains import Record, Sea, Spectrum, WaveTrain

R = TypeVar("R", bound=Resolution)

_FEWEST_SAMPLES, _SAMPLES_PER_PERIOD = 200, 16  # enough for a smooth plot of the shortest wave
_SEA_PERIODS = 30  # peak periods before a sea repeats, at least: its peak then has several lines
_NOISE_FROM = 3.5  # times a record's peak frequency: what lies higher is taken for noise
_TAIL_FREQUENCY = 3.2  # times a standard spectrum's peak frequency: 1% of its energy lies higher
_SPARE_PERIODS = 12  # peak periods of calm after a record, so that its end does not wrap round


def timed(
    resolution: R,
    case: Setup,
    dt: float,
    shortest: float,
    highest: float = np.inf,
    tail: float = np.inf,
) -> R:
    """The resolution with a clock whose step is at most `dt`, and with the counts of its sea.

    Args:
        shortest: The period that the default samples must follow.
        highest: The frequency, in Hz, above which no wave is made.
        tail: The period of the slowest waves that must arrive within a record's window.
    """
    run, numerics = case.run, case.numerics
    remedy = "shorten the run" + " or raise numerics.dt" * (numerics.dt is not None)
    limits.require("run.duration", run.duration / dt, limits.STEPS, "steps", remedy)
    interval = run.sample_interval
    if interval is None:
        interval = run.duration / _round_up(
            max(_FEWEST_SAMPLES, _SAMPLES_PER_PERIOD * run.duration / shortest)
        )
        steps = run.duration / dt
        if numerics.dt is not None and abs(steps - round(steps)) < 1e-6 < steps:
            # Keep the user's step as it is, and still end on the duration.
            most = max(1, min(round(interval / dt), 10_000))
            interval = dt * next(n for n in range(most, 0, -1) if round(steps) % n == 0)
    samples = math.floor(min(run.duration / interval, 1e15) * (1 + 1e-9))
    if run.sample_interval is None:
        key, remedy = "run.duration", "shorten the run, or set a longer run.sample_interval"
    else:
        key, remedy = "run.sample_interval", "lengthen the interval, or shorten run.duration"
    limits.require(key, samples, limits.SAMPLES, "samples", remedy)
    steps_per_sample, sea_samples = ceil(interval / dt), _sea_samples(case, interval, samples, tail)
    steps = samples * steps_per_sample
    limits.require("run.duration", steps, limits.STEPS, "steps", "shorten the run or raise dx")
    return dataclasses.replace(
        resolution,
        sample_interval=interval,
        samples=samples,
        steps_per_sample=steps_per_sample,
        sea_samples=sea_samples,
        sea_components=ceil(sea_samples * min(highest * interval, steps_per_sample / 3)),
    )


def wave_period(cases: Sequence[Setup]) -> float:
    """The shortest peak period of their waves, or 0."""
    trains = [case.waves for case in cases if isinstance(case.waves, WaveTrain)]
    return min((float(waves.peak_period()) for waves in trains), default=0.0)


def tail_period(waves: WaveTrain) -> float:
    """The period below which about 1% of an irregular sea's energy lies."""
    if isinstance(waves, Spectrum):
        frequency, energy = waves.frequency, waves.density * np.gradient(waves.frequency)
    elif isinstance(waves, Record):
        frequency, energy = waves.periodogram()
        energy = energy * (frequency * waves.peak_period() < _NOISE_FROM)
    else:
        return float(waves.peak_period()) / _TAIL_FREQUENCY
    highest = frequency[np.searchsorted(np.cumsum(energy), 0.99 * energy.sum())]
    return 1 / max(float(highest), 1 / float(waves.peak_period()))


def reach(case: Setup) -> float:
    """How far from the origin the waves matter: over the domain, or to the last body or gauge."""
    if case.domain.BOUNDED:
        return float(case.domain.extent)
    places = [(each.x, each.y) for each in case.bodies.values()] + case.run.gauges.tolist()
    aside = abs(getattr(case.waves, "y", None) or 0.0)
    return float(aside + max(np.hypot(x or 0.0, y or 0.0) for x, y in places))


def _round_up(count: float) -> int:
    """The next of 1, 2, 2.5, 4, 5 or 8 times a power of ten."""
    decade = 10 ** math.floor(math.log10(count))
    return next(round(m * decade) for m in (1, 2, 2.5, 4, 5, 8, 10) if m * decade >= count - 1e-9)


def _sea_samples(case: Setup, interval: float, samples: int, tail: float) -> int:
    """A sea lasts the run, and long enough to resolve its peak. A record must not wrap round."""
    if isinstance(case.waves, Sea):
        # A power of two, so that a change of peak period seldom changes the sea's frequencies.
        runs = _SEA_PERIODS * case.waves.peak_period() / (interval * samples)
        return samples * 2 ** math.ceil(math.log2(max(1, runs)))
    if isinstance(case.waves, Record):
        from scipy.fft import next_fast_len  # Few cases need it, and it is slow to import.

        waves, depth = case.waves, min(case.domain.depths.min(), dispersion.DEEPEST)
        tail = min(tail, tail_period(waves))
        slowest = dispersion.group_speed(2 * np.pi / tail, depth, case.water.gravity)
        transit = (absolute(waves.x) + reach(case)) / slowest + _SPARE_PERIODS * waves.peak_period()
        return next_fast_len(samples + ceil(2 * float(transit) / interval))
    return 0
