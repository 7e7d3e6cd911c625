"""Fits to synthetic records. Most share one case and one length, and so one compilation."""

import csv
import functools

import jax
import numpy as np
import pytest
from cases import flume, regular, run
from pages import Page
from scipy.interpolate import CubicSpline
from scipy.signal import lfilter

import diffwave as dw
from diffwave.cli import main
from diffwave.studies.fit import runs

MASS, LINEAR, QUADRATIC = (
    f"bodies.b.{key}" for key in ("mass", "damping.heave.linear", "damping.heave.quadratic")
)
START, PTO = "bodies.b.initial.heave", "bodies.b.pto.heave.damping"
TRUTH = {MASS: 30.0, LINEAR: 6.0, QUADRATIC: 40.0}
RANGES = {MASS: (12.0, 66.0), LINEAR: (0.0, 40.0), QUADRATIC: (0.0, 200.0)}
DROP, RELEASE, ZERO = -0.06, 0.83, 0.4
TIME = np.arange(0, 7.2, 0.02)


def tank(body=(), **tables):
    """A narrow box, which radiates little even in shallow water."""
    box = {"x": 1.5, "shape": {"kind": "box", "width": 0.1, "height": 0.7}, "mass": TRUTH[MASS]}
    box["damping"] = {"heave": {"linear": TRUTH[LINEAR], "quadratic": TRUTH[QUADRATIC]}}
    return flume(length=3.0, depth=1.0, bodies={"b": box | dict(body)}, **tables)


def dropped(factors=(1, 1, 1), drop=DROP):
    """The decay test with guesses at the values. Its run is shorter than the records."""
    case = tank({"initial": {"heave": drop}}, run={"duration": 3.0})
    return dw.replace(case, {path: TRUTH[path] * f for path, f in zip(TRUTH, factors, strict=True)})


@functools.cache
def true_heave(drop):
    result = run(dw.replace(dropped(drop=drop), {"run.duration": 7.0}))
    return CubicSpline(result.time, result.heave[:, 0])


def record(seed=0, time=TIME, drop=DROP, memory=0.0):
    """Heave with a lead-in, an offset and noise of 2% of the drop."""
    white = np.random.default_rng(seed).standard_normal(len(time))
    noise = lfilter([np.sqrt(1 - memory**2)], [1.0, -memory], white)
    return time, ZERO + true_heave(drop)(np.maximum(time - RELEASE, 0.0)) + 0.02 * drop * noise


def assert_recovers(fit, truth=TRUTH, within=(0.01, 0.5, 0.4)):
    assert fit.converged
    for (path, value), share in zip(truth.items(), within, strict=True):
        assert abs(fit.values[path] - value) < 3 * fit.stderr[path] < share * value, path


@pytest.fixture(scope="module")
def fitted():
    return dw.fit(dropped((2, 0.5, 2)), record(), RANGES)


def test_values_release_and_zero_are_recovered(fitted):
    assert_recovers(fitted)
    (heave,) = fitted.comparisons
    assert heave.release == pytest.approx(RELEASE, abs=0.005)
    assert heave.zero == pytest.approx(ZERO, abs=2e-4)
    assert fitted.residuals.shape == TIME.shape
    assert heave.rms == pytest.approx(0.02 * -DROP, rel=0.1)
    assert fitted.correlation[1, 2] < -0.9
    assert not [text for text in fitted.warnings if "kh" not in text]
    clean = ZERO + true_heave(DROP)(np.maximum(TIME - RELEASE, 0.0))
    assert (abs(heave.model - clean) < 1.6 * heave.band).all()
    assert heave.band.max() < heave.rms


def test_the_fitted_case_has_the_values_and_the_users_run(fitted):
    assert {path: float(dw.get(fitted.case, path)) for path in RANGES} == fitted.values
    assert fitted.case.run.duration == 3.0


def test_the_fitted_case_reproduces_the_fit(fitted):
    (heave,), result = fitted.comparisons, run(dw.replace(fitted.case, {"run.duration": 7.0}))
    again = CubicSpline(result.time, result.heave[:, 0])(np.maximum(TIME - heave.release, 0.0))
    assert abs(again + heave.zero - heave.model).max() < 0.01 * heave.rms


def test_a_bound_that_holds_a_value_back_is_named():
    with pytest.warns(dw.ValidityWarning, match=f"{LINEAR} sits on its upper bound, 2,"):
        assert dw.fit(dropped(), record(), RANGES | {LINEAR: (0, 2)}).values[LINEAR] == 2


def test_the_classical_analysis_includes_radiation(fitted):
    decay, radiation = fitted.comparisons[0].decay, 1000 * 0.1**2 * np.sqrt(9.81) / 2
    assert decay.period == pytest.approx(2 * np.pi * np.sqrt(30.1 / 981), rel=0.02)
    assert decay.linear == pytest.approx(TRUTH[LINEAR] + radiation, rel=0.25)


