"""Gradients, `jit`, `vmap` and the user's own scan."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from cases import ARC, BOX, CYLINDER, around_axis, flume, gradient_errors, regular, run

import diffwave as dw
from diffwave.simulation.run import _room_for_states

slow = pytest.mark.slow
PAPER_PATHS = [
    "bodies.b.mass",
    "bodies.b.shape.width",
    "bodies.b.shape.radius",
    "bodies.b.x",
    "domain.depth",
    "waves.amplitude",
    "waves.period",
]


def in_waves(model="shallow-water", **tables):
    body = {"x": 50.3, "shape": ARC, "mass": 9e4, "pto": {"heave": {"damping": 5e4}}}
    run = {"duration": 24.0, "sample_interval": 0.5, "gauges": [20.0]}
    return flume(model, waves=regular(0.3, 9.0), bodies={"b": body}, run=run, **tables)


def blend(case):
    result = dw.simulate(case)
    return (result.motion**2).mean() + 1e-6 * result.mean_power + (result.gauge**2).sum() / 100


def check(errors, limit, measured):
    assert measured("worst error", max(errors.values())) < limit, errors


@pytest.mark.parametrize(
    ("model", "forward"),
    [
        ("shallow-water", False),
        pytest.param("shallow-water", True, marks=slow),
        pytest.param("boussinesq", False, marks=slow),
    ],
)
def test_gradients_of_the_papers_case(model, forward, measured):
    check(gradient_errors(in_waves(model), PAPER_PATHS, blend, forward=forward), 1e-6, measured)


@slow
def test_gradients_of_the_papers_scheme(measured):
    case = in_waves(numerics={"scheme": "lax-friedrichs", "dx": 0.5})
    check(gradient_errors(case, PAPER_PATHS, blend), 1e-6, measured)


@slow
def test_gradients_of_a_buoy_with_every_load_in_a_sea(measured):
    body = {
        "shape": {
            "kind": "profile",
            "points": [[0, 0], [2, 0.2], [4, 0.6], [5, 1.5]],
            "height": 8.0,
        },
        "draft": 4.0,
        "extra_inertia": {"heave": 2e4},
        "pto": {"heave": {"damping": 2e5, "stiffness": 3e4, "force_limit": 6e4, "efficiency": 0.9}},
        "damping": {
            "heave": {"linear": 1e3, "quadratic": 2e3, "friction": 3e3, "drag_coefficient": 0.8}
        },
        "end_stop": {"heave": {"stroke": 0.2, "stiffness": 1e5}},
    }
    sea = {"kind": "jonswap", "hs": 1.5, "tp": 7.9, "gamma": 3.3, "ramp": 12.0}
    case = around_axis(depth=20.0, waves=sea, bodies={"b": body}, run={"duration": 60.0})
    paths = [f"waves.{key}" for key in sea if key != "kind"] + [
        "domain.depth",
        "water.gravity",
        "water.density",
    ]
    paths += [
        f"bodies.b.{key}"
        for key in ("draft", "shape.points.2.1", "shape.points.3.0", "extra_inertia.heave")
    ]
    paths += [
        f"bodies.b.{load}.heave.{key}"
        for load in ("pto", "damping", "end_stop")
        for key in body[load]["heave"]
    ]
    # The profile's heights are small and matter little, so a shorter step only measures round-off.
    check(gradient_errors(case, paths, blend, step=5e-5), 1e-6, measured)


@slow
@pytest.mark.parametrize("kind", ["spectrum", "record"])
def test_gradients_of_two_bodies_over_a_bed_in_given_waves(kind, measured):
    time = np.linspace(0.0, 50.0, 101)
    waves, paths = {
        "spectrum": (
            {"frequency": [0.061, 0.113, 0.162, 0.251], "density": [0.01, 0.3, 0.1, 0.01]},
            ["waves.density.1", "waves.frequency.2"],
        ),
        "record": (
            {"time": time, "elevation": 0.2 * np.sin(0.8 * time), "x": 25.0},
            ["waves.elevation.30", "waves.x", "bodies.a.shape.corner_radius"],
        ),
    }[kind]
    bodies = {
        "a": {"x": 40.0, "shape": BOX | {"corner_radius": 1.1}, "draft": 2.0},
        "b": {
            "x": 60.0,
            "shape": BOX,
            "draft": 3.0,
            "pto": {"heave": {"damping": 3e4, "relative_to": "a"}},
        },
    }
    bed = [[10.0, 12.0], [50.0, 8.0]]
    case = flume(
        "finite-depth",
        80.0,
        bed,
        waves={"kind": kind} | waves,
        bodies=bodies,
        run={"duration": 40.0},
    )
    paths += ["domain.depth.1.0", "domain.depth.1.1", "bodies.b.x"]
    step = 1e-3 if kind == "record" else 1e-4  # The bilge matters little, and needs a long step.
    check(gradient_errors(case, paths, blend, step=step, forward=True), 1e-6, measured)


def test_gradients_of_the_linear_coefficients(measured):
    case = around_axis(bodies={"b": {"shape": CYLINDER | {"corner_radius": 0.7}, "draft": 2.0}})

    def coefficients(case):
        hydro = dw.hydrodynamics(case, [0.8])
        return (hydro.added_mass + hydro.radiation_damping + hydro.excitation_force.imag).sum()

    paths = [
        "bodies.b.shape.radius",
        "bodies.b.shape.corner_radius",
        "bodies.b.draft",
        "domain.depth",
    ]
    check(gradient_errors(case, paths, coefficients, step=1e-4), 1e-6, measured)


@slow
def test_gradients_of_a_sphere_whose_waterline_crosses_cells(measured):
    changes = {"run.duration": 0.8, "run.snapshots": 0, "bodies.sphere.initial.heave": 0.09}
    case = dw.resolve(dw.replace(dw.load_case("sphere-drop"), changes))
    paths = [f"bodies.sphere.{key}" for key in ("shape.radius", "mass", "initial.heave")]
    check(gradient_errors(case, paths, blend, step=1e-6), 1e-4, measured)
    # A gradient is of use only if it also holds over a step that a search would take.
    wide = gradient_errors(case, paths, blend, step=1e-2)
    assert measured("worst error over 1%", max(wide.values())) < 0.1


@slow
def test_gradients_of_euler_round_a_box(measured):
    body = {"x": 20.0, "shape": BOX, "draft": 3.0, "initial": {"heave": -0.8}}
    case = flume("euler", 50.0, ends=("wall", "wall"), bodies={"b": body}, run={"duration": 2.0})
    case = dw.resolve(case, refine=0.5)
    check(
        gradient_errors(case, ["bodies.b.shape.width", "bodies.b.draft"], blend, forward=True),
        1e-6,
        measured,
    )


@slow
@pytest.mark.parametrize("model", ["shallow-water", "finite-depth"])
def test_gradients_of_pitch_and_drift(model, measured):
    body = {
        "x": 20.1,
        "shape": BOX,
        "draft": 3.0,
        "gravity_height": 2.5,
        "dofs": ["surge", "heave", "pitch"],
    }
    body["gravity_offset"] = 0.1 * (model == "shallow-water")
    numerics = {"dx": 0.5} if model == "shallow-water" else {}
    case = flume(
        model,
        40.0,
        8.0,
        waves=regular(0.3, 6.0, ramp=4.0),
        bodies={"b": body},
        numerics=numerics,
        run={"duration": 10.0},
    )

    def pitch_and_drift(case):
        motion = dw.simulate(case).motion[:, 0]
        return 100 * (motion[:, 4] ** 2).mean() + motion[-1, 0]

    paths = [
        f"bodies.b.{key}" for key in ("shape.width", "draft", "gravity_height", "gravity_offset")
    ]
    check(gradient_errors(case, paths, pitch_and_drift, step=1e-7), 1e-4, measured)


@pytest.mark.parametrize(
    "shape", [BOX, pytest.param({"kind": "circle", "radius": 4.0}, marks=slow)]
)
def test_every_gradient_is_finite_in_still_water(shape):
    loads = {"damping": {"heave": {"quadratic": 1e3, "friction": 1e2, "drag_coefficient": 1.0}}}
    body = {"x": 50.0, "shape": shape, "mass": 2e4} | loads
    case = flume(
        waves=regular(0.0, 9.0), bodies={"b": body}, run={"duration": 2.0, "gauges": [9.0]}
    )

    def everything(case):
        result = dw.simulate(case)
        return (
            result.heave.sum()
            + result.gauge.sum()
            + result.fluid_force[-1].sum()
            + result.reflection
        )

    gradient = eqx.filter_grad(everything)(case)
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(gradient))
    assert gradient.bodies["b"].mass == pytest.approx(9.81)


def test_a_users_scan_of_step_is_simulate():
    case = in_waves()
    params = dw.discretize(case)

    def sample(state, _):
        ahead = jax.lax.fori_loop(
            0, params.steps_per_sample, lambda _, s: dw.step(s, params), state
        )
        return ahead, dw.observe(state, params)

    _, rows = jax.lax.scan(sample, dw.initial_state(params), length=49)
    result = run(case)
    np.testing.assert_allclose(rows.time, result.time, atol=1e-13)
    np.testing.assert_allclose(rows.heave, result.heave, atol=1e-14)
    np.testing.assert_allclose(rows.fluid_force, result.fluid_force, atol=1e-7)


def test_vmap_is_a_loop_and_marks_only_the_members_that_fail():
    case, traces = in_waves(), []

    @jax.jit
    def batch(masses, amplitudes):
        traces.append(1)
        changes = {"bodies.b.mass": masses, "waves.amplitude": amplitudes}
        return jax.vmap(lambda values: dw.simulate(dw.replace(case, values)))(changes)

    masses, amplitudes = np.array([8e4, 3e5, 9e4, 9e4]), np.array([0.3, 0.3, 14.0, 0.2])
    results = batch(masses, amplitudes)
    assert results.status[1] == dw.Status.INVALID and results.status[2] != 0
    assert results.failure_time[2] > 0 and np.isnan(results.mean_power[1:3]).all()
    for i in (0, 3):
        alone = run(
            dw.replace(case, {"bodies.b.mass": masses[i], "waves.amplitude": amplitudes[i]})
        )
        np.testing.assert_allclose(results.heave[i], alone.heave, atol=1e-12)
        assert results.status[i] == 0 and np.isnan(results.failure_time[i])
    batch(masses + 1, amplitudes / 2)
    assert len(traces) == 1


def test_new_values_do_not_recompile(caplog):
    case = in_waves()
    first = run(case)
    with jax.log_compiles():
        second = run(dw.replace(case, {"bodies.b.mass": 85000, "bodies.b.x": jnp.asarray(51.0)}))
    assert "simulate" not in caplog.text and first.mean_power != second.mean_power


@slow
def test_a_gradient_through_100000_steps_of_400_cells_needs_little_memory(measured):
    def megabytes(steps, room):
        changes = {
            "numerics.dx": 0.2,
            "numerics.dt": 0.01,
            "run.duration": steps / 100,
            "run.sample_interval": 1.0,
        }
        case = dw.replace(in_waves(), changes)
        assert (
            case.resolution.steps == steps
            and sum(s.cells for s in case.resolution.stretches) >= 400
        )

        def power(mass):
            changed = dw.replace(case, {"bodies.b.mass": mass})
            return dw.simulate(changed, gradient_memory=room).mean_power

        compiled = jax.jit(jax.grad(power)).lower(9e4).compile()
        assert np.isfinite(compiled(9e4))
        return compiled.memory_analysis().temp_size_in_bytes / 1e6

    short, long = measured("megabytes", [megabytes(10_000, 0), megabytes(100_000, None)])
    assert long < 1000 and long / short < 1.1 * np.sqrt(10)


def test_a_batch_of_gradients_does_not_keep_every_step():
    case, rooms = in_waves(), []

    def room(mass):
        rooms.append(_room_for_states(dw.replace(case, {"bodies.b.mass": mass}), None))
        return mass

    jax.grad(room)(9e4)
    jax.jit(jax.vmap(jax.grad(room)))(jnp.full(2, 9e4))
    assert rooms[0] > 0 and rooms[1] == 0
    with pytest.raises(dw.InputError, match="gradient_memory"):
        dw.simulate(case, gradient_memory="plenty")
