"""Building, reading, changing and saving cases, and what is said of bad ones."""

import re
import tomllib

import jax
import numpy as np
import pytest
from cases import BOX, CYLINDER, around_axis, flume, regular, run
from hypothesis import given, settings
from hypothesis import strategies as st

import diffwave as dw
from diffwave.case.cautions import cautions
from diffwave.examples import packaged_cases
from diffwave.geometry import surfaces

CASE = dw.load_case("floating")
TEXT = packaged_cases()["floating"].read_text()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"bodies.float.mas": 1.0}, r"bodies\.float\.mas: unknown key\. Did you mean 'mass'"),
        ({"bodies.flaot.mass": 1.0}, r"bodies\.flaot: unknown key\. Did you mean 'float'"),
        ({"bodies.float.shape.width": -2.0}, r"bodies\.float\.shape\.width: -2 .* positive"),
        ({"bodies.float.shape.radius": 5.0}, r"shape\.radius: .* at least 10 m"),
        (
            {"bodies.float.mass": 2e5},
            r"bodies\.float\.mass: the body sinks; keep its mass under 182645",
        ),
        ({"domain.depth": 5.0}, r"bodies\.float\.mass: the body rests on the bed .* deepen"),
        ({"bodies.float.x": 295.0}, r"bodies\.float\.x: .* not inside the domain .* move it"),
        (
            {"bodies.other": {"x": 160.0, "shape": BOX, "draft": 2.0}},
            r"bodies\.other\.x: .* overlaps body 'float'",
        ),
        ({"numerics.dt": 2.0}, r"numerics\.dt: 2 s is too long .* at most"),
        ({"bodies.float.initial.heave": -10.0}, r"initial\.heave: the body starts on the bed"),
        ({"bodies.float.mass": float("nan")}, r"bodies\.float\.mass: nan"),
        ({"bodies.float.mass": "heavy"}, r"bodies\.float\.mass: expected a single number"),
        ({"bodies.float.mass": 9e4, "bodies.float.draft": 3.0}, "not both"),
        ({"bodies.float.dofs": ["roll"]}, r"dofs: the flume domain has no roll"),
        ({"bodies.float.pto.heave.relative_to": "pier"}, "name another body"),
        ({"bodies.float.shape": CYLINDER}, "the flume domain has no cylinder"),
        ({"domain.left": "wall"}, r"domain\.left: waves enter through this end"),
        ({"model.kind": "bousinesq"}, r"model\.kind: .* Did you mean 'boussinesq'"),
        ({"model.kind": "euler", "numerics.scheme": "lax-friedrichs"}, "use 'staggered'"),
        ({"run.gauges": [400.0]}, r"run\.gauges: .* between 0 and 300"),
        ({"run.average_from": 80.0}, r"run\.average_from"),
        ({"numerics.dx": 1e-6}, r"numerics\.dx: .* cells is over the limit"),
        ({"run.duration": 1e12}, "over the limit"),
        (
            {"waves": {"kind": "record", "time": [0, 9], "elevation": [0, 1]}},
            "shorten run.duration",
        ),
    ],
)
def test_bad_input_names_the_key_and_the_remedy(changes, message):
    with pytest.raises(dw.InputError, match=message):
        dw.replace(CASE, changes)


def test_a_load_that_outgrows_the_time_step_is_refused_until_resolved():
    stiff = dw.replace(CASE, {"bodies.float.pto.heave.damping": 1e8})
    with pytest.raises(dw.InputError, match=r"numerics\.dt: .* dampers on body 'float'.* resolve"):
        dw.simulate(stiff)
    assert dw.resolve(stiff).resolution.dt < CASE.resolution.dt / 10


def test_the_papers_hull_floats_as_printed():
    assert dw.get(CASE, "bodies.float.draft") == pytest.approx(5.433885, abs=1e-6)
    by_draft = dw.replace(CASE, {"bodies.float.draft": 5.433885225})
    assert by_draft.bodies["float"].mass is None
    assert dw.get(by_draft, "bodies.float.mass") == pytest.approx(91322.2955, abs=1e-3)


