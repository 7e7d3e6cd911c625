"""Waves over a submerged bar: the first three harmonics at six gauges.

Data: Dingemans (1994), Delft Hydraulics report H1684.12, by way of DispersiveShallowWater.jl.
"""

import numpy as np
from common import harmonics, outside, save

import diffwave as dw
from diffwave.plot.style import legend, panels

AMPLITUDE, PERIOD, END = 0.02, 2.857, 70.0
GAUGES = [3.04, 9.44, 20.04, 26.04, 30.44, 37.04]


def _amplitudes(time, elevation):
    return np.abs(harmonics(time, elevation, PERIOD, END - 5 * PERIOD, count=3)) / AMPLITUDE


def observed(path):
    table = np.loadtxt(path, delimiter=",", skiprows=1)
    return _amplitudes(table[:, 0], table[:, 1:])


def simulated(model):
    bed = [[11.01, 0.8], [23.04, 0.2], [27.04, 0.2], [33.07, 0.8]]
    case = dw.Case(
        domain=dw.Flume(length=40.0, depth=bed),
        model={"kind": model},
        waves={"kind": "regular", "amplitude": AMPLITUDE, "period": PERIOD},
        run={"duration": END, "sample_interval": 0.1, "gauges": GAUGES, "snapshots": 0},
    )
    result = dw.simulate(case)
    return _amplitudes(np.asarray(result.time), np.asarray(result.gauge))


if __name__ == "__main__":
    dw.configure()
    measured = observed(outside("dingemans-bar/Dingemans.csv"))
    figure, axes = panels(3, sharex=True)
    for n, ax in enumerate(axes):
        ax.plot(GAUGES, measured[n], "ko", label="measured")
        ax.set_ylabel(f"Harmonic {n + 1} / a [–]")
    for model in ("shallow-water", "boussinesq", "finite-depth", "euler"):
        amplitudes = simulated(model)
        print(f"{model}: rms error {np.sqrt(np.mean((amplitudes - measured) ** 2)):.3f} of a")
        for ax, values in zip(axes, amplitudes, strict=True):
            ax.plot(GAUGES, values, ".-", linewidth=0.8, label=model)
    axes[-1].set_xlabel("x [m]")
    legend(axes[0])
    save(figure, "dingemans-bar")
