"""Kramer's measured sphere drops, with nothing fitted.

Data: Kramer, Andersen, Thomas et al. (2021), Energies 14(2):269, CC BY 4.0.
"""

import time

import numpy as np
from common import outside, save

import diffwave as dw
from diffwave.plot.style import legend, panels

DROPS = {"01D": 0.02916, "05D": 0.15006}


def drop(name, halve_dx=False):
    """The simulated time and heave of one drop."""
    case = dw.load_case("sphere-drop")
    changes = {"bodies.sphere.initial.heave": DROPS[name], "run.snapshots": 0}
    if halve_dx:
        changes["numerics.dx"] = case.resolution.dx / 2
    result = dw.simulate(dw.resolve(dw.replace(case, changes)))
    return np.asarray(result.time), np.asarray(result.heave[:, 0])


def rms_error(name, times, heave, record):
    """As a share of the drop."""
    return (
        np.sqrt(np.mean((heave - np.interp(times, record.time, record.values)) ** 2)) / DROPS[name]
    )


if __name__ == "__main__":
    dw.configure()
    figure, axes = panels(2, size=(8.0, 2.2), sharex=True)
    for ax, name in zip(axes, DROPS, strict=True):
        record = dw.read_series(outside(f"kramer-sphere/drop-{name}.csv"), column="heave")
        started = time.perf_counter()
        times, heave = drop(name)
        error = rms_error(name, times, heave, record)
        print(
            f"{name}: rms error {error:.2%} of the drop, in {time.perf_counter() - started:.0f} s"
        )
        ax.plot(record.time, 1e3 * record.values, ".", color="0.3", markersize=3, label="measured")
        ax.plot(times, 1e3 * heave, linewidth=1.3, label="diffwave")
        ax.set(ylabel="Heave [mm]", xlim=(0, 6))
        ax.set_title(
            f"Drop of 0.{name[1]} diameters: rms error {error:.1%}", loc="left", fontsize=10
        )
        legend(ax)
    axes[-1].set_xlabel("Time [s]")
    save(figure, "kramer-sphere")