@pytest.mark.parametrize("factors", [(0.5, 2, 0.5), (0.5, 0.5, 0.5), (2, 2, 2), (2, 0, 0)])
def test_every_start_finds_one_optimum_without_compiling_again(fitted, factors, monkeypatch):
    monkeypatch.setattr(runs.Quantity, "of", untraced(runs.Quantity.of))
    again = dw.fit(dropped(factors), record(), RANGES)
    assert (abs(again.estimates - fitted.estimates) < 0.1 * fitted.errors).all()
    assert again.iterations <= 12


def untraced(method):
    def checked(self, result):
        assert not isinstance(result.status, jax.core.Tracer), "a new program was traced"
        return method(self, result)

    return checked


def test_uneven_samples_gaps_and_a_late_clock():
    time, values = record(1, np.sort(np.random.default_rng(1).uniform(0, 7.2, 450)))
    values[(time > 2.2) & (time < 2.9)] = np.nan
    fit = dw.fit(dropped((0.5, 2, 2)), (time + 500, values), RANGES)
    assert_recovers(fit)
    assert fit.comparisons[0].release == pytest.approx(500 + RELEASE, abs=0.005)
    assert len(fit.residuals) == np.isfinite(values).sum()


def test_a_window_weights_and_a_known_zero(fitted):
    time, values = record()
    spoiled = np.where((time > 3) & (time < 3.6), values + 0.01, values)
    weights = np.where(spoiled == values, 1.0, 1e-6)
    fit = dw.fit(dropped(), (time, spoiled), RANGES, window=(1.2, 9), weights=weights, zero=ZERO)
    assert_recovers(fit, within=(0.02, 0.6, 0.5))
    assert (fit.comparisons[0].time[0], fit.comparisons[0].zero) == (1.2, ZERO)
    assert fit.comparisons[0].release == pytest.approx(RELEASE, abs=0.01)


@pytest.mark.parametrize("loss", ["huber", "cauchy"])
def test_a_robust_loss_ignores_spikes(fitted, loss):
    time, values = record()
    values[5::23] += 0.1
    robust = dw.fit(dropped((2, 2, 0.5)), (time, values), RANGES, loss=loss)
    assert (abs(robust.estimates - fitted.estimates) < 1.5 * fitted.errors).all()
    assert robust.errors == pytest.approx(fitted.errors, rel=0.35)
    assert not [text for text in robust.warnings if "misses" in text]


def test_correlated_noise_widens_the_errors(fitted):
    fit = dw.fit(dropped(), record(memory=0.9), RANGES)
    # At the body's frequency, this noise has 9 times the power of white noise of its size.
    assert fit.errors / fitted.errors == pytest.approx(3, rel=0.35)


def test_records_share_parameters_and_a_third_is_predicted():
    small = dw.Trial(record(2, drop=DROP / 3), changes={START: DROP / 3}, name="small")
    fit = dw.fit(dropped((2, 2, 2)), [record(), small], RANGES)
    assert_recovers(fit, within=(0.01, 0.2, 0.25))
    assert [each.name for each in fit.comparisons] == ["record 1: heave", "small: heave"]
    (left_out,) = fit.predict(dw.Trial(record(3, drop=0.05), changes={START: 0.05})).comparisons
    assert left_out.rms == pytest.approx(0.02 * 0.05, rel=0.1)
    with pytest.warns(dw.ValidityWarning, match="misses heave"):
        fit.predict(record(), zero=ZERO - 0.02)


@pytest.mark.slow
def test_log_likelihood_peaks_at_the_fit_with_the_width_of_its_errors(fitted):
    peak = fitted.log_likelihood(fitted.values)
    for i in range(3):  # One standard error along each parameter's profile costs a half.
        step = fitted.errors * fitted.correlation[i]
        falls = [peak - fitted.log_likelihood(fitted.estimates + s * step) for s in (1, -1)]
        assert falls == pytest.approx([0.5, 0.5], rel=0.2)
    assert fitted.log_likelihood({MASS: 11.0}) == fitted.log_likelihood({MASS: 90.0}) == -np.inf
    with pytest.raises(dw.InputError, match="Did you mean"):
        fitted.log_likelihood({"bodies.b.mas": 30.0})


