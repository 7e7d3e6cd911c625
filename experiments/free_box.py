"""A free box in steep waves under `euler`, and why it pitches too far without drag.

Measurements: Ren et al. (2015), read from digitised curves.
Usage: python experiments/free_box.py [REFINE [DRAG ...]]
"""

import sys

import numpy as np
from common import harmonics

import diffwave as dw

PERIOD, AMPLITUDE, SMALL = 1.2, 0.05, 1e-4
MEASURED = {"surge": 0.047, "heave": 0.043, "pitch": 10.6, "drift": 0.108}  # m, m, degrees, m/s


def case_of(model="euler", drag=0.0, refine=0.6):
    """The box, with a drag coefficient in pitch."""
    body = {"x": 0.4, "shape": {"kind": "box", "width": 0.3, "height": 0.2}, "draft": 0.1}
    body |= {"dofs": ["surge", "heave", "pitch"], "damping": {"pitch": {"drag_coefficient": drag}}}
    return dw.Case(
        domain={"kind": "flume", "length": 1.8, "depth": 0.4},
        model={"kind": model},
        waves={"kind": "regular", "amplitude": AMPLITUDE, "period": PERIOD},
        bodies={"box": body},
        numerics={"refine": refine},
        run={"duration": 10 * PERIOD, "sample_interval": PERIOD / 40, "snapshots": 0},
    )


def figures(result):
    """First harmonics at the wave's period, and the mean drift, over the last three periods."""
    time, motion = np.asarray(result.time), np.array(result.motion[:, 0, ::2])
    late = time >= time[-1] - 3 * PERIOD
    phase = 2 * np.pi * time[late] / PERIOD
    terms = np.column_stack([time[late], 1 + 0 * phase, np.cos(phase), np.sin(phase)])
    drift = np.linalg.lstsq(terms, motion[late, 0])[0][0]
    motion[:, 0] -= drift * time
    surge, heave, pitch = abs(harmonics(time, motion, PERIOD, time[late][0])[0])
    return dict(zip(MEASURED, (surge, heave, np.degrees(pitch), drift), strict=True))


def excess_in_small_waves(refine):
    """By what share the steady pitch in a run exceeds the one from the linear coefficients."""
    omega = 2 * np.pi / PERIOD
    hydro = dw.hydrodynamics(case_of("finite-depth", refine=1), omega)
    inertia = hydro.inertia_matrix + hydro.added_mass[0]
    impedance = (
        hydro.hydrostatic_stiffness - omega**2 * inertia - 1j * omega * hydro.radiation_damping[0]
    )
    linear = abs(np.linalg.solve(impedance, hydro.excitation_force[0, 0])[2])
    small = {"waves.amplitude": SMALL, "run.duration": 60 * PERIOD, "numerics.waterline": "moving"}
    result = dw.simulate(dw.replace(case_of("finite-depth", refine=refine), small))
    # The box's own swing hardly decays, and a long window keeps it out.
    time, pitch = np.asarray(result.time[400:]), np.asarray(result.motion[400:, 0, 4])
    steady = 2 * abs(np.average(pitch * np.exp(1j * omega * time), weights=np.hanning(len(time))))
    return steady / (SMALL * linear) - 1


def resonant_angle(omega):
    """The amplitude, in degrees, at which free pitch has this angular frequency.

    It takes the linear coefficients and the exact righting curve, and nothing from a run. The box
    stiffens as it heels, so its natural frequency rises with its amplitude.
    """
    case = case_of("finite-depth", refine=1)
    hydro, still = dw.hydrodynamics(case, omega), dw.hydrostatics(case)
    inertia = np.asarray(hydro.inertia_matrix + hydro.added_mass[0])
    inertia = inertia[2, 2] - inertia[0, 2] ** 2 / inertia[0, 0]  # The box surges freely.
    angles, cycle = np.radians(np.arange(1.0, 60.0)), np.sin(np.linspace(0, np.pi, 200))
    arms = np.asarray(still.righting_arm(np.outer(angles, cycle))) @ cycle / (cycle @ cycle)
    natural = np.sqrt(float(still.mass) * 9.81 * arms / (angles * inertia))
    return np.degrees(angles[abs(natural - omega)[: natural.argmax() + 1].argmin()]), natural.max()


if __name__ == "__main__":
    dw.configure()
    refine, *drags = map(float, sys.argv[1:] or (0.6, 0.0, 2.0))
    print("measured:", MEASURED)
    for drag in drags:
        found = figures(dw.simulate(case_of(drag=drag, refine=refine)))
        print(f"drag {drag:g}:", {key: round(float(x), 4) for key, x in found.items()}, flush=True)
    for coarse in (0.5, 1.0):
        print(f"small waves, refine {coarse}: pitch {excess_in_small_waves(coarse):+.0%}")
    met = 2 * np.pi / PERIOD - 3.245 * MEASURED["drift"]  # less the wavenumber times the drift
    angle, highest = resonant_angle(met)
    print(f"It meets waves at {met:.2f} rad/s, and swings freely at {highest:.2f} at {angle:.0f}°.")
