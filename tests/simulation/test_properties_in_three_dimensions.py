"""Laws that every case in the basin and in the open sea must obey, on seeded random cases.

The cases differ only by `replace`, so a test compiles one program, and a second for another scale.
"""

import jax
import numpy as np
import pytest
from cases import SIDES, SIX, basin, budget_error, regular, run

import diffwave as dw

pytestmark = pytest.mark.slow

MIRROR = np.array([1, -1, 1, -1, 1, -1])  # what a mirror in y does to the six motions
# The power of the scale by which each value changes under Froude's law, unless it is a length.
POWERS = {"heading": 0, "roll": 0, "pitch": 0, "direction": 0, "phase": 0, "damping": 2.5}
TANK = 1 / 64


def scaled(values, factor):
    return {path: v * factor ** POWERS.get(path.split(".")[-1], 1) for path, v in values.items()}


def gap(first, second):
    """The largest difference in any motion, as a share of the largest motion."""
    return abs(first - second).max() / abs(first).max()


def barge_values(seed):
    """A barge that lies askew over a peak in the bed, let go heeled and raised."""
    rng = np.random.default_rng(seed)
    body = {
        "x": rng.uniform(11.7, 12.3),
        "y": rng.uniform(9.7, 10.3),
        "heading": rng.uniform(-0.1, 0.1),
        "shape.width": rng.uniform(9.5, 10.5),
        "shape.breadth": rng.uniform(7.5, 8.5),
        "shape.height": 5.0,
        "draft": rng.uniform(1.9, 2.1),
        "gravity_height": rng.uniform(1.5, 2.0),
        "initial.heave": rng.uniform(0.1, 0.2),
        "initial.roll": rng.uniform(-0.04, 0.04),
        "initial.pitch": rng.uniform(-0.03, 0.03),
        "pto.heave.damping": rng.uniform(0.0, 5e4),
    }
    water = {"domain.length": 24.0, "domain.width": 20.0, "domain.depth": 7.0}
    water["domain.relief"] = rng.uniform(0.0, 0.4, (3, 3))
    water["domain.relief"][1, 1] += 0.4
    return water | {f"bodies.b.{key}": value for key, value in body.items()}


def closed_basin(model, scale=1.0):
    shape = {"kind": "box", "width": 10.0, "breadth": 8.0, "height": 5.0}
    body = {"x": 12.0, "y": 10.0, "shape": shape, "draft": 2.0, "dofs": SIX}
    case = basin(model, (24.0, 20.0), 7.0, SIDES, bodies={"b": body})
    # A grid that is settled for a barge in the middle is its own mirror image.
    middle = {"x": 12.0, "y": 10.0, "heading": 0.0, "initial.roll": 0.0}
    values = barge_values(0) | {f"bodies.b.{key}": value for key, value in middle.items()}
    settings = {"run.duration": 3.0 * scale**0.5, "run.sample_interval": 0.1 * scale**0.5}
    deep = model in ("finite-depth", "euler")
    settings |= {"numerics.refine": 0.5} if deep else {"numerics.dx": scale}
    return dw.resolve(dw.replace(case, scaled(values, scale) | settings))


@pytest.mark.parametrize("model", ["shallow-water", "boussinesq", "finite-depth", "euler"])
def test_a_basin_keeps_volume_and_energy_and_has_no_favoured_side_or_size(model, measured):
    case, tank, gaps = closed_basin(model), closed_basin(model, TANK), []
    for seed in range(3):
        values = barge_values(seed)
        result = run(dw.replace(case, values))
        flipped = {f"bodies.b.{k}": -values[f"bodies.b.{k}"] for k in ("heading", "initial.roll")}
        flipped["bodies.b.y"] = 20.0 - values["bodies.b.y"]
        flipped["domain.relief"] = values["domain.relief"][:, ::-1]
        mirrored = run(dw.replace(case, values | flipped)).motion * MIRROR
        small = run(dw.replace(tank, scaled(values, TANK))).motion / np.repeat([TANK, 1.0], 3)
        assert abs(result.motion[:, 0]).max(axis=0).min() > 1e-6
        drift = np.ptp(result.volume) / result.volume[0]
        total = result.energy["total"]
        gaps.append(
            [drift, total.max() / total[0] - 1, *(gap(result.motion, m) for m in (mirrored, small))]
        )
    volume, energy, mirror, size = measured("volume, energy, mirror, size", np.max(gaps, axis=0))
    assert volume < 1e-12 and energy < 0.01 and mirror < 1e-5 and size < 1e-5


