"""Whole searches. The everyday ones share one small case, and so one compiled program."""

import csv
import json
import re

import jax.numpy as jnp
import numpy as np
import pytest
from cases import around_axis, flume, regular, run
from pages import Page

import diffwave as dw
from diffwave.cli import main
from diffwave.studies.optimize import landscape, recheck
from diffwave.studies.optimize.setup import make_problem
from diffwave.waves import dispersion

WIDTH, DRAFT = "bodies.float.shape.width", "bodies.float.draft"
DAMPING = "bodies.float.pto.heave.damping"
BOUNDS = {WIDTH: (4.0, 40.0), DAMPING: (1e3, 1e6)}
HALF = 0.5 * (0.5 * 9810 * 0.02**2 * np.sqrt(9.81 * 5.0))  # of the power in the waves of "tune"


def tune(**options):
    options = {"linear": False, "progress": False} | options
    return dw.optimize(dw.load_case("tune"), BOUNDS, **options)


def test_the_command_finds_half_of_the_power_and_writes_its_files(tmp_path, capsys):
    assert main(["optimize", "tune", "-o", str(tmp_path)]) == 0
    out, err = capsys.readouterr()
    assert "gain that survived" in out
    assert "step 3" in err
    assert "contradicted" not in out and "on a bound" not in out
    result = dw.load_result(tmp_path)
    assert result["objective"].sel(design="initial").max() < 0.1 * HALF
    assert result["objective"].sel(design="optimum").values == pytest.approx(HALF, rel=0.005)
    width = float(result["value"].sel(parameter=WIDTH))
    assert dw.get(dw.load_case(tmp_path / "case.toml"), WIDTH) == width
    corners = np.loadtxt(tmp_path / "hull.csv", delimiter=",", skiprows=1)
    assert corners.min(axis=0) == pytest.approx([-width / 2, -2.0])
    with (tmp_path / "history.csv").open() as file:
        assert float(list(csv.DictReader(file))[-1][WIDTH]) == pytest.approx(width)
    for name in ("hull.stl", "hull.png", "convergence.png", "power.png", "report.txt"):
        assert (tmp_path / name).stat().st_size > 200
    page = Page(tmp_path / "report.html")
    widths = {each["name"]: np.ptp(each["x"]) for each in page.traces("The hull before and after")}
    assert widths == pytest.approx({"start": 6.0, "optimum": width})
    assert f"{width:.5g} m" in page.text["summary"]


def test_limits_bind_and_hold():
    best = tune(limits={"force": 1500.0, "volume": 30.0})
    assert best.converged
    assert 14.95 < best.values[WIDTH] <= 15.0
    assert 1490.0 < best.found.measures["float.force.heave"] <= 1500.0
    assert best.initial.objective < best.objective < 0.9 * HALF
    assert best.gain_survived == pytest.approx(1.0, abs=0.01)


@pytest.mark.slow
def test_the_report_names_a_value_that_its_bound_holds_back():
    bounds = BOUNDS | {WIDTH: (4.0, 12.0)}
    best = dw.optimize(dw.load_case("tune"), bounds, linear=False, progress=False)
    assert best.values[WIDTH] == pytest.approx(12.0) and best.on_bounds == {WIDTH: "upper"}
    assert f"{WIDTH} (upper)" in best.summary()["on a bound"]


def test_a_stroke_that_no_design_keeps_is_an_error():
    with pytest.raises(dw.InputError, match=r"limits\.stroke.*at most 1e-05"):
        tune(limits={"stroke": 1e-5})


@pytest.mark.slow
def test_several_starts_agree():
    best = tune(starts=3)
    ends = {step.start: step.objective for step in best.history}
    assert list(ends.values()) == pytest.approx([HALF] * 3, rel=0.005)
    assert len({step.values[WIDTH] for step in best.history if step.iteration == 0}) == 3


def test_running_out_of_steps_is_reported():
    with pytest.warns(dw.ValidityWarning, match="Raise iterations"):
        assert not tune(iterations=1).converged


