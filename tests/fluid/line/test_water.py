"""The water alone: exact waves, open ends, seas and beds."""

import dingemans_bar
import numpy as np
import pytest
from cases import BOX, around_axis, budget_error, flume, hump, orders, regular, run
from common import harmonics
from scipy.optimize import brentq
from scipy.special import j0

import diffwave as dw

G = 9.81
BED = [[10.0, 10.0], [45.0, 6.0], [60.0, 7.0], [90.0, 3.0]]


def wavenumber(omega, depth):
    return brentq(lambda k: G * k * np.tanh(k * depth) - omega**2, 1e-9, 1e4, xtol=1e-14)


@pytest.mark.parametrize("model", ["shallow-water", "finite-depth"])
def test_still_water_stays_still_over_a_bed(model):
    body = {"x": 50.0, "shape": BOX | {"corner_radius": 1.0}, "mass": 2e4}
    result = run(
        flume(model, depth=BED, bodies={"b": body}, run={"snapshots": 1, "gauges": [20.0]})
    )
    shots = result.snapshots
    assert np.abs(result.heave).max() < 1e-14 and np.abs(result.gauge).max() < 1e-14
    np.testing.assert_allclose(result.fluid_force[:, 0, 2], 2e4 * G, rtol=1e-13)
    np.testing.assert_allclose(shots.pressure, -1000 * G * shots.elevation, atol=10.0)


def test_a_dam_break_is_stokers(measured):
    dam = {"elevation": [[0.0, 1.0], [50.0, 1.0], [50.0, 0.0], [100.0, 0.0]]}
    case = flume(depth=1.0, ends=("wall", "wall"), initial=dam, run={"snapshots": 1})
    shots = run(case).snapshots
    exact, _ = dw.exact.dam_break(shots.x - 50.0, 10.0, rise=1.0, depth=1.0)
    assert measured("mean error", np.abs(shots.elevation[-1] - exact).mean()) < 0.005
    plateau = 0.45384  # the root of Stoker's relation for depths of 2 and 1
    assert exact[np.searchsorted(shots.x, 70.0)] == pytest.approx(plateau, abs=1e-5)
    ahead = shots.x > 70
    front = 70 + (shots.elevation[-1] * shots.area)[ahead].sum() / plateau
    half = np.interp(-plateau / 2, -shots.elevation[-1][shots.x > 90], shots.x[shots.x > 90])
    speed = np.sqrt(G * (1 + plateau) * (2 + plateau) / 2)
    assert abs(measured("error in bore speed", (half - 50) / 10 / speed - 1)) < 0.01
    assert front == pytest.approx(half, abs=0.3)
    assert measured("overshoot", shots.elevation[-1][ahead].max() / plateau - 1) < 0.05


def test_a_small_standing_wave_converges_at_fourth_order_in_shallow_water(measured):
    k, errors = 4 * np.pi / 100, []
    for cells in (25, 50):
        x = np.linspace(0.0, 100.0, 200 * cells + 1)
        tables = {
            "initial": {"elevation": np.column_stack([x, 1e-6 * np.cos(k * x)])},
            "numerics": {"dx": 100 / cells, "dt": 5 / cells},
            "run": {"duration": 24.0, "sample_interval": 4.0, "snapshots": 1},
        }
        shots = run(flume(ends=("wall", "wall"), **tables)).snapshots
        exact = shots.elevation[0] * np.cos(k * np.sqrt(10 * G) * 24.0)
        errors.append(np.abs(shots.elevation[-1] - exact).max() / 1e-6)
    assert measured("order", orders(measured("errors", errors)))[0] == pytest.approx(4, abs=0.2)


def test_the_solitary_wave_converges_at_second_order(measured):
    errors = []
    for dx in (4.0, 2.0, 1.0):
        waves = {"kind": "solitary", "amplitude": 3.0, "x": 320.0}
        tables = {"waves": waves, "numerics": {"dx": dx}, "run": {"duration": 20.0, "snapshots": 1}}
        shots = run(flume("boussinesq", 960.0, 15.0, ("wall", "wall"), **tables)).snapshots
        errors.append(
            np.abs(
                shots.elevation[-1] - dw.exact.solitary_wave(shots.x - 320, 20.0, 3.0, 15.0)[0]
            ).max()
        )
    assert measured("errors", errors)[-1] < 0.003
    np.testing.assert_allclose(measured("orders", orders(errors)), 2.0, atol=0.1)


def travelling_waves(model, period, depth, amplitude, length):
    """The forward and backward amplitudes and the wavenumber that gauges along a flume show."""
    x = np.linspace(0.0, length, 41)
    tables = {
        "waves": regular(amplitude, period, phase=0.7),
        "run": {"duration": 30 * period, "gauges": x},
    }
    result = run(flume(model, length, depth, **tables))
    lines = harmonics(result.time, result.gauge, period, 25 * period)[0]
    k = np.polyfit(x, np.unwrap(np.angle(lines)), 1)[0]
    both = np.exp(1j * k * np.outer(x, [1, -1]))
    return *np.linalg.lstsq(both, lines / amplitude, rcond=None)[0], k