@pytest.fixture(scope="module")
def in_waves():
    """Heave, a gauge and the force in a measured wave group, with two losses that act alike."""
    time = np.arange(0, 16.01, 0.05)
    group = 0.01 * np.cos(4.5 * time) * np.exp(-(((time - 9) / 2.5) ** 2))
    waves = {"kind": "record", "time": time, "elevation": group, "x": 0.5}
    case = tank(waves=waves, run={"duration": 16.0, "gauges": [2.5]})
    result, rng = run(case), np.random.default_rng(5)
    clean = {"heave": result.heave[:, 0], "gauge.0": result.gauge[:, 0]}
    clean["force.heave"] = result.fluid_force[:, 0, 2]
    series = {
        key: (result.time + 3.0, values + 0.02 * values.std() * rng.standard_normal(len(values)))
        for key, values in clean.items()
    }
    ranges = {LINEAR: (0.0, 12.0), PTO: (0.0, 12.0), "bodies.b.extra_inertia.heave": (0.1, 9.0)}
    with pytest.warns(dw.ValidityWarning, match="cannot tell"):
        return dw.fit(dw.replace(case, {LINEAR: 1.0}), series, ranges, release=(2.0, 3.5))


@pytest.mark.slow
def test_waves_drive_heave_a_gauge_and_a_force_on_a_late_clock(in_waves):
    assert in_waves.values[LINEAR] + in_waves.values[PTO] == pytest.approx(TRUTH[LINEAR], rel=0.06)
    assert [each.unit for each in in_waves.comparisons] == ["m", "m", "N/m"]
    for each in in_waves.comparisons:
        assert each.release == pytest.approx(3.0, abs=0.005)
        assert each.rms < 0.04 * each.measured.std()


@pytest.mark.slow
def test_warnings_name_the_parameters_at_fault(in_waves):
    text = "\n".join(in_waves.warnings)
    assert f"cannot tell {LINEAR} and {PTO} apart" in text
    assert "extra_inertia.heave sits on its lower bound, 0.1," in text
    assert in_waves.stderr[LINEAR] == in_waves.stderr[PTO] == np.inf
    assert in_waves.stderr["bodies.b.extra_inertia.heave"] < 0.5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"parameters": {}}, "nothing to fit"),
        ({"parameters": [MASS]}, "dictionary of ranges"),
        ({"parameters": {"bodies.b.mas": (1, 2)}}, "Did you mean 'mass'"),
        ({"parameters": {MASS: (50, 20)}}, "range is empty"),
        ({"parameters": {MASS: (1, np.inf)}}, "finite bounds"),
        ({"parameters": {MASS: 30}}, r"\(low, high\)"),
        ({"parameters": {MASS: (80, 90)}}, "sinks"),
        ({"parameters": {"run.duration": (1, 2)}}, "is a setting"),
        ({"parameters": {"bodies.b.shape": (1, 2)}}, "is a table"),
        ({"series": "decay.csv"}, "what read_series returns"),
        ({"series": []}, "list is empty"),
        ({"series": (TIME, TIME[1:])}, "one value for each time"),
        ({"series": (TIME[::-1], TIME)}, "do not increase"),
        ({"series": (TIME, 0 * TIME)}, "never changes"),
        ({"series": (TIME, np.exp(-TIME) * np.cos(6 * TIME))}, "Correct its sign"),
        ({"series": {"haeve": (TIME, TIME)}}, "Did you mean 'heave'"),
        ({"series": dw.Series(TIME, TIME, si_unit="rad")}, "is in rad"),
        ({"series": {"force.heave": dw.Series(TIME, TIME, si_unit="N")}}, "per metre of crest"),
        ({"series": dw.Trial((TIME, TIME), changes={MASS: 20.0})}, "keep one of the two"),
        ({"window": (20, 30)}, "0 usable samples from 20 to 30 s"),
        ({"window": (3, 1)}, "swap"),
        ({"weights": [1.0, 2.0]}, "one for each of the 360 samples"),
        ({"weights": -1.0}, "negative"),
        ({"release": "soon"}, "release: cannot be used"),
        ({"loss": "hubert"}, "Did you mean 'huber'"),
    ],
)
def test_bad_input_is_refused_with_its_remedy(arguments, message):
    with pytest.raises(dw.InputError, match=message):
        dw.fit(**{"case": dropped(), "series": record(), "parameters": RANGES} | arguments)


def write_lab_file(path, time, values):
    rows = (
        f"{1e3 * t:.0f};0;{1e3 * z:.6f}".replace(".", ",")
        for t, z in zip(time, values, strict=True)
    )
    path.write_text("\n".join(["Time (ms);Trigger;Heave (mm)", *rows]), encoding="utf-8-sig")