def test_an_interrupted_search_resumes_without_repeating_its_runs(tmp_path, monkeypatch):
    runs, forward, path = [], landscape._forward, tmp_path / "search.json"
    monkeypatch.setattr(landscape, "_forward", lambda *a: runs.append(1) or forward(*a))

    def counted(**options):
        runs.clear()
        return tune(**options), len(runs)

    def interrupt(line):
        if "step 4" in line:
            raise KeyboardInterrupt

    whole, all_runs = counted()
    with pytest.raises(KeyboardInterrupt):
        counted(checkpoint=path, progress=interrupt)
    done = len(runs)
    resumed, rest = counted(checkpoint=path)
    assert resumed.values == whole.values
    assert 0 < rest <= all_runs - done + 1
    assert json.loads(path.read_text())["diffwave_search"] == 1

    higher = dw.replace(dw.load_case("tune"), {"waves.amplitude": 0.0201})
    other = dw.optimize(higher, BOUNDS, linear=False, checkpoint=path, progress=False)
    assert other.objective == pytest.approx(whole.objective * 1.005**2, rel=1e-3)


@pytest.mark.parametrize(
    ("function", "words"),
    [(lambda r: float(r.mean_power), "cannot be differentiated"), (lambda r: r.heave, "one real")],
)
def test_an_objective_that_cannot_be_used_is_refused_before_it_compiles(function, words):
    with pytest.raises(dw.InputError, match=words):
        tune(objective=function)


def body(shape, draft, damping, **keys):
    return {
        "float": {"shape": shape, "draft": draft, "pto": {"heave": {"damping": damping}}} | keys
    }


def share_of_limit(case, parameters, limit):
    """Optimise with the default arguments, and run the case that comes back."""
    best = dw.optimize(case, parameters, "mean_power")
    result = run(best.case)
    assert result.mean_power == pytest.approx(best.objective, rel=1e-6)
    most = limit * result.incident_power
    shares = [each.objective / most for each in (best.initial, best.found, best.recheck)]
    print("start, optimum and recheck over the limit:", np.round(shares, 4), best.values)
    assert shares[0] < 0.3
    assert max(step.objective for step in best.history) < 1.02 * most
    assert shares[2] < 1.02
    return min(shares[1:])


@pytest.mark.slow
def test_a_symmetric_section_at_tank_scale_takes_half():
    bodies = body({"kind": "box", "width": 0.2, "height": 0.6}, 0.08, 5.0, x=2.0)
    tables = {"bodies": bodies, "waves": regular(0.002, 1.3), "run": {"duration": 32.0}}
    case = flume("finite-depth", 4.0, 1.0, **tables)
    bounds = {WIDTH: (0.15, 0.9), DRAFT: (0.05, 0.4), DAMPING: (1.0, 3000.0)}
    assert share_of_limit(case, bounds, 0.5) > 0.98


@pytest.mark.slow
def test_a_section_before_a_wall_takes_all():
    bodies = body({"kind": "box", "width": 5.0, "height": 8.0}, 1.5, 3e3, x=62.0)
    tables = {"bodies": bodies, "waves": regular(0.02, 7.0), "run": {"duration": 200.0}}
    case = flume("finite-depth", 80.0, 10.0, ("open", "wall"), **tables)
    bounds = {
        WIDTH: (4.0, 14.0),
        DRAFT: (1.0, 6.0),
        DAMPING: (1e3, 1e6),
        "bodies.float.x": (40, 72),
    }
    assert share_of_limit(case, bounds, 1.0) > 0.95


@pytest.mark.slow
def test_a_heaving_buoy_captures_one_over_k():
    bodies = body({"kind": "cylinder", "radius": 3.0, "height": 12.0}, 2.0, 3e5)
    tables = {"bodies": bodies, "waves": regular(0.02, 6.0), "run": {"duration": 240.0}}
    case = around_axis("finite-depth", 20.0, 20.0, **tables)
    bounds = {"bodies.float.shape.radius": (2.0, 8.0), DRAFT: (1.0, 9.0), DAMPING: (1e3, 1e6)}
    k = dispersion.wavenumber(2 * np.pi / 6.0, 20.0, 9.81)
    assert share_of_limit(case, bounds, 1 / k) > 0.97


