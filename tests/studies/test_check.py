"""Checks of convergence and of gradients."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from cases import BOX, flume, hump, regular, run
from hypothesis import given, settings
from hypothesis import strategies as st
from pages import Page

import diffwave as dw
from diffwave.cli import main
from diffwave.studies import trend
from diffwave.studies.check.grid import finer_case
from diffwave.studies.notes import merged

DAMPING, WIDTH = "bodies.b.pto.heave.damping", "bodies.b.shape.width"
SCALES = np.array(trend.SCALES)


def swell(body=(), **tables):
    box = {"x": 30.0, "shape": BOX, "draft": 3.0, "pto": {"heave": {"damping": 2e4}}} | dict(body)
    tables = {"waves": regular(0.1, 16.0, ramp=16.0), "run": {"duration": 64.0}} | tables
    return flume(length=60.0, bodies={"b": box}, **tables)


def hidden_spring(reading):
    """A stiff spring of which the gradient knows nothing."""
    return jax.lax.stop_gradient(-1e5 * reading.displacement)


@settings(max_examples=50, derandomize=True, deadline=None)
@given(st.integers(0, 2**32 - 1), st.floats(0.0, 3.0), st.integers(0, 4))
def test_the_gap_is_the_worst_miss_of_a_parabolas_slope_at_the_middle_three(seed, miss, where):
    a, b, c = np.random.default_rng(seed).normal(size=(3, 1, 7))
    s = SCALES[:, None]
    derivatives = b + 2 * c * s
    derivatives[where] *= 1 + miss
    expected = miss if where in (1, 2, 3) else 0.0
    assert trend.gap(a + b * s + c * s**2, derivatives) == pytest.approx(expected, abs=1e-8)


def test_a_ripple_too_small_to_see_has_a_large_gap():
    assert trend.trend_gap(lambda s: jnp.exp(s)) < 1e-4
    # The ripple is zero at all five scales, and its slope there is 4π.
    rippled = trend.trend_gap(lambda s: s + 1e-4 * jnp.sin(4e4 * np.pi * s))
    assert rippled == pytest.approx(4 * np.pi, rel=1e-6)


def test_the_command_passes_a_sound_case_and_saves_its_report(tmp_path, capsys):
    dw.save_case(case := swell(), path := tmp_path / "case.toml")
    out = tmp_path / "out"
    assert main(["check", str(path), "-p", DAMPING, "-o", str(out)]) == 0
    printed = capsys.readouterr().out
    assert f"mean power by {DAMPING}" in printed and "warning" not in printed
    saved = dw.load_result(out)
    assert saved.passed and "passed" in (out / "report.txt").read_text()
    assert set(saved.figure_verdict.values) == {"converged"} and saved.gap.max() < 1e-3
    bars = Page(out / "report.html").traces("Changes and gaps")[0]
    np.testing.assert_allclose(bars["y"], 100 * saved.change, rtol=1e-5)

    power = saved.sel(figure="mean power")
    assert float(power.value) == pytest.approx(run(case).mean_power)
    assert float(power.finer) == pytest.approx(run(finer_case(case, 2)).mean_power)
    assert 0 < abs(power.change) == pytest.approx(float(abs(power.finer / power.value - 1)))
    up, down = (run(dw.replace(case, {DAMPING: 2e4 * s})).mean_power for s in (1.001, 0.999))
    slope = saved.derivative[saved.quantity == "mean power"].item()
    assert slope == pytest.approx((up - down) / 0.002, rel=1e-4)

    assert main(["check", str(path), "--set", "waves.amplitude=0.2"]) == 0
    assert "results" not in capsys.readouterr().out


def test_a_parameter_that_is_zero_is_named_and_the_figures_are_still_checked():
    with pytest.warns(dw.ValidityWarning, match="stiffness is zero"):
        found = dw.check(swell(), "bodies.b.pto.heave.stiffness")
    assert not found.passed and "not checked" in repr(found) and found.figures


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"parameters": ["numerics.dx"]}, "is a setting"),
        ({"parameters": ["bodies.b.pto.heave.dampng"]}, "damping"),
        ({"parameters": ["bodies.b.shape"]}, "not a number"),
        ({"parameters": [3]}, "not a path"),
        ({"parameters": 3}, "list of paths"),
        ({"refine": 1}, "more than 1"),
    ],
)
def test_bad_input_is_refused_before_any_run(arguments, cause):
    with pytest.raises(dw.InputError, match=cause):
        dw.check(swell(), **arguments)


def test_the_finer_grid_is_finer_than_one_that_was_settled_for_a_range():
    wide = dw.resolve(swell(), over={"waves.period": (4.0, 16.0)})
    own, finer = wide.resolution, finer_case(wide, 2).resolution
    assert own.dx < swell().resolution.dx
    assert finer.dx < 0.55 * own.dx and finer.dt < 0.55 * own.dt and finer.samples == own.samples


@pytest.mark.slow
def test_a_coarse_grid_without_a_body_is_found_out_and_the_remedy_works():
    tables = {"initial": hump(50.0, 6.0, 0.1, 100.0), "run": {"duration": 3.0, "gauges": [75.0]}}
    found = dw.check(flume(numerics={"dx": 5.0}, **tables), ["initial.elevation.*.1"])
    assert found.figures["gauge 0 range"].verdict == "not converged"
    assert "numerics.dx = 2.5" in found.doubts[0] and len(found.doubts) == 1
    assert found.gradients["initial.elevation.*.1"]["gauge 0"].gap < 1e-3
    assert dw.check(flume(numerics={"dx": 0.5}, **tables)).passed


@pytest.mark.slow
def test_a_wrong_gradient_is_found_out():
    found = dw.check(swell({"force": {"heave": hidden_spring}}), {WIDTH: (4.0, 20.0)})
    assert found.gradients[WIDTH]["b heave"].verdict == "not the trend"
    assert found.gradients[WIDTH]["mean power"].gap > 0.3
    assert f"gradient by {WIDTH} is not the trend" in found.warnings[-1]


@pytest.mark.slow
def test_a_figure_at_its_optimum_is_flat_and_not_rough():
    def at(damping):
        return dw.check(dw.replace(swell(), {DAMPING: damping}), [DAMPING])

    low, high = 1e4, 1e6
    for _ in range(14):
        found = at(middle := (low * high) ** 0.5)
        power = found.gradients[DAMPING]["mean power"]
        low, high = (middle, high) if power.derivative > 0 else (low, middle)
    assert abs(power.derivative) < 1e-3 * found.figures["mean power"].value
    assert found.passed


@pytest.mark.slow
def test_runs_that_fail():
    afloat = swell({"draft": None, "mass": 59_800.0}, waves=regular(1e-3, 16.0))
    assert "times 1.005 the run fails" in dw.check(afloat, ["bodies.b.mass"]).doubts[-1]
    with pytest.raises(dw.SimulationError):
        dw.check(swell({"draft": 5.0, "force": {"heave": lambda reading: -1e7}}))


def test_warnings_that_differ_in_their_numbers_are_said_once():
    notes = [f"Body '{b}' has kh = {x}, over 0.6." for b, x in [("b1", 2), ("b2", 1), ("b1", 0.7)]]
    assert merged([*notes, *notes]) == ["Body 'b1' has kh = 0.7 to 2, over 0.6.", notes[1]]