def test_paths_reach_elements_and_keys_that_were_left_out():
    case = dw.replace(CASE, {"run.gauges.1": 210.0, "bodies.float.damping.heave.linear": 5.0})
    np.testing.assert_array_equal(dw.get(case, "run.gauges"), [100.0, 210.0])
    assert dw.get(case, "bodies.float.damping.heave.linear") == 5.0
    assert dw.get(CASE, "bodies.float.pto.heave.damping") == 0.0
    assert (
        dw.get(CASE, "numerics.dx") == CASE.resolution.dx
        and dw.get(CASE, "model.kind") == "shallow-water"
    )
    with pytest.raises(dw.InputError, match=r"run\.gauges\.2: no such part"):
        dw.get(CASE, "run.gauges.2")


def test_replace_keeps_the_grid_and_resolve_settles_it_again():
    shorter = dw.replace(CASE, {"waves.period": 5.0})
    assert shorter.resolution == CASE.resolution
    assert dw.resolve(shorter).resolution.dx < CASE.resolution.dx / 2
    assert (
        dw.resolve(CASE, over={"waves.period": (5.0, 20.0)}).resolution.dx
        == dw.resolve(shorter).resolution.dx
    )
    assert dw.resolve(CASE, refine=2).resolution.dx == pytest.approx(CASE.resolution.dx / 2)
    with pytest.raises(dw.InputError, match=r"run\.duration: is a static setting"):
        jax.grad(lambda x: dw.replace(CASE, {"run.duration": x}).domain.depth)(10.0)


def test_bodies_keep_their_order_under_jit():
    case = flume(
        bodies={
            name: {"x": x, "shape": BOX, "draft": 2.0} for name, x in (("z", 70.0), ("a", 30.0))
        }
    )
    assert list(jax.jit(lambda c: c)(case).bodies) == ["z", "a"]


@pytest.mark.parametrize("name", packaged_cases())
def test_a_saved_case_is_the_same_case(name, tmp_path):
    case = dw.resolve(dw.load_case(name), refine=1.3)
    case = dw.replace(case, {"water.density": 1025.0})
    dw.save_case(case, tmp_path / "case.toml")
    loaded = dw.load_case(tmp_path / "case.toml")
    assert loaded.resolution == case.resolution
    for ours, theirs in zip(jax.tree.leaves(case), jax.tree.leaves(loaded), strict=True):
        np.testing.assert_array_equal(ours, theirs)


def test_long_arrays_are_saved_exactly_and_a_row_to_a_line(tmp_path):
    ball = dw.Case(
        domain={"kind": "open-sea", "depth": 30.0},
        bodies={"b": {"shape": {"kind": "sphere", "radius": 3.0}, "draft": 3.0}},
        run={"duration": 20.0},
    )
    triangles, time = np.array(ball.hulls()["b"].rest.outline), np.arange(1500) / 7
    triangles = triangles[np.linalg.norm(surfaces.area_vectors(triangles), axis=1) > 1e-12]
    record = {"kind": "record", "time": time, "elevation": 1e-5 * np.sin(time)}
    mesh = {"kind": "mesh", "triangles": triangles}
    case = dw.replace(ball, {"bodies.b.shape": mesh, "waves": record})
    dw.save_case(case, path := tmp_path / "case.toml")
    assert len(path.read_text().splitlines()) < 2 * (len(triangles) + len(time))
    loaded = dw.load_case(path)
    assert loaded.resolution == case.resolution
    for ours, theirs in zip(jax.tree.leaves(case), jax.tree.leaves(loaded), strict=True):
        np.testing.assert_array_equal(ours, theirs)


