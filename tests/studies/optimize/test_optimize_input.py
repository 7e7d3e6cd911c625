"""Parameters, limits and hull files: all that a search does without a run."""

from collections import Counter
from itertools import islice

import numpy as np
import pytest
from cases import BOX, CYLINDER, around_axis, flume, regular

import diffwave as dw
from diffwave.cli import main
from diffwave.io.casefile import read_case_file
from diffwave.io.hull import write_stl
from diffwave.studies.optimize import landscape, measures
from diffwave.studies.optimize.journal import Journal
from diffwave.studies.optimize.optimum import numbered
from diffwave.studies.optimize.search import Search
from diffwave.studies.optimize.setup import make_problem
from diffwave.studies.optimize.space import make_space

DAMPING, WIDTH = "bodies.float.pto.heave.damping", "bodies.float.shape.width"
POINTS = "bodies.float.shape.points"
PROFILE = {"kind": "profile", "points": [[0, 0], [1, 0.1], [2, 0.5], [3, 1.0]], "height": 6.0}


def body(shape=BOX, **keys):
    return {"float": {"shape": shape, "draft": 2.0, "pto": {"heave": {"damping": 1e4}}} | keys}


def box(**keys):
    return flume(bodies=body(x=50.0, **keys), waves=regular(0.1, 12.0))


@pytest.fixture(autouse=True)
def no_runs(monkeypatch):
    monkeypatch.setattr(landscape, "_forward", lambda *_: pytest.fail("long work had begun"))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"parameters": {"bodies.float.shape.widht": (1, 2)}}, "Did you mean 'width'"),
        ({"parameters": {"bodies.flaot.draft": (1, 2)}}, "Did you mean 'float'"),
        ({"parameters": {"numerics.dx": (1, 2)}}, "no gradient"),
        ({"parameters": {"model.kind": (1, 2)}}, "no gradient"),
        ({"parameters": {"run.duration": (1, 2)}}, "no gradient"),
        ({"parameters": {"run.average_from": (1, 2)}}, "not the design"),
        ({"parameters": {"bodies.float.shape": (1, 2)}}, "not a number"),
        ({"parameters": {f"{WIDTH}.3": (1, 2)}}, "no such part"),
        ({"parameters": {3: (1, 2)}}, "not a path"),
        ({"parameters": {}}, "name what may change"),
        ({"parameters": {WIDTH: (9, 2)}}, "above the high"),
        ({"parameters": {WIDTH: (2, 2)}}, "nothing can change"),
        ({"parameters": {WIDTH: 5.0}}, r"\(low, high\)"),
        ({"parameters": {WIDTH: (1, np.inf)}}, "finite"),
        ({"parameters": {WIDTH: ([1, 2], [3, 4])}}, "one number"),
        ({"parameters": {DAMPING: (-1, 2)}}, "negative"),
        ({"parameters": {"bodies.float.draft": (20, 30)}}, "cannot start"),
        ({"parameters": {"bodies.float.draft": (1, 3), "bodies.float.mass": (1, 2)}}, "one of"),
        ({"objective": "mean_pwoer"}, "Did you mean 'mean_power'"),
        ({"limits": {"strok": 1.0}}, "Did you mean 'stroke'"),
        ({"limits": {"stroke": -1.0}}, "limits.stroke.*positive"),
        ({"limits": {"stroke": {"pitch": 1.0}}}, "no such stroke"),
        ({"limits": {"volume": (30.0, 20.0)}}, "least, most"),
        ({"limits": {"slope": 1.0}}, "needs a profile"),
        ({"limits": {"volume": 5.0}}, "volume of 8 m2, where at most 5"),
        ({"limits": {"clearance": 9.0}}, "clearance of 8 m, where at least 9"),
        ({"site": "north-sea"}, "read_site"),
        ({"starts": 0}, "starts"),
        ({"linear": "yes"}, "true or false"),
    ],
)
def test_mistakes_are_refused_before_any_run(arguments, words):
    with pytest.raises(dw.InputError, match=words):
        dw.optimize(box(), **{"parameters": {WIDTH: (4.0, 20.0)}} | arguments)


def test_an_objective_needs_what_it_measures():
    with pytest.raises(dw.InputError, match="power take-off"):
        dw.optimize(box(pto={}), {WIDTH: (4.0, 20.0)})
    buoy = dw.load_case("buoy")
    with pytest.raises(dw.InputError, match="needs a flume"):
        dw.optimize(buoy, {"bodies.buoy.draft": (2.0, 5.0)}, "transmission")
    with pytest.raises(dw.InputError, match="no gradient"):
        dw.optimize(buoy, {"waves.seed": (0, 9)})


