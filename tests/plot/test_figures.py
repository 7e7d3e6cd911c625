"""What the figures choose to show, and what they say of it."""

import re
from types import SimpleNamespace

import numpy as np
import pytest

import diffwave as dw
from diffwave.plot import scene
from diffwave.plot.at_rest import at_rest
from diffwave.plot.film import playable
from diffwave.plot.style import extremes
from diffwave.studies.show.rigging import Rigging


def swell(duration):
    """The packaged swell with no ramp, as 41 snapshots."""
    time, x = np.linspace(0.0, duration, 41), np.linspace(0.0, 300.0, 100)
    elevation = np.cos(2 * np.pi * (time[:, None] / 15 - x[None] / 182))
    shots = SimpleNamespace(time=time, x=x, elevation=elevation, depth=np.full_like(x, 15.0))
    still = {"motion": np.zeros((41, 1, 6)), "contact_points": np.zeros((41, 1, 2, 2))}
    return scene.snapshots(
        dw.load_case("floating"), SimpleNamespace(time=time, snapshots=shots, **still)
    )


def stretch_of(ax):
    across, up = np.ptp(ax.transData.transform([[0, 0], [1, 1]]), axis=0)
    return up / across


def test_snapshots_fall_at_different_phases_and_state_their_stretch():
    figure = swell(75.0)
    phases = np.sort([float(ax.get_title().split()[2]) % 15 for ax in figure.axes])
    assert len(phases) == 6 and np.diff(phases).min() > 1.5
    stated = float(re.search(r"stretched (\d+) times", figure.get_suptitle())[1])
    assert [stretch_of(ax) for ax in figure.axes] == pytest.approx([stated] * 6)


def test_snapshots_that_fall_a_period_apart_are_drawn_once():
    figure = swell(600.0)
    assert len(figure.axes) == 1 and "15 s apart, look like these" in figure.get_suptitle()


@pytest.mark.parametrize("name", ["floating", "rm3"])
def test_each_view_of_a_case_has_the_scale_that_its_title_gives(name):
    figure = at_rest(Rigging(dw.load_case(name)))
    for ax in figure.axes:
        ax.apply_aspect()
        stated = re.search(r"stretched (\d+) times|to scale", ax.get_title())
        assert stretch_of(ax) == pytest.approx(float(stated[1] or 1), rel=1e-2)


def test_a_film_of_a_long_run_is_its_end_and_can_be_followed():
    time = np.arange(14_401) * 0.25
    shown = time[playable(dw.load_case("floating"), time, 150)]
    assert len(shown) == 150 and shown[-1] > 3598 and np.diff(shown).max() <= 15 / 12


def test_a_thinned_history_keeps_its_peaks_and_its_gaps():
    values = np.random.default_rng(1).normal(size=10_007)
    values[[-2, 17]], values[5000:5300] = (9.0, -9.0), np.nan
    kept = values[extremes(values, 100)]
    assert len(kept) <= 100 and np.isnan(kept).any()
    assert (np.nanmin(kept), np.nanmax(kept)) == (-9.0, 9.0)
