"""Lay out three heaving converters in a regular wave, and report their interaction factor.

The factor q is the array's power over three times that of one converter alone. Linear theory, from
the basin's own coefficients, gives a second opinion on it.
"""

import jax
import numpy as np
from common import save

import diffwave as dw
from diffwave.plot import plan

PERIOD, AMPLITUDE, DAMPING = 8.0, 0.1, 3e5
START = {"middle": (50.0, 70.0), "front": (50.0, 45.0), "back": (50.0, 95.0)}
BOUNDS = {
    "bodies.front.x": (15.0, 85.0),
    "bodies.front.y": (12.0, 50.0),
    "bodies.back.x": (15.0, 85.0),
    "bodies.back.y": (90.0, 128.0),
}


def farm(places):
    buoy = {
        "shape": {"kind": "cylinder", "radius": 8.0, "height": 6.0},
        "draft": 2.0,
        "pto": {"heave": {"damping": DAMPING}},
    }
    return dw.Case(
        domain=dw.Basin(length=100.0, width=140.0, depth=5.0),
        waves={"kind": "regular", "amplitude": AMPLITUDE, "period": PERIOD, "ramp": PERIOD},
        bodies={name: dw.Body(x=x, y=y, **buoy) for name, (x, y) in places.items()},
        numerics={"dx": 2.0, "dt": 0.125},
        run={"duration": 72.0, "average_from": 48.0, "sample_interval": 0.5},
    )


def linear_power(case):
    omega = 2 * np.pi / PERIOD
    hydro = dw.hydrodynamics(case, omega)
    impedance = hydro.hydrostatic_stiffness - omega**2 * (
        hydro.inertia_matrix + hydro.added_mass[0]
    )
    impedance -= 1j * omega * (hydro.radiation_damping[0] + DAMPING * np.eye(len(case.bodies)))
    heave = np.linalg.solve(impedance, AMPLITUDE * hydro.excitation_force[0, 0])
    return DAMPING * omega**2 * (abs(heave) ** 2).sum() / 2


if __name__ == "__main__":
    dw.configure()
    alone, start = farm({"middle": START["middle"]}), farm(START)
    optimum = dw.optimize(start, BOUNDS)
    single, linear = dw.simulate(alone).mean_power, linear_power(alone)
    for name, case in (("start", start), ("optimum", dw.resolve(optimum.case))):
        result = dw.simulate(case)
        print(
            f"{name}: q = {result.mean_power / (3 * single):.3f}, "
            f"and {linear_power(case) / (3 * linear):.3f} in linear theory"
        )
    print({path: round(float(value), 1) for path, value in optimum.values.items()})
    print(f"recheck over optimum: {optimum.recheck.objective / optimum.objective:.3f}")
    save(plan.snapshots(case, jax.device_get(result)), "array-layout")