def test_a_file_that_is_no_checkpoint_is_left_alone(tmp_path):
    path = tmp_path / "notes.txt"
    path.write_text("my notes")
    with pytest.raises(dw.InputError, match="no checkpoint"):
        dw.optimize(box(), {WIDTH: (4.0, 20.0)}, checkpoint=path)
    assert path.read_text() == "my notes"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["floating"], "no [optimize] table"),
        (["tune", "--set", "optimize.limit=1"], "Did you mean 'limits'"),
        (["tune", "--set", "optimize.limits.stroke=0"], "limits.stroke"),
        (["tune", "--set", f"optimize.parameters.{WIDTH}=[9,2]"], "above the high"),
        (["tune", "--set", "optimize.site.file=absent.txt"], "absent.txt"),
        (["site-buoy", "--set", "optimize.site.weight=[1,2]"], "equal lists"),
    ],
)
def test_the_command_refuses_mistakes(tmp_path, capsys, arguments, words):
    assert main(["optimize", *arguments, "-o", str(tmp_path)]) == 2
    assert words in capsys.readouterr().err


def test_a_profile_is_stretched_and_bent_together():
    case = around_axis(bodies=body(PROFILE))
    space = make_space(case, {f"{POINTS}.*.1": (-2, 2), "bodies.float.shape.radius": (2, 6)})
    assert space.changes(space.start())[POINTS] == pytest.approx(np.array(PROFILE["points"]))
    design = np.array([0.5, 0.5, 0.75, 1.0, 1.0])
    assert space.changes(design)[POINTS].tolist() == [[0, 0], [2, 0], [4, 1], [6, 2]]
    assert numbered(space.values(design))[f"{POINTS}.2.1"] == 1.0
    with pytest.raises(dw.InputError, match="overlaps"):
        make_space(case, {f"{POINTS}.*.1": (-2, 2), f"{POINTS}.1": (0, 2)})


def test_numbers_with_equal_bounds_are_held():
    low = np.array(PROFILE["points"], dtype=float)
    space = make_space(around_axis(bodies=body(PROFILE)), {POINTS: (low, low + np.array([0, 1]))})
    assert space.changes(np.ones(4))[POINTS] == pytest.approx(low + np.array([0, 1]))
    assert space.on_bounds(np.array([0.0, 0.5, 1.0, 0.0])) == {POINTS: "2 lower and 1 upper"}


@pytest.mark.parametrize("scale", [1e-4, 1.0, 1e3])
def test_a_damper_is_searched_by_decades_at_any_scale(scale):
    space = make_space(box(), {DAMPING: (1e3 * scale, 1e5 * scale)})
    assert space.values(np.array([0.5]))[DAMPING] == pytest.approx(1e4 * scale, rel=0.01)


def test_the_metacentric_heights_of_a_box_and_a_cylinder():
    """GM = KB + BM − KG, with BM = B²/12d for the one and R²/4d for the other."""
    cylinder = around_axis(bodies=body(CYLINDER, gravity_height=1.5))
    for case, radius in ((box(gravity_height=1.5), 100 / 24), (cylinder, 25 / 8)):
        assert measures.of_hulls(case)["float.metacentric_height"] == pytest.approx(radius - 0.5)


ARCH = {"kind": "profile", "points": [[-3, 0], [-1, 0.8], [1, 0.8], [3, 0]], "height": 5.0}


@pytest.mark.parametrize(
    ("case", "volume"),
    [
        (lambda: around_axis(bodies=body(CYLINDER)), np.pi * 25 * 6),
        (lambda: around_axis(bodies=body({"kind": "sphere", "radius": 3.0})), 36 * np.pi),
        (box, 60.0),
        (lambda: box(shape=ARCH), 30.0 - 3.6),
    ],
    ids=["cylinder", "sphere", "box", "concave"],
)
def test_an_stl_is_closed_faces_outwards_and_holds_the_volume(tmp_path, case, volume):
    write_stl(case(), "float", tmp_path / "hull.stl")
    content = (tmp_path / "hull.stl").read_bytes()
    records = np.frombuffer(content[84:], [("vectors", "<f4", (4, 3)), ("spare", "<u2")])
    corners = records["vectors"][:, 1:].astype(float)
    assert int.from_bytes(content[80:84], "little") == len(corners)
    edges = Counter((tuple(t[i - 1]), tuple(t[i])) for t in corners for i in range(3))
    assert all(count == 1 and edges[b, a] == 1 for (a, b), count in edges.items())
    assert np.linalg.det(corners).sum() / 6 == pytest.approx(volume, rel=1e-3)


def test_every_start_of_a_profile_is_within_the_limits_on_its_hull():
    file = read_case_file("site-buoy")
    table = file.studies["optimize"]
    site = dw.Site.from_scatter([1.0], [8.0])
    problem, limits = make_problem(
        file.case, table["parameters"], "mean_power", site, table["limits"]
    )
    search = Search(problem, limits, 1, 1, 1e-4, Journal(None), print)
    designs = list(islice(search.admissible(3), 3))
    assert len({design[-3] for design in designs}) == 3  # Their radii differ.
    for design in designs:
        hull = measures.of_hulls(problem.case_of(design))
        assert hull["buoy.curvature"].max() <= 0.4
        assert hull["buoy.volume"] <= 400.0
        assert hull["buoy.bottom_depth"].min() >= 0.5
