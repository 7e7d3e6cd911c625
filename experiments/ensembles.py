"""The figures of docs/ensembles.md: cost per member, scaling, memory and the error of float32.

Run all with `python experiments/ensembles.py`, or name some, as in `... cost float32`.
Wall-clock ratios need idle cores.
"""

import json
import multiprocessing
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import jax
import numpy as np
from common import peak_gigabytes

import diffwave as dw
from diffwave.studies.sweep.devices import cores

DAMPING = "bodies.buoy.pto.heave.damping"
# For each packaged case, the path that is varied and its range.
VARIED = {
    "buoy": (DAMPING, 2e5, 4e5),
    "floating": ("bodies.float.mass", 8.5e4, 9.5e4),
    "terminator": ("bodies.float.pto.heave.damping", 4e4, 8e4),
}


def _ensemble(name, members):
    path, low, high = VARIED[name]
    return dw.load_case(name), {path: np.linspace(low, high, members)}


def _timed(function):
    """Seconds on the clock, and of CPU time over all threads."""
    wall, cpu = time.perf_counter(), time.process_time()
    jax.block_until_ready(function())
    return np.array([time.perf_counter() - wall, time.process_time() - cpu])


def _sweep_seconds(name, members, **options):
    """A whole call of sweep, set-up included, once its program has been compiled."""
    case, values = _ensemble(name, members)
    return _timed(lambda: dw.sweep(case, values, **options))


def member_cost(name="buoy", members=256, batch=None):
    """An ensemble's time per member, over that of one `simulate` on the same grid."""
    path, low, high = VARIED[name]
    single = dw.resolve(dw.load_case(name), over={path: (low, high)})
    compiling = _sweep_seconds(name, max(2, batch or 1), batch=batch)
    _timed(lambda: dw.simulate(single))
    alone = np.median([_timed(lambda: dw.simulate(single)) for _ in range(9)], axis=0)
    each = _sweep_seconds(name, members, batch=batch) / members
    return {
        "cores": cores(),
        "first_call_s": compiling[0],
        "single_run_s": alone[0],
        "member_s": each[0],
        "wall_ratio": each[0] / alone[0],
        "cpu_ratio": each[1] / alone[1],
    }


def member_scaling(name="floating", members=100):
    """How much longer ten times the members take."""
    _sweep_seconds(name, 2)
    few, many = _sweep_seconds(name, members), _sweep_seconds(name, 10 * members)
    return {"few_s": few[0], "wall_ratio": many[0] / few[0], "cpu_ratio": many[1] / few[1]}


def _in_new_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def _sweep_and_peak(name, members, changes):
    dw.configure()
    case, values = _ensemble(name, members)
    case, start = dw.replace(case, changes), time.perf_counter()
    failed = int((dw.sweep(case, values).status != 0).sum())
    return {"peak_gb": peak_gigabytes(), "failed": failed, "wall_s": time.perf_counter() - start}


def peak_memory(name="floating", members=10_000, changes=None):
    """The most memory that a process holds while it runs an ensemble."""
    return _in_new_process(_sweep_and_peak, name, members, changes or {})


def float32_error(name="buoy"):
    """The largest error of float32 over three members, as a share of the largest float64 value."""
    case, values = _ensemble(name, 3)
    options = {"outputs": ["heave", "heave_std"], "sensitivities": list(values)}
    dw.configure(precision="float32")
    try:
        single = dw.sweep(case, values, **options)
    finally:
        dw.configure()
    double = dw.sweep(case, values, **options)
    names = "heave", "heave_std", "mean_power", "heave_std_sensitivity", "mean_power_sensitivity"
    return {
        key: float(abs(single[key] - double[key]).max(skipna=False) / abs(double[key]).max())
        for key in names
        if double[key].any()
    }


FIGURES = {
    "cost": lambda: {name: member_cost(name) for name in ("buoy", "floating")},
    "batch": lambda: {width: member_cost("buoy", 64, width) for width in (1, 4, 16, 64)},
    "scaling": member_scaling,
    "memory": peak_memory,
    "float32": lambda: {name: float32_error(name) for name in VARIED},
}

if __name__ == "__main__":
    dw.configure()
    warnings.simplefilter("ignore", dw.ValidityWarning)
    for figure in sys.argv[1:] or FIGURES:
        print(figure, json.dumps(FIGURES[figure](), indent=2), flush=True)
