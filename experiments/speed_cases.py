"""The cases that the benchmarks time. They use only names that every release has."""

import numpy as np

import diffwave as dw


def section(model, points=3, duration=300.0):
    """A hull with a take-off in regular waves, on 400 cells or more."""
    x = np.linspace(-10.0, 10.0, points)
    shape = {"kind": "profile", "points": np.column_stack([x, (x - 1) ** 2 / 60]), "height": 10.0}
    return _in_a_flume(model, shape, duration)


def box(model, duration):
    return _in_a_flume(model, {"kind": "box", "width": 20.0, "height": 10.0}, duration)


def _in_a_flume(model, shape, duration):
    return dw.Case(
        domain=dw.Flume(length=300.0, depth=15.0),
        model={"kind": model},
        numerics={"dx": 0.7 if model == "shallow-water" else 2.0},
        waves={"kind": "regular", "amplitude": 0.3, "period": 12.0},
        bodies={"b": dw.Body(x=150.0, shape=shape, draft=5.0, pto={"heave": {"damping": 1e5}})},
        run={"duration": duration, "sample_interval": 1.0},
    )


def buoy(shape, draft, duration):
    """The packaged `buoy`, in its sea, with another hull."""
    body = {
        "shape": shape,
        "draft": draft,
        "pto": {"heave": {"damping": 3e5, "force_limit": 5e5}},
        "damping": {"heave": {"drag_coefficient": 1.0}},
    }
    return dw.Case(
        domain={"kind": "axisymmetric", "radius": 30.0, "depth": 20.0},
        model={"kind": "finite-depth"},
        waves={"kind": "jonswap", "hs": 1.5, "tp": 8.0, "gamma": 3.3, "seed": 1},
        bodies={"b": body},
        run={"duration": duration, "average_from": duration / 10},
    )


def tank(model, cells=400, steps=100):
    """A slope of water let go between two walls."""
    return dw.Case(
        domain=dw.Flume(length=float(cells), depth=10.0, left="wall", right="wall"),
        model={"kind": model},
        numerics={"dx": 1.0, "dt": 0.05},
        initial={"elevation": [[0.0, 0.1], [100.0, 0.0]]},
        run={"duration": steps * 0.05, "sample_interval": 0.5, "gauges": [50.0]},
    )


def barge(model, duration, dx):
    body = dw.Body(
        x=40.0,
        y=30.0,
        shape={"kind": "box", "width": 20.0, "breadth": 10.0, "height": 6.0},
        draft=3.0,
        dofs=["heave", "pitch"],
        pto={"heave": {"damping": 1e5}},
    )
    return dw.Case(
        domain=dw.Basin(length=80.0, width=60.0, depth=10.0),
        model={"kind": model},
        waves={"kind": "regular", "amplitude": 0.2, "period": 12.0},
        bodies={"b": body},
        numerics={"dx": dx},
        run={"duration": duration},
    )


def in_the_open_sea():
    shape = {"kind": "cylinder", "radius": 5.0, "height": 8.0}
    return dw.Case(
        domain={"kind": "open-sea", "depth": 20.0},
        waves={"kind": "jonswap", "hs": 1.5, "tp": 8.0, "seed": 1},
        bodies={"b": {"shape": shape, "draft": 4.0, "pto": {"heave": {"damping": 3e5}}}},
        run={"duration": 600.0},
    )


CYLINDER = {"kind": "cylinder", "radius": 5.0, "height": 8.0}
SPHERE = {"kind": "sphere", "radius": 5.0}

# Each with the key of its hull by which a gradient is taken.
CASES = {
    "cylinder": (lambda: buoy(CYLINDER, 4.0, 200.0), "radius"),
    "sphere": (lambda: buoy(SPHERE, 5.0, 200.0), "radius"),
    "euler-tank": (lambda: tank("euler"), None),
    "euler-box": (lambda: box("euler", 4.0), "width"),
    "shallow-3": (lambda: section("shallow-water"), "points"),
    "shallow-100": (lambda: section("shallow-water", 100), "points"),
    "depth-3": (lambda: section("finite-depth"), "points"),
    "depth-100": (lambda: section("finite-depth", 100), "points"),
    "basin": (lambda: barge("shallow-water", 30.0, 2.0), "width"),
    "basin-depth": (lambda: barge("finite-depth", 6.0, 3.0), "width"),
    "open-sea": (in_the_open_sea, "radius"),
}