@pytest.mark.parametrize("model", ["shallow-water", "boussinesq"])
def test_a_regular_wave_comes_in_as_given_and_leaves(model, measured):
    forward, backward, _ = travelling_waves(model, 10.0, 10.0, 1e-3, 200.0)
    assert abs(forward - np.exp(-0.7j)) < 0.005
    assert measured("reflection", abs(backward)) < 0.01


@pytest.mark.parametrize(
    "kh", [pytest.param(kh, marks=pytest.mark.slow) for kh in (0.3, 1.0, 3.0)] + [8.0]
)
def test_finite_depth_has_the_phase_speed_of_linear_theory(kh, measured):
    period = 2 * np.pi / np.sqrt(G * kh / 10 * np.tanh(kh))
    forward, backward, k = travelling_waves("finite-depth", period, 10.0, 1e-4, 120 / kh)
    assert abs(measured("error in phase speed", kh / 10 / k - 1)) < 0.005
    assert abs(forward - np.exp(-0.7j)) < 0.02 and measured("reflection", abs(backward)) < 0.01


@pytest.mark.parametrize("depth", [20.0, pytest.param(200.0, marks=pytest.mark.slow)])
def test_a_sea_has_its_height_and_is_absorbed_across_its_band(depth, measured):
    sea = {"kind": "jonswap", "hs": 0.01, "tp": 8.0, "gamma": 3.3, "seed": 5}
    x = np.array([20.0, 23.0, 29.0, 41.0, 70.0])
    result = run(
        flume("finite-depth", depth=depth, waves=sea, run={"duration": 1800.0, "gauges": x})
    )
    assert (
        np.abs(
            measured("error in Hm0", 4 * result.gauge[result.time > 40].std(axis=0) / 0.01 - 1)
        ).max()
        < 0.03
    )

    lines = np.conj(np.fft.rfft(np.hanning(len(result.time))[:, None] * result.gauge, axis=0))
    frequency, reflections = np.fft.rfftfreq(len(result.time), result.time[1]), []
    for centre in np.arange(0.65, 2.2, 0.1) / 8:
        pairs = [
            np.linalg.lstsq(
                np.exp(1j * wavenumber(2 * np.pi * f, depth) * np.outer(x, [1, -1])), line
            )[0]
            for f, line in zip(frequency, lines, strict=True)
            if abs(f - centre) < 0.005
        ]
        forward, backward = np.linalg.norm(pairs, axis=0)
        reflections.append(backward / forward)
    assert measured("worst reflection", max(reflections)) < 0.02
    correlation = np.fft.irfft(np.abs(np.fft.rfft(result.gauge[:, 0], 2 * len(result.time))) ** 2)
    assert np.abs(correlation[250 : len(result.time)]).max() < 0.4 * correlation[0], "it repeats"


def test_a_record_is_reproduced_where_it_was_measured(tmp_path):
    time = np.sort(np.random.default_rng(1).uniform(0.0, 200.0, 3000))

    def elevation(t):
        return sum(
            a * np.cos(2 * np.pi * t / period + a * 1e3) for a, period in ((2e-3, 7.0), (1e-3, 5.3))
        )

    rows = np.column_stack([time, 1e3 * elevation(time)])
    np.savetxt(tmp_path / "probe.csv", rows, delimiter=",", header="t [s],probe [mm]", comments="")
    (tmp_path / "case.toml").write_text(
        'domain = { kind = "flume", length = 100.0, depth = 10.0 }\n'
        'model = { kind = "finite-depth" }\n'
        'waves = { kind = "record", file = "probe.csv", column = "probe", x = 60.0 }\n'
        "run = { duration = 150.0, gauges = [60.0], snapshots = 0 }\n"
    )
    result = run(dw.load_case(tmp_path / "case.toml"))
    late = result.time > 60
    np.testing.assert_allclose(result.gauge[late, 0], elevation(result.time[late]), atol=5e-5)


def test_a_tabulated_spectrum_is_the_sea_it_tabulates():
    frequency = np.linspace(0.02, 2.0, 2000)
    table = {"frequency": frequency, "density": dw.seas.jonswap(frequency, 0.1, 12.0, 1.0)}
    seas = {"kind": "spectrum"} | table, {"kind": "pierson-moskowitz", "hs": 0.1, "tp": 12.0}
    common = {
        "numerics": {"dx": 2.0},
        "run": {"duration": 600.0, "sample_interval": 0.5, "gauges": [9.0]},
    }
    first, second = (run(flume(waves=sea | {"seed": 3, "ramp": 20.0}, **common)) for sea in seas)
    np.testing.assert_allclose(first.gauge, second.gauge, atol=3e-4)
    flux = 1000 * G * np.sqrt(G * 10) * 0.1**2 / 16
    assert second.incident_power == pytest.approx(flux, rel=0.005)