def test_command_fits_predicts_and_can_be_repeated_from_its_output(fitted, tmp_path, capsys):
    write_lab_file(tmp_path / "first.csv", *record())
    write_lab_file(tmp_path / "second.csv", *record(3, drop=0.05))
    dw.save_case(dropped((2, 0.5, 2)), case := tmp_path / "case.toml")
    lines = ["[fit.parameters]", *(f"{path} = {list(ends)}" for path, ends in RANGES.items())]
    lines += ["[[fit.records]]", "file = 'second.csv'", "name = '=$x_$'", "predict = true"]
    text = "\n".join([case.read_text(), *lines, f"set.{START} = 0.05"])
    case.write_text(text, encoding="utf-8-sig", newline="\r\n")
    data, out = str(tmp_path / "first.csv"), tmp_path / "out"

    assert main(["fit", str(case), data, "-o", str(out)]) == 0
    printed = capsys.readouterr()
    assert "kg per m" in printed.out
    assert "predicted =$x_$: heave" in printed.out
    assert "in mm, converted to m" in printed.err
    assert (out / "fit.png").stat().st_size > 10_000
    (section,) = Page(out / "report.html").data["sections"]
    assert section["plots"][2]["layout"]["title"]["text"].startswith("=$x_$: heave")
    assert "\n'=$x_$: heave," in (out / "series.csv").read_text()
    table = list(csv.DictReader((out / "parameters.csv").read_text("utf-8").splitlines()))
    assert [float(row["value"]) for row in table] == pytest.approx(fitted.estimates, rel=1e-4)
    saved = dw.load_result(out)
    assert saved.fitted.values.tolist() == [True, False]
    assert dw.get(dw.load_case(out / "case.toml"), MASS) == saved.value.sel(parameter=MASS).item()
    assert main(["fit", str(out / "case.toml"), data, "-o", str(tmp_path / "again")]) == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["paper-drop", "decay.csv"], "fit.parameters: missing"),
        (["decay"], "no record to fit"),
        (["decay", "absent.csv"], "absent.csv"),
        (["decay", "decay.csv", "--set", "fit.windw=[0,1]"], "Did you mean 'window'"),
        (["decay", "decay.csv", "--set", "fit.column=surge"], "surge"),
        (["decay", "decay.csv", "--set", "fit.probes=3"], "each column's position"),
        (["decay", "decay.csv", "--set", "fit.records=[{name='a'}]"], "fit.records.0.file"),
        (["decay", "decay.csv", "--set", "fit.parameters.water.density=[2,1]"], "range is empty"),
    ],
)
def test_command_refuses_bad_input(arguments, message, tmp_path, capsys):
    assert main(["fit", *arguments, "-o", str(tmp_path / "out")]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_each_drop_is_found_when_the_case_gives_none():
    case = dw.replace(dropped((2, 2, 2)), {"bodies.b.initial": {}})
    time, values = record(2, drop=0.03)
    pushed = ZERO + (values - ZERO) * np.interp(time, [0.1, 0.5], [0, 1])
    fit = dw.fit(case, [record(), (time, pushed)], RANGES)
    truth = TRUTH | {f"record 1: {START}": DROP, f"record 2: {START}": 0.03}
    assert all(abs(fit.values[key] - value) < 3 * fit.stderr[key] for key, value in truth.items())
    assert fit.comparisons[1].time[0] > 0.7


@pytest.mark.slow
def test_a_steady_record_an_array_and_a_wrong_wave_period():
    truth = tank(waves=regular(0.01, 1.5), run={"duration": 40.0, "gauges": [0.6, 2.4]})
    result = run(truth)
    late, shift = result.time >= 15.0, 15.0  # ten periods, so the phase is as at time 0
    series = {f"gauge.{i}": (result.time[late] - shift, result.gauge[late, i]) for i in (0, 1)}
    start = dw.replace(truth, {"waves.period": 1.2, "run.gauges": [0.5, 2.5]})
    ranges = {"waves.period": (1.1, 1.9), "run.gauges": ([0.4, 2.2], [0.8, 2.6])}
    fit = dw.fit(start, series, ranges)
    assert fit.values["waves.period"] == pytest.approx(1.5, rel=1e-3)
    assert fit.values["run.gauges"] == pytest.approx([0.6, 2.4], abs=0.02)
    assert "starts from calm water" in fit.comparisons[0].notes[0]


@pytest.mark.slow
def test_log_likelihood_has_an_exact_gradient(fitted):
    point, steps = fitted.estimates + fitted.errors, np.diag(1e-3 * fitted.errors)
    differences = [
        fitted.log_likelihood(point + s) - fitted.log_likelihood(point - s) for s in steps
    ]
    gradient = jax.jit(jax.grad(fitted.log_likelihood))(point)
    assert np.asarray(2 * steps @ gradient) == pytest.approx(np.array(differences), rel=1e-4)


@pytest.mark.parametrize("factor", [-1.0, 30.0])
def test_a_wrong_gradient_is_reported(fitted, factor, monkeypatch):
    slopes = runs._compiled_slopes
    monkeypatch.setattr(runs, "_compiled_slopes", lambda *a: slopes(*a) * np.array([factor, 1, 1]))
    with pytest.warns(dw.ValidityWarning, match=f"gradient contradicted.*diffwave check.*{MASS}"):
        found = dw.fit(dropped((1.1, 1, 1)), record(), RANGES)
    assert "gradient contradicted" in repr(found)
