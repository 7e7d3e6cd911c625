"""Every figure of docs/performance.md. Name the parts to run, or none for all of them.

Times are the least of a few runs, after compilation, and are compared only within one run.
"""

import os
import subprocess
import sys
import tempfile
import time
import warnings

import jax
import numpy as np
import paper_tables

import diffwave as dw
from diffwave.arrays import interval_means


def seconds(function, *arguments, repeats=5):
    laps = []
    for _ in range(repeats):
        started = time.perf_counter()
        jax.block_until_ready(function(*arguments))
        laps.append(time.perf_counter() - started)
    return min(laps)


def timed(function, *arguments, repeats=5):
    """The time of the first call, which compiles, and that of a later one."""
    return seconds(function, *arguments, repeats=1), seconds(function, *arguments, repeats=repeats)


def schemes():
    """The time to reach the paper's best error in its drop test, with each scheme."""
    papers = dw.replace(paper_tables.paper_case("paper-drop", 0.00625), {"run.snapshots": 0})
    ours = dw.replace(papers, {"numerics.scheme": "staggered", "numerics.dx": 1.2})
    times = []
    for case in (ours, papers):
        heave = jax.jit(lambda case: dw.simulate(case).heave)
        first, best = timed(heave, jax.device_put(case), repeats=20 if case is ours else 1)
        exact = dw.exact.return_to_equilibrium(case, np.arange(101) / 10)
        error = np.abs(heave(case)[:, 0] - exact).max()
        print(
            f"  {case.numerics.scheme}: error {error:.2e} m in {best:.3g} s (first {first:.1f} s)"
        )
        times.append(best)
    print(f"  ratio {times[1] / times[0]:,.0f}")


def peers():
    """Shallow water beside PyClaw, and beside a Numba loop of the same scheme."""
    import peers as others

    for cells in (400, 4000):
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
        start, exact = interval_means(surface, x[::4]), others.spectral(cells)
        final = jax.jit(lambda case: dw.simulate(case).snapshots.elevation[-1])
        codes = {
            "diffwave": (final, jax.device_put(case)),
            "Numba": (others.compiled_loop, start, case.resolution.dt, case.resolution.steps),
            "PyClaw": (others.pyclaw, start),
        }
        times = {}
        for name, (function, *arguments) in codes.items():
            first, times[name] = timed(function, *arguments, repeats=2 if name == "PyClaw" else 7)
            error = np.abs(function(*arguments) - exact).max()
            print(
                f"  {cells} cells, {name}: error {error:.2e} m in {times[name]:.3g} s, "
                f"{times[name] / times['diffwave']:.2f} times diffwave's (first call {first:.1f} s)"
            )


def section(model, points=3, **changes):
    """A hull with a take-off in regular waves, on 400 cells."""
    x = np.linspace(-10.0, 10.0, points)
    shape = {"kind": "profile", "points": np.column_stack([x, (x - 1) ** 2 / 60]), "height": 10.0}
    case = dw.Case(
        domain=dw.Flume(length=300.0, depth=15.0),
        model={"kind": model},
        numerics={"dx": 0.7 if model == "shallow-water" else 2.0},
        waves={"kind": "regular", "amplitude": 0.3, "period": 12.0},
        bodies={"b": dw.Body(x=150.0, shape=shape, draft=5.0, pto={"heave": {"damping": 1e5}})},
        run={"duration": 300.0, "sample_interval": 1.0},
    )
    return dw.replace(case, {path.replace("__", "."): value for path, value in changes.items()})


def gradients():
    """The cost of a reverse-mode gradient with respect to the hull's points, in forward runs."""
    short = {"run__duration": 30.0}
    cases = {
        f"{m}, {n} parameters": section(m, n)
        for m in ("shallow-water", "finite-depth")
        for n in (3, 100)
    }
    cases["moving contact, shallow water"] = section(
        "shallow-water", numerics__waterline="moving", **short
    )
    cases["euler"] = section("euler", **short)
    for name, case in cases.items():
        points = dw.get(case, "bodies.b.shape.points")

        def power(z, case=case, points=points):
            return dw.simulate(
                dw.replace(case, {"bodies.b.shape.points": points.at[:, 1].set(z)})
            ).mean_power

        (_, forward), (first, reverse) = (
            timed(jax.jit(f), points[:, 1], repeats=3) for f in (power, jax.grad(power))
        )
        print(
            f"  {name}: {reverse / forward:.1f} runs of {forward:.3g} s (first call {first:.0f} s)"
        )


def scaling():
    """The growth in time, set-up included, at ten times the cells or the steps."""
    for model in ("shallow-water", "boussinesq", "finite-depth", "euler"):
        steps, times = 20 if model == "euler" else 1000, []
        for cells, duration in ((400, steps), (4000, steps), (400, 10 * steps)):
            case = dw.Case(
                domain=dw.Flume(length=float(cells), depth=10.0, left="wall", right="wall"),
                model={"kind": model},
                numerics={"dx": 1.0, "dt": 0.05},
                initial={"elevation": [[0.0, 0.1], [100.0, 0.0]]},
                run={"duration": duration * 0.05, "sample_interval": 0.5, "gauges": [50.0]},
            )
            times.append(timed(jax.jit(lambda case: dw.simulate(case).gauge), case)[1])
        print(f"  {model}: cells x{times[1] / times[0]:.1f}, steps x{times[2] / times[0]:.1f}")


def real_time():
    """A finite-depth buoy through an hour of irregular sea."""
    case = dw.replace(dw.load_case("buoy"), {"run.duration": 3600.0})
    first, best = timed(dw.simulate, case)
    print(f"  {3600 / best:,.0f} times faster than real time (first call {first:.1f} s)")


def start_up():
    """The command line, with an empty compilation cache and then a warm one."""
    with tempfile.TemporaryDirectory() as folder:
        environment = {k: v for k, v in os.environ.items() if k != "XLA_FLAGS"} | {
            "XDG_CACHE_HOME": folder
        }
        run = ["run", "floating", "-o", folder]
        commands = {
            "help": ["--help"],
            "empty cache": run,
            "warm cache": run,
            "warm, animated": [*run, "--animate"],
        }
        for name, arguments in commands.items():
            command = [sys.executable, "-m", "diffwave", *arguments]

            def call(command=command):
                subprocess.run(command, env=environment, check=True, capture_output=True)

            print(f"  {name}: {seconds(call, repeats=1 if name == 'empty cache' else 2):.1f} s")


def ensembles():
    """A sweep's cost per member, and its memory."""
    subprocess.run(
        [sys.executable, os.path.join(os.path.dirname(__file__), "ensembles.py")], check=True
    )


if __name__ == "__main__":
    dw.configure(cache=False)
    warnings.simplefilter("ignore", dw.ValidityWarning)
    parts = {
        f.__name__: f for f in (schemes, peers, gradients, scaling, real_time, start_up, ensembles)
    }
    for name in sys.argv[1:] or parts:
        print(f"{name}: {parts[name].__doc__}", flush=True)
        parts[name]()