def test_a_gauge_round_an_axis_reads_the_mean_over_its_circle():
    r = np.array([0.0, 7.0, 20.0, 30.0])
    result = run(around_axis(waves=regular(1e-3, 6.0), run={"duration": 120.0, "gauges": r}))
    lines = harmonics(result.time, result.gauge, 6.0, 90.0)[0] / 1e-3
    np.testing.assert_allclose(lines, j0(wavenumber(2 * np.pi / 6, 10.0) * r), atol=0.01)


def test_the_sea_state_measures_are_mhkits():
    resource = pytest.importorskip("mhkit.wave.resource")
    frequency = np.geomspace(0.03, 1.0, 200)
    for hs, tp, gamma in ((2.0, 8.0, 3.3), (3.0, 7.0, None), (1.0, 12.0, None), (6.0, 8.0, None)):
        theirs = resource.jonswap_spectrum(frequency, tp, hs, gamma)
        ours = dw.seas.jonswap(frequency, hs, tp, gamma)
        np.testing.assert_allclose(ours, np.ravel(theirs), rtol=1e-10, atol=1e-30)
        expected = [
            resource.significant_wave_height(theirs),
            resource.energy_period(theirs),
            resource.energy_flux(theirs, 20.0, rho=1025, g=9.80665),
        ]
        found = [
            dw.seas.significant_height(frequency, ours),
            dw.seas.energy_period(frequency, ours),
            dw.seas.energy_flux(frequency, ours, 20.0, 1025.0, 9.80665),
        ]
        np.testing.assert_allclose(found, [np.ravel(value)[0] for value in expected], rtol=1e-6)


@pytest.mark.parametrize(
    ("model", "limit"),
    [("finite-depth", 0.08), pytest.param("euler", 0.06, marks=pytest.mark.slow)],
)
def test_dingemans_bar(model, limit, data, measured):
    observed = dingemans_bar.observed(data("dingemans-bar/Dingemans.csv"))
    error = np.sqrt(np.mean((dingemans_bar.simulated(model) - observed) ** 2))
    assert measured("rms error", error) < limit


@pytest.mark.slow
def test_a_stokes_wave_runs_faster_than_a_small_one(measured):
    depth, period, x = 4.0, 2.0, np.linspace(3.0, 15.0, 49)
    omega = 2 * np.pi / period
    tables = {
        "waves": regular(0.205, period, ramp=8.0),
        "run": {"duration": 44.0, "gauges": x, "sample_interval": 0.05},
    }
    result = run(flume("euler", 18.0, depth, **tables))
    lines = harmonics(result.time, result.gauge, period, 36.0)[0]
    k, a = np.polyfit(x, np.unwrap(np.angle(lines)), 1)[0], np.abs(lines).mean()
    linear = np.sqrt(G / k * np.tanh(k * depth))
    # Stokes's result holds where the water under the troughs is at rest on average.
    carried = result.edges[result.time > 36.0, :, 1].mean()
    current = (carried - G * a**2 / (2 * linear)) / depth
    square = np.tanh(k * depth) ** 2
    theory = (k * a) ** 2 * (9 - 10 * square + 9 * square**2) / (16 * square**2)
    assert measured("ka", k * a) == pytest.approx(0.2, abs=0.015)
    assert measured("over theory", ((omega / k - current) / linear - 1) / theory) == pytest.approx(
        1, abs=0.1
    )


def test_euler_keeps_its_energy_in_a_closed_tank(measured):
    x = np.linspace(0.0, 10.0, 401)
    initial = {"elevation": np.column_stack([x, 0.15 * np.cos(2 * np.pi * x / 10)])}
    period = 2 * np.pi / np.sqrt(G * 0.2 * np.pi * np.tanh(0.2 * np.pi * 3))
    tables = {
        "initial": initial,
        "numerics": {"dx": 0.2, "dt": 0.05},
        "run": {"duration": 20 * period},
    }
    result = run(flume("euler", 10.0, 3.0, ("wall", "wall"), **tables))
    assert (
        measured("energy change", np.ptp(result.energy["total"]) / result.energy["total"][0]) < 1e-3
    )
    assert np.ptp(result.volume) < 1e-12 * result.volume[0]


@pytest.mark.slow
def test_euler_survives_a_wave_that_breaks():
    tables = {
        "initial": hump(5.0, 0.7, 1.2, 10.0),
        "numerics": {"dx": 0.08},
        "run": {"duration": 4.0},
    }
    result = run(flume("euler", 10.0, 2.0, ("wall", "wall"), **tables))
    assert result.energy["total"].max() < 1.001 * result.energy["total"][0]
    assert (
        result.energy["bores"][-1] > 0.01 * result.energy["total"][0]
        and budget_error(result) < 0.01
    )
