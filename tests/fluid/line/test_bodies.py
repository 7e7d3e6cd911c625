"""Wall-sided bodies and their loads, in the time domain."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pytest
from cases import ARC, BOX, CYLINDER, around_axis, budget_error, flume, hump, orders, regular, run
from common import harmonics
from scipy.integrate import solve_ivp

import diffwave as dw

LOPSIDED = {"kind": "profile", "points": [[-5, 1.5], [-2, 0.0], [1, 0.4], [3, 1.0], [5, 0.8]]}


def linear_response(case, period, damping):
    omega = 2 * np.pi / period
    hydro = dw.hydrodynamics(case, [omega])
    impedance = (
        hydro.hydrostatic_stiffness
        - omega**2 * (hydro.inertia_matrix + hydro.added_mass[0])
        - 1j * omega * (hydro.radiation_damping[0] + np.asarray(damping))
    )
    return np.linalg.solve(impedance, hydro.excitation_force[0, 0])


def small_waves(period):
    return {
        "waves": regular(1e-3, period),
        "run": {"duration": 24 * period, "average_from": 18 * period},
    }


def test_a_box_let_go_from_high_up_converges_at_second_order(measured):
    """Its wave leaves this flume before it breaks, as the exact solution supposes."""
    box, errors = {"kind": "box", "width": 12.0, "height": 8.0}, []
    body = {"x": 20.0, "shape": box, "draft": 3.0, "initial": {"heave": 1.2}}
    for dx in (1.0, 0.5, 0.25):
        tables = {"numerics": {"dx": dx}, "run": {"duration": 12.0, "sample_interval": 0.1}}
        result = run(case := flume(length=40.0, depth=8.0, bodies={"b": body}, **tables))
        exact = dw.exact.return_to_equilibrium(case, result.time)
        errors.append(np.abs(result.heave[:, 0] - exact).max())
    assert measured("orders", orders(measured("errors", errors))).min() > 1.95


def test_energy_converges_and_volume_is_kept_in_a_closed_tank(measured):
    errors = []
    for dx in (1.0, 0.5, 0.25):
        tables = {
            "initial": hump(20.0, 8.0, 0.5, 100.0),
            "numerics": {"dx": dx},
            "run": {"duration": 15.0},
        }
        body = {"x": 60.0, "shape": LOPSIDED, "draft": 3.0}
        result = run(flume(ends=("wall", "wall"), bodies={"b": body}, **tables))
        assert np.abs(result.heave).max() > 0.1
        assert measured("volume change", np.ptp(result.volume) / result.volume[0]) < 1e-12
        errors.append(np.ptp(result.energy["total"]) / result.energy["total"][0])
    assert orders(measured("energy changes", errors)).min() > 2


@pytest.mark.parametrize(
    ("model", "revolved"),
    [
        ("finite-depth", False),
        ("finite-depth", True),
        pytest.param("shallow-water", True, marks=pytest.mark.slow),
        pytest.param("boussinesq", False, marks=pytest.mark.slow),
        pytest.param("euler", True, marks=pytest.mark.slow),
    ],
)
def test_small_waves_give_the_linear_response(model, revolved, measured):
    body = {"shape": CYLINDER, "draft": 2.0, "pto": {"heave": {"damping": 4e4, "efficiency": 0.8}}}
    if not revolved:
        body |= {"x": 35.0, "shape": LOPSIDED}
    make = around_axis if revolved else lambda *a, **k: flume(*a, length=70.0, **k)
    case = make(model, bodies={"b": body}, **small_waves(7.0))
    result, expected = run(case), linear_response(case, 7.0, 4e4)[0]
    found = harmonics(result.time, result.heave[:, 0], 7.0, 126.0)[0] / 1e-3
    assert measured("error in response", abs(found / expected - 1)) < 0.02
    assert result.response_amplitude[0, 2] == pytest.approx(abs(found), rel=1e-3)
    assert result.mean_power == pytest.approx(
        0.8 * 4e4 * abs(found * 1e-3 * 2 * np.pi / 7) ** 2 / 2, rel=2e-3
    )
    assert budget_error(result) < 2e-3
    if not revolved:
        balance = result.reflection**2 + result.transmission**2 + result.capture_width / 0.8
        assert measured("energy balance", balance) == pytest.approx(1.0, abs=0.02)


def test_two_bodies_interact_through_water_and_take_off_over_a_bed_before_a_wall(measured):
    bodies = {
        "lee": {"x": 70.0, "shape": BOX, "draft": 3.0, "damping": {"heave": {"linear": 1e4}}},
        "fore": {
            "x": 50.0,
            "shape": BOX | {"corner_radius": 1.0},
            "draft": 2.0,
            "pto": {"heave": {"damping": 4e4, "relative_to": "lee"}},
        },
    }
    bed = [[10.0, 12.0], [60.0, 8.0]]
    case = flume("finite-depth", 85.0, bed, ("open", "wall"), bodies=bodies, **small_waves(8.0))
    result = run(case)
    assert result.bodies == ("lee", "fore")
    expected = linear_response(case, 8.0, [[5e4, -4e4], [-4e4, 4e4]])
    found = harmonics(result.time, result.heave, 8.0, 144.0)[0] / 1e-3
    assert (
        measured("error in response", np.abs(found - expected).max() / np.abs(expected).max())
        < 0.02
    )
    assert result.body_mean_power[0] == 0 and result.transmission == 0


class Brake(eqx.Module):
    gain: float

    def __call__(self, reading):
        return -self.gain * reading.velocity**3


def test_every_load_against_an_independent_integration():
    """In open shallow water the drop is an ordinary differential equation, to which loads add."""
    body = {
        "x": 150.0,
        "shape": {"kind": "box", "width": 20.0, "height": 10.0},
        "draft": 5.0,
        "initial": {"heave": -2.0},
        "extra_inertia": {"heave": 3e4},
        "pto": {
            "heave": {
                "damping": 3e4,
                "stiffness": 5e4,
                "force_limit": 9e4,
                "controller": Brake(1e4),
            }
        },
        "damping": {
            "heave": {
                "linear": 4e3,
                "quadratic": 5e3,
                "friction": 6e3,
                "friction_velocity": 0.1,
                "drag_coefficient": 0.7,
            }
        },
        "end_stop": {"heave": {"stroke": 1.5, "stiffness": 2e5}},
        "force": {"heave": lambda reading: 2e4 * jnp.sin(reading.time)},
    }
    result = run(flume(length=300.0, depth=15.0, bodies={"b": body}, numerics={"dx": 0.5}))

    def slope(t, state):
        z, v = state
        level, gap = float(dw.exact.wall_elevation(v, 20.0, 15.0)), 10.0 + z
        water = 20 * 9.81 * (level - z) + 1e3 * v**2 * (1 / (15 + level) ** 2 + 1 / (3 * gap**2))
        demand = -3e4 * v - 5e4 * z - 1e4 * v**3
        s = np.clip((-z - 1.5) / 0.075, 0, None)
        loads = demand / (1 + (demand / 9e4) ** 8) ** 0.125 + 2e4 * np.sin(t)
        loads += 2e5 * 0.075 * (s - 0.5 if s > 1 else s**3 * (1 - s / 2))
        loads -= 4e3 * v + (5e3 + 0.5 * 1000 * 0.7 * 20) * v * abs(v) + 6e3 * np.tanh(v / 0.1)
        return v, (1000 * water + loads) / (1e5 + 3e4 + 1000 * 2000 / (3 * gap))

    exact = solve_ivp(slope, (0, 10), (-2.0, 0.0), t_eval=result.time, rtol=1e-10, atol=1e-12).y[0]
    np.testing.assert_allclose(result.heave[:, 0], exact, atol=5e-4)
    assert np.abs(result.pto_force).max() < 9e4 and budget_error(result) < 1e-3


def test_drag_acts_on_the_velocity_relative_to_the_wave():
    """A held body feels the drag of the wave's own vertical velocity, and does no work."""
    body = {"shape": CYLINDER, "draft": 2.0, "damping": {"heave": {"drag_coefficient": 1.0}}}
    case = around_axis(waves=regular(0.1, 6.0, ramp=0.0), bodies={"b": body})
    mechanics, dt = dw.discretize(case).scheme.mechanics, case.resolution.dt
    ticks = np.arange(4000, 4200, 7)
    forces = [
        mechanics.loads(tick, mechanics.pose(0, *np.zeros((2, len(mechanics.free))))).force[0, 0]
        for tick in ticks
    ]
    omega, k = 2 * np.pi / 6, 0.129801
    w = -0.1 * omega * np.sinh(8 * k) / np.sinh(10 * k) * np.sin(omega * ticks * dt / 2)
    np.testing.assert_allclose(forces, 500 * np.pi * 25 * w * np.abs(w), atol=0.01)


