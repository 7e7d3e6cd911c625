"""Hulls from mesh files: one box, written in each format and in each state of repair."""

import numpy as np
import pytest

import diffwave as dw
from diffwave.case.cautions import cautions
from diffwave.geometry import surfaces

# The bottom, the four sides and the deck of a box 4 m by 2 m by 1 m, with outward normals.
POINTS = np.array([[x, y, z] for z in (-1, 0) for x, y in ((-2, -1), (2, -1), (2, 1), (-2, 1))])
FACES = np.array(
    [[3, 2, 1, 0], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7], [4, 5, 6, 7]]
)
HALF, WET_HALF = np.maximum(POINTS, [-9, 0, -9]), FACES[[0, 2, 3, 4]]


def lines(rows, start=""):
    return "".join(start + " ".join(map(str, row)) + "\n" for row in rows)


def numbered(rows):
    return lines([i + 1, *row] for i, row in enumerate(rows))


def obj(faces, points=POINTS):
    return lines(points, "v ") + lines(np.add(faces, 1), "f ")


GDF = "box\n1.0 9.81\n0 1\n4\n" + lines(HALF[WET_HALF].reshape(-1, 3))
FILES = {
    "closed.obj": obj(FACES),
    "cut.obj": obj(FACES[:5]),
    "flipped.obj": obj([face[::-1] if i % 2 else face for i, face in enumerate(FACES)]),
    "repeated.obj": obj([*FACES, FACES[0], FACES[1]]),
    "inside-out.obj": obj(FACES[:, ::-1]),
    "half.gdf": GDF,
    "half.dat": "2 1\n" + numbered(HALF) + "0 0 0 0\n" + lines(WET_HALF + 1) + "0 0 0 0\n",
    "half.pnl": "--- Hull ---\n4 8 0 1\n# Nodes\n"
    + numbered(HALF)
    + numbered([4, *face] for face in WET_HALF + 1),
}


@pytest.mark.parametrize("name", FILES)
def test_each_file_gives_the_whole_hull(name, write):
    triangles = dw.read_mesh(write(FILES[name], name))
    wet = surfaces.immersed(triangles, -1e-9)
    assert (wet.volume, wet.waterplane[0], wet.wetted_area) == pytest.approx((8.0, 8.0, 20.0))
    assert abs(surfaces.area_vectors(triangles).sum(axis=0)).max() < 1e-9


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("hole.obj", obj(FACES[[0, 2, 3, 4, 5]]), "a hole at"),
        ("two.obj", obj([*FACES, *(FACES + 8)], [*POINTS, *(POINTS + 0.3)]), "overlap"),
        ("short.gdf", GDF[: GDF.rindex("\n", 0, -1)], "announces 4 panels"),
        ("corner.obj", obj(FACES + 1), "does not list"),
        ("lines.obj", obj([[0, 1], [1, 2]]), "no faces"),
        ("far.obj", obj(FACES, [*POINTS[:7], [0, 0, 1e200]]), r"1e\+200 from the origin"),
        ("typed.obj", obj(FACES).replace("v 2 1 0", "v 2 1_0 0"), "line 7"),
        ("inner.obj", obj([*FACES, FACES[0, ::-1]]), "some lie on others"),
        ("words.dat", "2 0\nx y z\n", "line 2"),
    ],
    ids=lambda value: value if "." in value[-4:] and "\n" not in value else "",
)
def test_faults_are_named(name, text, message, write):
    with pytest.raises(dw.InputError, match=message):
        shape = {"kind": "mesh", "triangles": dw.read_mesh(write(text, name))}
        dw.Body(shape=shape, draft=0.5)


def test_a_cut_hull_that_turns_asks_for_its_inertia(write):
    def notes(faces, **keys):
        shape = {"kind": "mesh", "triangles": dw.read_mesh(write(obj(faces), "hull.obj"))}
        body = {"shape": shape, "draft": 0.7, "dofs": ["heave", "pitch"]} | keys
        case = dw.Case(domain=dw.OpenSea(depth=9.0), bodies={"a": body}, run={"duration": 1.0})
        return [note for note in cautions(case, case.hulls()) if "cut at the waterline" in note]

    assert "give its gyration_radius." in notes(FACES[:5], gravity_height=0.4)[0]
    assert not notes(FACES[:5], gravity_height=0.4, gyration_radius=1.0)
    assert not notes(FACES[:5], dofs=["heave"]) and not notes(FACES)


def test_half_of_the_deepcwind_platform_displaces_its_published_volume(data):
    volume = surfaces.immersed(dw.read_mesh(data("oc4/hull.pnl")), 0.0).volume
    assert volume == pytest.approx(13917, rel=0.03)  # less what its facets cut off
