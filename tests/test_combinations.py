"""The manual's tables of what goes together hold, cell by cell."""

import re
from pathlib import Path

import numpy as np
import pytest
from cases import BARGE, BOX, CYLINDER, regular, run

import diffwave as dw

PAGE = Path(__file__).parents[1] / "docs/choosing-a-model.md"
DOMAINS = {
    "flume": ({"length": 30.0}, {"x": 15.0}),
    "axisymmetric": ({"radius": 30.0}, {}),
    "basin": ({"length": 24.0, "width": 24.0}, {"x": 12.0, "y": 12.0}),
    "open-sea": ({}, {}),
}


def cells(heading, labels):
    """Each cell of the table under a heading, after its row's labels and its column's name."""
    section = PAGE.read_text(encoding="utf-8").split(f"# {heading}\n")[1]
    head, _, *rows = (
        [cell.strip(" `") for cell in line.split("|")[1:-1]]
        for line in re.search(r"(?m)(^\|.*\n)+", section)[0].splitlines()
    )
    for row in rows:
        for column, cell in zip(head[labels:], row[labels:], strict=True):
            yield *row[:labels], column, cell


def build(kind, model, body, domain=None, others=None, **tables):
    size, place = DOMAINS[kind]
    shape = {"shape": BOX if kind == "flume" else CYLINDER, "draft": 3.0}
    return dw.Case(
        domain={"kind": kind, "depth": 10.0} | size | (domain or {}),
        model={"kind": model},
        bodies={n: shape | place | keys for n, keys in ({"b": body} | (others or {})).items()},
        run={"duration": 1.0, "sample_interval": 0.1, "snapshots": 0},
        **tables,
    )


@pytest.mark.parametrize(
    ("domain", "hull", "motion", "model", "solver"),
    [
        pytest.param(*cell, marks=[pytest.mark.slow] * (cell[-1] != "refused"))
        for cell in cells("Which solver runs a case", 3)
    ],
)
def test_what_goes_together(domain, hull, motion, model, solver):
    dofs = motion.split(", ")
    start = {"heave": 0.2} | ({"pitch": 0.05} if "pitch" in dofs else {})
    body = {"dofs": dofs, "initial": start}
    if domain != "axisymmetric":
        body["gravity_height"] = 2.0
    if hull == "sloping":
        cone = {"kind": "cone", "radius": 6.0, "height": 6.0}
        body["shape"] = {"kind": "circle", "radius": 4.0} if domain == "flume" else cone
    numerics = {"potential-flow": {"refine": 0.5}, "plan-view": {"dx": 1.2}}.get(solver, {})
    if solver == "refused":
        with pytest.raises(dw.InputError, match=r"bodies\.b\.dofs|model\.kind"):
            build(domain, model, body)
        return
    case = build(domain, model, body, numerics=numerics)
    assert case.resolution.solver == solver
    result = run(case)
    assert (np.diff(result.heave[:7, 0]) < 0).all() and abs(result.heave[-1, 0]) < 0.19
    assert "pitch" not in dofs or abs(result.motion[-1, 0, 4]) < 0.045
    assert result.energy["total"].max() < 1.01 * result.energy["total"][0]


def with_feature(feature, kind, model):
    """A case that is sound in every domain, with one thing added."""
    x, y = (DOMAINS[kind][1].get(key, 0.0) for key in "xy")
    flat = slice(None, None, 2 if kind == "flume" else 1)  # A flume's points have no y.
    ring = {"kind": "polygon", "points": [[3, 0], [6, 0], [6, 6], [3, 6]]}
    spar = {"shape": {"kind": "cylinder", "radius": 2.0, "height": 9.0}, "draft": 6.0}
    line = {"attachment": [0, 0, 0][flat], "anchor": [x + 11, y, -10][flat], "length": 15.0}
    line |= {"weight": 100.0, "axial_stiffness": 1e7}
    corners = np.array([[0.0, 0, 0], [-5, -4, 6], [5, -4, 6], [0, 6, 6]])
    mesh = {"kind": "mesh", "triangles": corners[[[0, 2, 1], [0, 3, 2], [0, 1, 3], [1, 2, 3]]]}
    one = np.ones((2, 1, 1))
    table = {"omega": [0.5, 1.0], "wave_direction": [0.0], "modes": [3], "added_mass": one}
    table |= {"radiation_damping": one, "excitation": np.ones((2, 1, 1, 2))}
    sea = {"kind": "jonswap", "hs": 0.2, "tp": 9.0, "spreading": 10.0}
    body, tables = {
        "A box": ({"shape": BOX if kind == "flume" else BARGE | {"width": 12.0}}, {}),
        "A hull from a mesh file": ({"shape": mesh}, {}),
        "A submerged hull": ({"draft": 8.0, "dofs": []}, {}),
        "A ring round a spar": ({"shape": ring}, {"others": {"spar": spar}}),
        "A slider": ({"joint": {"kind": "slider"}}, {}),
        "A hinge": ({"joint": {"kind": "hinge", "point": [x, y, -3.0][flat]}}, {}),
        "A ball joint": ({"joint": {"kind": "ball", "point": [x, y, -3.0][flat]}}, {}),
        "A catenary line": ({"mooring": {"chain": line}}, {}),
        "An air chamber": ({"shape": ring, "chamber": {"volume": 50.0}}, {}),
        "Coefficients from a file": ({}, {"coefficients": table}),
        "A regular wave": ({}, {"waves": regular(0.1, 9.0)}),
        "Oblique waves": ({}, {"waves": regular(0.1, 9.0, direction=0.5)}),
        "A short-crested sea": ({}, {"waves": sea}),
        "A solitary wave": ({}, {"waves": {"kind": "solitary", "amplitude": 0.1}}),
        "An uneven bed": ({}, {"domain": {"depth": [[0.0, 10.0], [24.0, 8.0]]}}),
        "A wall": ({}, {"domain": {"right": "wall"}}),
        "Infinite depth": ({}, {"domain": {"depth": np.inf}}),
    }[feature]
    return build(kind, model, body, **tables)


COLUMNS = {
    "Flume": ("flume", ["shallow-water", "boussinesq", "finite-depth", "euler"]),
    "Axis": ("axisymmetric", ["shallow-water", "boussinesq", "euler"]),
    "Axis, finite-depth": ("axisymmetric", ["finite-depth"]),
    "Basin": ("basin", ["shallow-water", "boussinesq", "finite-depth", "euler"]),
    "Open sea": ("open-sea", ["finite-depth"]),
}


@pytest.mark.parametrize(("feature", "column", "taken"), list(cells("What each domain takes", 1)))
def test_what_each_domain_takes(feature, column, taken):
    kind, models = COLUMNS[column.replace("`", "")]
    for model in models:
        if taken == "yes":
            assert with_feature(feature, kind, model).resolution.dt > 0
        else:
            with pytest.raises(dw.InputError):
                with_feature(feature, kind, model)