def test_a_recorded_motion_is_followed_and_its_work_is_radiated():
    time = np.linspace(0.0, 10.0, 101)
    record = {"time": time, "values": 2 * np.cos(0.2 * np.pi * time) - 2}
    body = {"x": 150.0, "shape": ARC, "mass": 91322.2955, "prescribed": {"heave": record}}
    result = run(flume(length=300.0, depth=15.0, bodies={"b": body}, numerics={"dx": 0.5}))
    velocity = -0.4 * np.pi * np.sin(0.2 * np.pi * result.time)
    exact = dw.exact.wall_elevation(velocity, 20.0, 15.0)
    np.testing.assert_allclose(result.contact_points[3:, 0, 1, 1], exact[3:], atol=4e-3)
    assert result.energy["driven"][-1] > 0 and budget_error(result) < 1e-4


@pytest.mark.slow
def test_euler_keeps_the_energy_of_a_large_drop_of_a_box(measured):
    body = {"x": 25.0, "shape": BOX, "draft": 3.0, "initial": {"heave": -1.0}}
    result = run(
        flume("euler", 60.0, 10.0, ("wall", "wall"), bodies={"b": body}, run={"snapshots": 1})
    )
    assert measured("budget error", budget_error(result)) < 1e-3
    assert result.energy["bores"][-1] < 0.01 * result.energy["total"][0]
    weak = run(
        flume(
            "finite-depth", 60.0, 10.0, ("wall", "wall"), bodies={"b": body}, run={"snapshots": 1}
        )
    )
    assert np.abs(result.heave - weak.heave).max() < 0.06
    away = np.abs(np.abs(result.snapshots.x - 25) - 5) > 0.1  # from the suction of a sharp corner
    np.testing.assert_allclose(*(r.snapshots.pressure[-1, away] for r in (result, weak)), atol=1500)


@pytest.mark.slow
def test_three_hours_of_sea_leave_no_drift(measured):
    case = dw.replace(dw.load_case("buoy"), {"run.duration": 10800.0, "run.snapshots": 0})
    result = run(case)
    hours = np.array_split(np.arange(len(result.time)), 3)
    assert (
        np.ptp(measured("mean heave by hour", [result.heave[hour].mean() for hour in hours])) < 2e-3
    )
    spreads = [result.heave[hour].std() for hour in hours]
    assert np.ptp(spreads) < 0.15 * np.mean(spreads)
    assert np.ptp([result.volume[hour].mean() for hour in hours]) < 1e-5 * result.volume[0]


def test_a_body_held_below_its_rest_position_is_pushed_up():
    body = {"x": 50.0, "shape": BOX, "draft": 2.0, "dofs": [], "initial": {"heave": -1.0}}
    result = run(flume(bodies={"b": body}, run={"duration": 1.0}))
    np.testing.assert_allclose(result.fluid_force[:, 0, 2], 9810 * 10 * 3, rtol=1e-12)