@pytest.mark.slow
def test_a_breakwater_at_a_site_spends_its_volume_on_width():
    site = dw.Site.from_scatter([0.1, 0.2], [9.0, 13.0], [3.0, 1.0])
    bodies = {"wall": {"x": 50.0, "shape": {"kind": "box", "width": 8.0, "height": 5.0}}}
    bodies["wall"] |= {"draft": 1.5, "dofs": []}
    case = flume(depth=5.0, bodies=bodies, run={"duration": 240.0, "average_from": 40.0})
    bounds = {"bodies.wall.shape.width": (5.0, 40.0), "bodies.wall.draft": (1.0, 2.0)}
    best = dw.optimize(case, bounds, "transmission", site=site, limits={"volume": 30.0}, seeds=2)
    # Under long waves a fixed box passes 1 / √(1 + (k W h / 2 (h − d))²) of the amplitude.
    k = 2 * np.pi * site.frequency / np.sqrt(9.81 * 5.0)
    energy = site.weight @ site.density * np.gradient(site.frequency)
    passed = np.sqrt(energy @ (1 / (1 + (k * 30.0 * 5.0 / 8.0) ** 2)) / energy.sum())
    assert list(best.values.values()) == pytest.approx([30.0, 1.0], rel=2e-3)
    assert [best.objective, best.recheck.objective] == pytest.approx([passed] * 2, rel=0.03)


@pytest.mark.slow
def test_a_users_objective_that_fails_in_part_of_the_bounds():
    def power_of_narrow_hulls(result, case):
        return jnp.where(dw.get(case, WIDTH) < 12.0, result.mean_power, jnp.nan)

    best = tune(objective=power_of_narrow_hulls)
    assert best.failures > 0
    assert 11.9 < best.values[WIDTH] < 12.0
    assert best.objective == pytest.approx(tune(limits={"volume": 24.0}).objective, rel=0.01)


@pytest.mark.slow
def test_heave_and_surge_together_take_nearly_all(measured):
    take_off = {"heave": {"damping": 3e3}, "surge": {"damping": 3e3, "stiffness": 2e4}}
    shape = {"kind": "box", "width": 8.0, "height": 8.0}
    hull = {"x": 30.0, "shape": shape, "draft": 4.0, "dofs": ["surge", "heave"], "pto": take_off}
    tables = {"waves": regular(0.01, 6.0), "run": {"duration": 120.0}}
    case = flume("finite-depth", 60.0, 10.0, bodies={"float": hull}, **tables)
    bounds = {f"bodies.float.pto.{dof}.damping": (1e3, 2e5) for dof in take_off}
    bounds["bodies.float.pto.heave.stiffness"] = (-4e4, 1e5)
    bounds["bodies.float.pto.surge.stiffness"] = (1e4, 2e5)
    assert measured("share of the incident power", share_of_limit(case, bounds, 1.0)) > 0.9


@pytest.mark.slow
def test_a_hull_whose_waterline_moves_is_optimised_per_unit_volume(measured):
    hull = {"shape": {"kind": "cone", "radius": 6.0, "height": 3.0}, "draft": 1.5}
    hull["pto"] = {"heave": {"damping": 5e3}}
    tables = {"waves": regular(0.01, 12.0, ramp=12.0), "run": {"duration": 60.0}}
    case = around_axis("shallow-water", 10.0, 4.0, bodies={"float": hull}, **tables)
    best = dw.optimize(case, {DAMPING: (1e3, 2e6)}, "power_per_volume", progress=False)
    hydro, omega = dw.hydrodynamics(case, np.pi / 6), np.pi / 6
    reactance = hydro.hydrostatic_stiffness / omega - omega * (
        hydro.inertia_matrix + hydro.added_mass
    )
    matched = np.hypot(reactance, hydro.radiation_damping).item()
    assert measured("damping over theory", best.values[DAMPING] / matched) == pytest.approx(
        1, abs=0.05
    )
    assert best.objective * 4.5 * np.pi == pytest.approx(run(best.case).mean_power, rel=1e-6)


@pytest.mark.slow
def test_a_rough_gradient_is_reported():
    def rippled(result, case):
        return result.mean_power * (1 + 1e-5 * jnp.sin(1e6 * dw.get(case, WIDTH)))

    with pytest.warns(dw.ValidityWarning, match=f"gradient contradicted.*diffwave check.*{WIDTH}"):
        best = tune(objective=rippled)
    assert best.objective < 0.9 * HALF and not best.converged
    assert "gradient contradicted" in best.to_xarray().attrs["warnings"]


def test_the_cautions_of_every_sea_state_are_passed_on_once():
    site = dw.Site.from_scatter([0.05, 0.05, 0.2], [5.0, 6.0, 20.0], states=3)
    problem, _ = make_problem(dw.load_case("tune"), BOUNDS, "mean_power", site, None)
    notes = recheck.in_every_sea(problem, problem.case)
    (note,) = [note for note in notes if "beyond the shallow-water" in note]
    assert re.search(r"kh = [\d.]+ to [\d.]+,", note)
