"""A solid hull at rest: what it displaces, and how near the bed it comes."""

import jax
import numpy as np
import pytest
from cases import basin

import diffwave as dw
from diffwave.geometry import meshes, rotations, surfaces

BOX = {"kind": "box", "width": 20.0, "breadth": 12.0, "height": 5.0}


def over_a_rock(height, y=0.0, heading=0.0):
    """A barge of 2 m draft in 7 m of water, with a rock 4 m across under its bottom."""
    relief = np.zeros((31, 21))
    relief[16, 11] = height
    body = {"x": 30.0, "y": 20.0 + y, "heading": heading, "shape": BOX, "draft": 2.0}
    case = basin(size=(60.0, 40.0), depth=7.0, bodies={"b": body})
    return dw.replace(case, {"domain.relief": relief})


def test_a_rock_between_a_hulls_corners_is_found_from_either_side():
    case = over_a_rock(3.0, 0.7, 0.2)
    flipped = {"bodies.b.y": 19.3, "bodies.b.heading": -0.2}
    mirrored = dw.replace(case, flipped | {"domain.relief": case.domain.relief[:, ::-1]})
    clearance = case.hulls()["b"].clearance
    assert 2.0 <= clearance < 2.7  # The samples straddle the rock's point.
    assert mirrored.hulls()["b"].clearance == pytest.approx(clearance, abs=1e-12)
    with pytest.raises(dw.InputError, match="rests on the bed"):
        dw.simulate(over_a_rock(6.5))


@pytest.mark.parametrize("seed", range(4))
def test_a_tilted_hull_displaces_the_same_with_and_without_tracing(seed):
    rng = np.random.default_rng(seed)
    outline = over_a_rock(0.0).hulls()["b"].rest.outline
    triangles = outline @ np.asarray(rotations.attitude(rng.uniform(-1, 1, 3))).T
    traced = jax.jit(surfaces.immersed)
    for level in (-50.0, rng.uniform(-3, 3), 50.0):
        found, expected = (
            wet._replace(centre=wet.centre * wet.volume)  # A dry hull has no centre.
            for wet in (surfaces.immersed(triangles, level), traced(triangles, level))
        )
        for ours, theirs in zip(found, expected, strict=True):
            np.testing.assert_allclose(ours, theirs, atol=1e-8)
    assert found.volume == pytest.approx(20 * 12 * 5)


def test_distinct_points_are_those_that_numpy_finds():
    points = np.random.default_rng(0).integers(-2, 3, (500, 3)) / 3
    expected, index = np.unique(points, axis=0, return_inverse=True)
    found = meshes.distinct(points)
    np.testing.assert_array_equal(found[0], expected)
    np.testing.assert_array_equal(found[1], index.ravel())
