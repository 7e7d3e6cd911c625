"""Figures of docs/performance.md. Name the parts to run, or none for all of them.

Times are compared only within one run.
"""

import os
import subprocess
import sys
import time
import warnings

import jax
import numpy as np
import paper_tables
import speed_cases

import diffwave as dw
from diffwave.numerics.arrays import interval_means


def seconds(function, *arguments):
    started = time.perf_counter()
    jax.block_until_ready(function(*arguments))
    return time.perf_counter() - started


def race(*calls, laps=7):
    """For each call, a function with its arguments: its first time, which compiles, and its best.

    The calls take turns, so that a busy spell of the machine slows them all alike.
    """
    times = np.array([[seconds(*call) for call in calls] for _ in range(1 + laps)])
    return times[0], times[1:].min(axis=0)


def schemes():
    """The time to reach the paper's best error in its drop test, with each scheme."""
    papers = dw.replace(paper_tables.paper_case("paper-drop", 0.00625), {"run.snapshots": 0})
    ours = dw.replace(papers, {"numerics.scheme": "staggered", "numerics.dx": 1.0})
    heave, times = jax.jit(lambda case: dw.simulate(case).heave), []
    for case in (ours, papers):
        first, run = time.perf_counter(), heave.lower(case := jax.device_put(case)).compile()
        first, found = time.perf_counter() - first, []
        laps = range(30 if case.numerics.scheme == "staggered" else 1)
        times.append(min(seconds(lambda: found.append(np.asarray(run(case)))) for _ in laps))  # noqa: B023
        error = abs(
            found[0][:, 0] - dw.exact.return_to_equilibrium(case, np.arange(101) / 10)
        ).max()
        print(
            f"  {case.numerics.scheme}: {error:.2e} m, {times[-1]:.3g} s (compiling {first:.1f} s)"
        )
    print(f"  ratio {times[1] / times[0]:,.0f}")


def peers():
    """Shallow water beside PyClaw, and beside a Numba loop of the second-order staggered scheme."""
    import peers as others

    def tank(cells):
        x = np.linspace(0.0, others.LENGTH, 4 * cells + 1)
        surface = np.column_stack([x, others.hump(x)])
        case = dw.Case(
            domain=dw.Flume(length=others.LENGTH, depth=others.DEPTH, left="wall", right="wall"),
            initial={"elevation": surface},
            numerics={"dx": others.LENGTH / cells},
            run={
                "duration": others.DURATION,
                "sample_interval": others.DURATION / 10,
                "snapshots": 1,
            },
        )
        return jax.device_put(case), interval_means(surface, x[::4])

    def error(function, *arguments):
        found = function(*arguments)
        return np.abs(found - others.spectral(len(found))).max()

    final = jax.jit(lambda case: dw.simulate(case).snapshots.elevation[-1])
    for cells in (400, 4000):
        case, start = tank(cells)
        codes = {
            "diffwave": (final, case),
            "Numba": (others.compiled_loop, start, case.resolution.dt, case.resolution.steps),
            "PyClaw": (others.pyclaw, start),
        }
        errors = {name: error(*call) for name, call in codes.items()}
        matched = {400: 128, 4000: 320}[cells]  # too few, to begin with
        while error(final, tank(matched)[0]) > errors["PyClaw"]:
            matched = round(1.25 * matched)
        codes[name := f"diffwave on {matched} cells"] = final, tank(matched)[0]
        errors[name] = error(*codes[name])
        _, times = race(*codes.values(), laps=15 if cells == 400 else 3)
        for name, best in zip(codes, times, strict=True):
            print(f"  {cells} cells, {name}: error {errors[name]:.2e} m in {best:.3g} s")


def scaling():
    """The growth in time, set-up included, at ten times the cells or the steps."""
    for model in ("shallow-water", "boussinesq", "finite-depth", "euler"):
        steps, calls = 20 if model == "euler" else 1000, []
        for cells, duration in ((400, steps), (4000, steps), (400, 10 * steps)):
            case = speed_cases.tank(model, cells, duration)
            calls.append((jax.jit(lambda case: dw.simulate(case).gauge), jax.device_put(case)))
        _, (base, wide, long) = race(*calls)
        step = 1e6 * long / (10 * steps)
        print(
            f"  {model}: cells x{wide / base:.1f}, steps x{long / base:.1f}, {step:,.1f} µs a step"
        )


def real_time():
    """A finite-depth buoy through an hour of irregular sea."""
    case = dw.replace(dw.load_case("buoy"), {"run.duration": 3600.0})
    (first,), (best,) = race((dw.simulate, case))
    print(f"  {3600 / best:,.0f} times faster than real time (first call {first:.1f} s)")


def basin():
    """1,000 steps of a basin, with and without a barge that is free in six degrees of freedom."""

    def tank(cells, *, barge=True, model="shallow-water", steps=1000):
        body = dw.Body(
            x=cells / 2,
            y=cells / 2,
            shape={"kind": "box", "width": 20.0, "breadth": 10.0, "height": 6.0},
            draft=3.0,
            dofs=["surge", "sway", "heave", "roll", "pitch", "yaw"],
            initial={"heave": 0.3, "roll": 0.08},
        )
        return dw.Case(
            domain=dw.Basin(length=cells, width=cells, depth=10.0),
            model={"kind": model},
            initial={"elevation": [[0.0, 0.1], [50.0, 0.0]]},
            bodies={"b": body} if barge else {},
            numerics={"dx": 1.0, "dt": 0.04},
            run={"duration": 0.04 * steps, "sample_interval": 0.4, "snapshots": 0},
        )

    cases = tank(200), tank(200, barge=False), tank(400, steps=200)
    cases += (tank(200, model="boussinesq", steps=50),)
    first, best = race(*((dw.simulate, case) for case in cases), laps=3)
    print(f"  200 x 200: {best[0]:.2f} s (first call {first[0]:.0f} s), {best[1]:.2f} s empty")
    print(f"  400 x 400: {5 * best[2] / best[0]:.1f} times as much for each step")
    print(f"  boussinesq: {20 * best[3] / best[0]:.0f} times as much for each step")

    def swing(draft):
        return (dw.simulate(dw.replace(cases[0], {"bodies.b.draft": draft})).motion ** 2).sum()

    gradient = jax.jit(jax.grad(swing)).lower(3.0).compile()
    memory = gradient.memory_analysis().temp_size_in_bytes / 1e9
    print(f"  gradient: {seconds(gradient, 3.0):.0f} s, with {memory:.2f} GB of buffers")


def ensembles():
    """A sweep's cost per member, and its memory."""
    subprocess.run(
        [sys.executable, os.path.join(os.path.dirname(__file__), "ensembles.py")], check=True
    )


if __name__ == "__main__":
    dw.configure(cache=False)
    warnings.simplefilter("ignore", dw.ValidityWarning)
    parts = {f.__name__: f for f in (schemes, peers, scaling, real_time, basin, ensembles)}
    for name in sys.argv[1:] or parts:
        print(f"{name}: {parts[name].__doc__}", flush=True)
        parts[name]()
