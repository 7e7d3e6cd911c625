"""A case at rest: the rough added mass against theory, its drawing, and the command."""

import numpy as np
import pytest
from cases import BOX, FAULTS, flume, run
from pages import Page
from PIL import Image
from sweeps import small_case

import diffwave as dw
from diffwave.cli import main
from diffwave.examples import packaged_cases
from diffwave.geometry import surfaces
from diffwave.studies.show import added_mass
from diffwave.studies.show.facets import coarsened, facets, under
from diffwave.studies.show.periods import estimated_periods
from diffwave.studies.show.rigging import Rigging
from diffwave.studies.show.sea import incident_sea


def alone(shape, draft, **keys):
    bodies = {"b": {"shape": shape, "draft": draft} | keys}
    return dw.Case(domain=dw.OpenSea(depth=np.inf), bodies=bodies, run={"duration": 10.0})


def limits(case):
    return added_mass.limits(case, list(case.hulls().values())).diagonal(axis1=1, axis2=2)


def test_the_rough_added_mass_is_that_of_theory():
    slow, quick = limits(alone({"kind": "sphere", "radius": 2.0}, 2.0)) / (2e3 * np.pi * 8 / 3)
    assert [slow[0], quick[0], quick[2]] == pytest.approx([0.5, 0.273, 0.5], rel=0.08)
    disc = alone({"kind": "cylinder", "radius": 2.0, "height": 0.02}, 40.0)
    assert limits(disc)[1, 2] == pytest.approx(1e3 * 8 / 3 * 8, rel=0.12)
    circle = {"x": 50.0, "shape": {"kind": "circle", "radius": 2.0}, "draft": 2.0}
    slow, quick = limits(flume("finite-depth", depth=40.0, bodies={"b": circle})) / (2e3 * np.pi)
    assert [slow[0], quick[0], quick[2]] == pytest.approx([1.0, 4 / np.pi**2, 1.0], rel=0.03)


def test_the_estimated_period_is_near_the_solved_one(capsys, tmp_path):
    ((label, period),) = estimated_periods(Rigging(dw.load_case("buoy")))
    assert main(["show", "buoy", "-o", str(tmp_path), "--solve", "--no-report"]) == 0
    solved = capsys.readouterr().out.split("natural period 1")[1].split()
    assert solved[3] == label and period == pytest.approx(float(solved[0]), rel=0.05)


def test_a_coarsened_and_clipped_hull_keeps_its_volume_and_its_thin_plate():
    spar = dw.load_case("rm3").hulls()["spar"]
    coarse = coarsened(facets(spar, 20_000), 1500) + spar.rest.centre
    assert 500 < len(coarse) <= 1500
    wet = surfaces.volumes(under(coarse, coarse[..., 2]))[2]
    assert wet == pytest.approx(np.pi * (9 * 28.9 + 225 * 0.1), rel=0.1)
    plate = under(coarse, coarse[..., 2] + 28.0)
    sides = surfaces.area_vectors(plate)[:, 2]
    assert sides[sides > 0].sum() == pytest.approx(np.pi * (225 - 9), rel=0.15)


def test_a_chain_is_drawn_as_long_as_it_is_from_its_anchor_along_the_bed():
    chain = {"attachment": [0, 0, 0], "anchor": [-60.0, 0, -30.0], "length": 75.0}
    chain |= {"weight": 100.0, "axial_stiffness": 1e9}
    case = alone({"kind": "sphere", "radius": 3.0}, 3.0, mooring={"a": chain})
    rigging = Rigging(dw.replace(case, {"domain.depth": 30.0}))
    (line,) = rigging.lines(rigging.static)
    assert np.linalg.norm(np.diff(line.points, axis=0), axis=1).sum() == pytest.approx(75, rel=2e-3)
    assert line.points[:5, 2] == pytest.approx(-30.0) and (np.diff(line.points[:, 2]) >= 0).all()
    assert line.points[-1] == pytest.approx([0, 0, rigging.static[0, 2] - 3.0])


def test_the_drawn_sea_is_the_one_that_a_run_is_given():
    case = dw.replace(small_case(), {"bodies": {}, "waves.hs": 0.1})
    result, (sea, share) = run(case), incident_sea(case, 1000)
    drawn = [sea.elevation(np.array([10.0, 0.0]), time) for time in result.time]
    assert share == pytest.approx(1.0)
    assert np.std(drawn - result.gauge[:, 0]) < 0.1 * np.std(drawn)


def test_show_tells_of_a_hull_that_would_capsize_and_spares_a_result(tmp_path, capsys):
    body = {"x": 50.0, "shape": BOX, "draft": 3.0, "gravity_height": 5.0}
    case = flume("finite-depth", bodies={"b": body | {"dofs": ["surge", "heave", "pitch"]}})
    dw.save_case(case, tmp_path / "mine.toml")
    for name in ("result.nc", "report.html"):
        (tmp_path / name).write_text("earlier")
    assert main(["show", str(tmp_path / "mine.toml"), "-o", str(tmp_path)]) == 0
    out, err = capsys.readouterr()
    height = 1.5 + 10**2 / (12 * 3.0) - 5.0
    for words in ("30000 kg/m", f"{height:.4g} m in pitch", "z -1.5 m", "in doubt for 'b'"):
        assert words in out
    assert "nothing restrains b.surge" in out and "unstable or not found, in b.pitch" in out
    assert (
        "will capsize" in err and "will capsize" in Page(tmp_path / "case.html").text["warnings"][1]
    )
    assert (tmp_path / "report.html").read_text() == "earlier"
    red, _, blue = np.asarray(Image.open(tmp_path / "case.png").convert("RGB"), int).T
    hull = (red > blue + 120)[:, 400:-120]  # in the close-up
    across, up = (np.ptp(np.flatnonzero(hull.any(axis=axis))) for axis in (1, 0))
    assert across / up == pytest.approx(10 / 6, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("name", [*packaged_cases(), "catamaran", "moonpool_cup", "moored_basin"])
def test_every_case_can_be_shown(name, tmp_path, capsys):
    source = name if name in packaged_cases() else str(FAULTS / f"{name}.toml")
    assert main(["show", source, "-o", str(tmp_path)]) == 0
    out, err = capsys.readouterr()
    assert "nan" not in out.split() and "not found" not in out and "not written" not in err
    assert (tmp_path / "case.png").exists() and (tmp_path / "report.html").exists()