def test_an_edited_file_is_settled_afresh_and_a_newer_one_refused(tmp_path):
    path = tmp_path / "case.toml"
    dw.save_case(CASE, path)
    text = path.read_text()
    path.write_text(text.replace("period = 15.0", "period = 5.0", 1))
    assert dw.load_case(path).resolution.dx < CASE.resolution.dx / 2
    path.write_text(text.replace("format = 1", "format = 2"))
    with pytest.raises(dw.InputError, match=r"format: .* upgrade"):
        dw.load_case(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_case_files_from_windows_load(encoding, tmp_path):
    (tmp_path / "case.toml").write_bytes(f"# bouée\n{TEXT}".replace("\n", "\r\n").encode(encoding))
    assert dw.load_case(tmp_path / "case.toml").resolution == CASE.resolution


JUNK = st.sampled_from(
    [
        "0",
        "-1",
        "1e300",
        "1e-300",
        "nan",
        "inf",
        "true",
        '"x"',
        "[]",
        "[1]",
        "[[1, 2]]",
        "[[1], 2]",
        "{}",
        "{a = 1}",
        "1979-05-27",
        "",
        "1e9",
        "1e-9",
    ]
)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@settings(max_examples=300, deadline=None, derandomize=True, database=None)
@given(name=st.sampled_from(list(packaged_cases())), data=st.data())
def test_a_damaged_case_file_loads_or_gives_a_clear_error(name, data, tmp_path_factory):
    text = packaged_cases()[name].read_text()
    starts = [i + 2 for i in range(len(text)) if text.startswith("= ", i)]
    start = data.draw(st.sampled_from(starts))
    stop = min(i for mark in ",}\n" if (i := text.find(mark, start)) >= 0)
    damaged = data.draw(
        st.sampled_from([text[:start] + data.draw(JUNK) + text[stop:], text[:start], text[stop:]])
    )
    path = tmp_path_factory.getbasetemp() / "damaged.toml"
    path.write_text(damaged)
    try:
        case = dw.load_case(path)
    except dw.InputError as error:
        assert "damaged.toml" in str(error)
    else:
        assert case.run.duration == tomllib.loads(damaged)["run"]["duration"]
        assert 0 < case.resolution.dt < np.inf


@pytest.mark.parametrize(
    ("case", "words"),
    [
        (flume(waves=regular(0.1, 5.0)), "kh = 1.7, beyond the shallow-water .* 'finite-depth'"),
        (flume("boussinesq", waves=regular(0.1, 3.0)), "beyond the boussinesq .* 'finite-depth'"),
        (flume("finite-depth", waves=regular(1.2, 4.5)), "too steep .* 'euler'"),
        (flume("euler", waves=regular(2.0, 3.5)), "steep enough to break"),
        (flume(waves=regular(0.1, 20.0), numerics={"dx": 20.0}), "too coarse a resolution"),
        (
            flume({"kind": "finite-depth", "modes": 1}, waves=regular(0.01, 3.0)),
            r"Raise model\.modes",
        ),
        (
            flume(
                bodies={
                    "b": {
                        "x": 9.0,
                        "shape": BOX,
                        "draft": 3.0,
                        "gravity_height": 5.0,
                        "dofs": ["pitch"],
                    }
                }
            ),
            "unstable",
        ),
    ],
)
def test_a_case_out_of_range_is_warned_of(case, words):
    assert any(re.search(words, note) for note in cautions(case, case.hulls()))


@pytest.mark.parametrize("name", ["floating", "buoy", "terminator", "sphere-drop"])
def test_a_case_in_range_is_not_warned_of(name):
    case = dw.load_case(name)
    assert cautions(case, case.hulls()) == []


def driven(amplitude, period):
    motion = {"heave": {"amplitude": amplitude, "period": period, "offset": -amplitude}}
    body = {"x": 50.0, "shape": BOX, "draft": 5.0, "prescribed": motion}
    return flume(bodies={"b": body}, numerics={"dx": 1.0, "dt": 0.04})


@pytest.mark.parametrize(
    ("amplitude", "period", "status", "words"),
    [(3.0, 20.0, dw.Status.GROUNDED, "grounded"), (-3.0, 2.0, dw.Status.DRIED, "bed dried")],
)
def test_a_run_that_fails_says_when_and_why_and_keeps_its_start(amplitude, period, status, words):
    with pytest.raises(dw.SimulationError, match=rf"at t = \d.* {words}") as caught:
        dw.simulate(driven(amplitude, period))
    result = caught.value.result
    before = result.time < result.failure_time
    assert result.status == status and 1 < before.sum() < len(before)
    assert np.isfinite(result.heave[before]).all() and np.isnan(result.heave[~before]).all()
    if status == dw.Status.GROUNDED:
        assert result.failure_time == pytest.approx(20 / (2 * np.pi) * np.arccos(-2 / 3), abs=0.05)


def test_a_step_that_goes_unstable_is_named_as_the_cause():
    case = flume(
        waves=regular(3.0, 20.0, ramp=5.0),
        numerics={"dx": 1.0, "dt": 0.125},
        run={"sample_interval": 0.25},
    )
    result = run(case, raise_on_failure=False)
    assert result.status == dw.Status.UNSTABLE and "numerics.dt" in result.message


def test_a_run_too_large_for_memory_is_refused_at_once(monkeypatch):
    monkeypatch.setattr("diffwave.limits.available_memory", lambda: 1e9)
    with pytest.raises(dw.InputError, match=r"needs about .* GB .* raise numerics\.dx"):
        dw.simulate(around_axis(numerics={"dx": 1e-4, "dt": 1e-3}))
