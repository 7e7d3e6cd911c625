"""Fit a floating section's heave losses in one regular wave, and predict its heave in another.

Measurements: Sundsdal, Greco, Hanssen and Lugni (2025), NTNU, CC0.
"""

import time

import numpy as np
from fit_files import data_file, output_folder

import diffwave as dw
from diffwave.plot.fitting import comparisons

SOURCE = "github.com/KRSundsdal1/2D-ship-cross-section-in-regular-waves"
BREADTH = 0.586  # of the section, across the flume
PROBES = {"WP_1": 3.0, "WP_2": 4.95, "WP_3": 5.2, "WP_4": 5.5}
PERIODS = {"4021_1": 1.269, "4061_1": 1.158}
# From before the waves arrive until their reflection has come back from the wavemaker.
WINDOW, STEADY = (20.0, 40.0), 33.0
LOSSES = {
    "bodies.section.damping.heave.linear": (0.0, 200.0),
    "bodies.section.damping.heave.quadratic": (0.0, 2000.0),
}


def section() -> dw.Case:
    """The published set-up, with no losses in heave."""
    body = dw.Body(
        x=7.0,
        shape={"kind": "box", "width": 0.4, "height": 0.256, "corner_radius": 0.0512},
        draft=0.2,
        dofs=["surge", "heave"],
        pto={"surge": {"stiffness": 60.0 / BREADTH}},
        damping={"surge": {"linear": 8.7 / BREADTH}},
    )
    return dw.Case(
        domain=dw.Flume(length=9.0, depth=1.0),
        model={"kind": "finite-depth"},
        bodies={"section": body},
        run={"duration": WINDOW[1]},
    )


def trial(case: dw.Case, name: str) -> dw.Trial:
    """One run's heave, driven by the incident part of what its own upstream probes saw."""
    path = data_file(f"ntnu-section/{name}.csv", SOURCE)
    waves = dw.incident_wave(case, {x: dw.read_series(path, probe) for probe, x in PROBES.items()})
    heave = dw.read_series(path, "Heave")
    return dw.Trial(heave, changes={"waves": waves}, window=WINDOW, name=name)


def amplitude(times: np.ndarray, values: np.ndarray, period: float) -> float:
    """The first harmonic over five periods of the steady part."""
    steady = (times >= STEADY) & (times <= STEADY + 5 * period)
    angle = 2 * np.pi / period * times[steady]
    basis = np.column_stack([np.cos(angle), np.sin(angle), np.ones_like(angle)])
    return float(np.hypot(*np.linalg.lstsq(basis, values[steady])[0][:2]))


def main() -> dict[str, float]:
    """Report the fit and the prediction, and return each run's relative error in amplitude."""
    dw.configure()
    wall, cpu, case = time.perf_counter(), time.process_time(), section()
    fit = dw.fit(case, trial(case, "4021_1"), LOSSES)
    left_out = trial(case, "4061_1")
    prediction = fit.predict(left_out)
    print(fit, prediction, sep="\n")
    errors = {}
    for record in (*fit.comparisons, *prediction.comparisons):
        period = PERIODS[record.trial]
        measured, model = (
            amplitude(record.time, z, period) for z in (record.measured, record.model)
        )
        errors[record.trial] = model / measured - 1
        print(
            f"{record.trial}: amplitude {1e3 * measured:.2f} mm measured, {1e3 * model:.2f} mm "
            f"modelled ({errors[record.trial]:+.1%})"
        )
    print(f"{time.perf_counter() - wall:.0f} s, {time.process_time() - cpu:.0f} s of CPU")
    ideal = dw.simulate(dw.replace(case, left_out.changes))
    lossless = amplitude(np.asarray(ideal.time), np.asarray(ideal.heave[:, 0]), PERIODS["4061_1"])
    print(f"4061_1 with no losses in heave: {1e3 * lossless:.2f} mm")
    figure = comparisons(fit.comparisons, prediction.comparisons)
    figure.supxlabel("Data: Sundsdal, Greco, Hanssen and Lugni (2025)", fontsize="small")
    figure.savefig(output_folder("fit-ntnu") / "fit.png")
    return errors


if __name__ == "__main__":
    main()