def test_random_basins_have_finite_gradients():
    case = closed_basin("shallow-water")
    gradient = jax.jit(jax.grad(lambda v: (dw.simulate(dw.replace(case, v)).motion ** 2).sum()))
    for seed in range(4):
        for path, part in gradient(barge_values(seed)).items():
            assert np.isfinite(part).all() and (part.any() or path.endswith("shape.height")), path


def buoy_values(seed):
    """A buoy with a flared side and a heave plate."""
    rng = np.random.default_rng(seed)
    plate, waist, deck = rng.uniform([4.8, 2.9, 3.9], [5.2, 3.1, 4.1])
    body = {
        "shape.points": np.array([[0, 0], [plate, 0], [plate, 1], [waist, 1], [deck, 9], [0, 9]]),
        "draft": rng.uniform(5.8, 6.2),
        "gravity_height": rng.uniform(1.5, 2.0),
        "pto.heave.damping": rng.uniform(1e4, 1e5),
    }
    water = {"domain.depth": rng.uniform(24.0, 26.0)}
    return water | {f"bodies.b.{key}": value for key, value in body.items()}


def open_sea(scale=1.0, **tables):
    values = scaled(buoy_values(0), scale)
    shape = {"kind": "polygon", "points": values["bodies.b.shape.points"]}
    body = {"shape": shape, "draft": values["bodies.b.draft"], "dofs": SIX}
    tables |= {"bodies": {"b": body}, "run": {"duration": 30.0 * scale**0.5}}
    return dw.resolve(dw.replace(dw.Case(domain=dw.OpenSea(depth=25.0 * scale), **tables), values))


def test_the_open_seas_coefficients_are_symmetric_passive_and_obey_haskind(measured):
    case, omega, gaps = open_sea(), np.array([0.5, 1.0, 1.5]), []
    angles = np.linspace(0.0, 2 * np.pi, 8, endpoint=False)
    dofs = [dof.title() for dof in SIX[:5]]
    for seed in range(6):
        values = buoy_values(seed)
        found = jax.device_get(dw.hydrodynamics(dw.replace(case, values), omega, dofs, angles))
        mass, damping, force = found.added_mass, found.radiation_damping, found.excitation_force
        depth, k = values["domain.depth"], omega**2 / 9.81
        for _ in range(200):
            k = (k + omega**2 / 9.81 / np.tanh(k * depth)) / 2
        speed = omega / k * (0.5 + k * depth / np.sinh(2 * k * depth))
        products = np.einsum("wai,waj->wij", force, force.conj()).real / len(angles)
        haskind = products * (k / (4 * 1000 * 9.81 * speed))[:, None, None]
        own = np.sqrt(np.diagonal(damping, axis1=1, axis2=2).max(axis=0))
        unit = np.outer(own, own)  # so that each motion counts alike
        least = np.linalg.eigvalsh((damping + damping.mT) / 2 / unit).min()
        gaps.append([gap(mass, mass.mT), gap(damping / unit, haskind / unit), -least])
    assert measured("symmetry, Haskind, passivity", np.max(gaps, axis=0)).max() < 0.01


def test_a_run_in_the_open_sea_keeps_its_budget_and_has_no_favoured_direction_or_size(measured):
    case, tank = (open_sea(s, waves=regular(0.2 * s, 7 * s**0.5, direction=0.3)) for s in (1, TANK))
    gaps = []
    for seed in range(3):
        rng = np.random.default_rng(seed)
        direction, turn, phase = rng.uniform(-np.pi, np.pi, 3)
        values = buoy_values(seed) | {"waves.amplitude": rng.uniform(0.1, 0.3)}
        values |= {"waves.direction": direction, "waves.phase": phase}
        result = run(dw.replace(case, values))
        assert result.mean_power > 0 and result.energy["radiated"].min() >= 0
        turned = run(dw.replace(case, values | {"waves.direction": direction + turn})).motion
        back = np.array(
            [[np.cos(turn), -np.sin(turn), 0], [np.sin(turn), np.cos(turn), 0], [0, 0, 1]]
        )
        turned = turned @ np.kron(np.eye(2), back)
        small = run(dw.replace(tank, scaled(values, TANK))).motion / np.repeat([TANK, 1.0], 3)
        gaps.append([budget_error(result), gap(result.motion, turned), gap(result.motion, small)])
    budget, direction, size = measured("budget, direction, size", np.max(gaps, axis=0))
    assert budget < 0.01 and direction < 1e-3 and size < 1e-3
