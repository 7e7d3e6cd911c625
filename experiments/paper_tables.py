"""The paper's two convergence tables, from its own scheme. Takes a few minutes."""

import warnings

import numpy as np

import diffwave as dw

SPACINGS = (0.05, 0.025, 0.0125, 0.00625)
PRINTED = {
    "paper-forced": (0.00846, 0.00423, 0.00212, 0.00106),
    "paper-drop": (0.0218, 0.0111, 0.00556, 0.00286),
}


def paper_case(name, dx):
    changes = {"numerics.scheme": "lax-friedrichs", "numerics.dx": dx, "run.snapshots": 10}
    return dw.replace(dw.load_case(name), changes)


def error(case, result):
    """The largest error: of heave for a free body, of the wall's elevation for a forced one."""
    time = np.asarray(result.time)
    if not case.bodies["float"].prescribed:
        return np.abs(result.heave[:, 0] - dw.exact.return_to_equilibrium(case, time)).max()
    _, velocity, _ = case.bodies["float"].prescribed["heave"].at(time)
    exact = dw.exact.wall_elevation(velocity, width=20.0, depth=15.0)
    return np.abs(result.contact_points[:, 0, :, 1] - exact[:, None]).max()


def gap_to_hull(case, result):
    """How far the computed surface ever strays from the bottom of the hull."""
    shots, x = result.snapshots, np.asarray(result.snapshots.x) - 150.0
    under = np.abs(x) < 10.0 - 1e-6
    bottom = 20.0 - np.sqrt(400.0 - x[under] ** 2) - float(dw.get(case, "bodies.float.draft"))
    heave = np.interp(shots.time, result.time, result.heave[:, 0])
    return np.abs(shots.elevation[:, under] - bottom - heave[:, None]).max()


def table(name, spacings=SPACINGS):
    """The error and the gap to the hull on each grid."""
    cases = [paper_case(name, dx) for dx in spacings]
    runs = [(case, dw.simulate(case)) for case in cases]
    return np.array([[error(*run), gap_to_hull(*run)] for run in runs]).T


if __name__ == "__main__":
    dw.configure()
    warnings.simplefilter("ignore", dw.ValidityWarning)
    for name, printed in PRINTED.items():
        errors, gaps = table(name)
        order = np.polyfit(np.log(SPACINGS), np.log(errors), 1)[0]
        print(f"{name}: order {order:.3f}, surface within {gaps.max():.1e} m of the hull")
        for row in zip(SPACINGS, errors, printed, strict=True):
            print("  dx = {:<8g} error {:.3g} m, printed {:.3g} m".format(*row))
