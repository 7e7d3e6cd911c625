"""Fit a floating section's heave losses in one regular wave, and predict its heave in another.

Measurements: Sundsdal, Greco, Hanssen and Lugni (2025), NTNU, CC0.

The files hold heave twice. The `Heave` column runs on a clock that wanders from that of the
probes, so it is first put on the clock of the accelerometers, with no help from the model. The
accelerometers, integrated twice, give a second heave. Both are fitted and predicted.
"""

import time

import numpy as np
from common import harmonics, outside, save

import diffwave as dw
from diffwave.plot.fitting import comparisons

BREADTH = 0.586  # of the section, across the flume
PROBES = {"WP_1": 3.0, "WP_2": 4.95, "WP_3": 5.2, "WP_4": 5.5}
PERIODS = {"4021_1": 1.269, "4061_1": 1.158}
# From the first waves until their reflection has come back from the wavemaker.
WINDOW, STEADY = (24.0, 40.0), 33.0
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


def analytic(series: dw.Series, period: float, integrations: int = 0) -> np.ndarray:
    """The analytic signal of a record's band about the wave frequency."""
    omega = 2 * np.pi * np.fft.fftfreq(len(series.time), np.diff(series.time).mean())
    band = 2 * np.exp(-(((omega * period / (2 * np.pi) - 1) / 0.45) ** 8)) * (omega > 0)
    integral = (1j * np.where(omega > 0, omega, 1.0)) ** -integrations
    return np.fft.ifft(np.fft.fft(series.values) * band * integral)


def true_times(times: np.ndarray, drifting: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """When `reference` had the phase that `drifting` has at each time. Both are analytic signals.

    Phase leaves whole periods open; the shape of the envelopes settles those.
    """
    strong = np.flatnonzero(abs(reference) > 0.1 * abs(reference).max())
    span, middle = slice(strong[0], strong[-1]), np.argmax(abs(reference)) - strong[0]
    phase, true_phase = (np.unwrap(np.angle(z[span])) for z in (drifting, reference))
    phase -= 2 * np.pi * np.round((phase - true_phase)[middle] / (2 * np.pi))

    def clock(cycles: int) -> np.ndarray:
        true = np.interp(phase + 2 * np.pi * cycles, true_phase, times[span], np.nan, np.nan)
        known = np.isfinite(true) & (abs(drifting[span]) > 0.1 * abs(drifting).max())
        return times + np.interp(times, times[span][known], (true - times[span])[known])

    def likeness(true: np.ndarray) -> float:
        return np.corrcoef(abs(drifting), np.interp(true, times, abs(reference)))[0, 1]

    return max(map(clock, range(-3, 4)), key=likeness)


def trials(case: dw.Case, name: str) -> dict[str, dw.Trial]:
    """One run's heave by sensor, driven by the incident part of what its upstream probes saw."""
    path, period = outside(f"ntnu-section/{name}.csv"), PERIODS[name]
    waves = dw.incident_wave(case, {x: dw.read_series(path, probe) for probe, x in PROBES.items()})
    heave = dw.read_series(path, "Heave")
    sides = [dw.read_series(path, f"ACC_Heave_{side}") for side in ("SB", "PS")]
    integrated = np.mean([analytic(side, period, integrations=2) for side in sides], axis=0)
    true = true_times(heave.time, analytic(heave, period), integrated)
    lag = (heave.time - true)[(true > WINDOW[0]) & (true < WINDOW[1])]
    print(f"{name}: the Heave column lags by {lag.min():.2f} to {lag.max():.2f} s")
    inside = (true > WINDOW[0] - 1) & (true < WINDOW[1] + 1)
    records = {
        "Heave column": (true[inside], heave.values[inside]),
        "accelerometers": (heave.time, integrated.real),
    }
    return {
        sensor: dw.Trial(record, changes={"waves": waves}, window=WINDOW, name=name)
        for sensor, record in records.items()
    }


def amplitude(times: np.ndarray, values: np.ndarray, period: float) -> float:
    """The first harmonic over five periods of the steady part."""
    early = times <= STEADY + 5 * period
    return float(abs(harmonics(times[early], values[early], period, STEADY)[0]))


def main() -> dict[str, float]:
    """Report the fits, and return by sensor the relative error of the predicted amplitude."""
    dw.configure()
    wall, cpu, case, errors = time.perf_counter(), time.process_time(), section(), {}
    fitted, left_out = (trials(case, name) for name in PERIODS)
    for sensor in fitted:
        fit = dw.fit(case, fitted[sensor], LOSSES)
        prediction = fit.predict(left_out[sensor])
        print(f"\nFrom the {sensor}", fit, prediction, sep="\n")
        for record in (*fit.comparisons, *prediction.comparisons):
            measured, model = (
                amplitude(record.time, heave, PERIODS[record.trial])
                for heave in (record.measured, record.model)
            )
            errors[sensor] = model / measured - 1
            print(
                f"{record.trial}: amplitude {1e3 * measured:.2f} mm measured, "
                f"{1e3 * model:.2f} mm modelled ({errors[sensor]:+.1%})"
            )
        figure = comparisons(fit.comparisons, prediction.comparisons)
        figure.supxlabel("Data: Sundsdal, Greco, Hanssen and Lugni (2025)", fontsize="small")
        save(figure, f"fit-ntnu-{sensor.split()[0].lower()}")
    ideal = dw.simulate(dw.replace(case, left_out[sensor].changes))
    lossless = amplitude(np.asarray(ideal.time), np.asarray(ideal.heave[:, 0]), PERIODS["4061_1"])
    print(f"\n4061_1 with no losses in heave: {1e3 * lossless:.2f} mm")
    print(f"{time.perf_counter() - wall:.0f} s, {time.process_time() - cpu:.0f} s of CPU")
    return errors


if __name__ == "__main__":
    main()
