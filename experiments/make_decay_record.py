"""Write the synthetic record that the packaged case `decay` is fitted to."""

import numpy as np

import diffwave as dw
from diffwave.atomic import replacing
from diffwave.examples import FOLDER

TRUTH = {
    "bodies.buoy.mass": 14.0,
    "bodies.buoy.damping.heave.linear": 4.0,
    "bodies.buoy.damping.heave.quadratic": 25.0,
}
RELEASE, ZERO, NOISE = 0.74, 0.0032, 0.001  # s, m, and 2% of the drop


def clean_record(refine: float = 1) -> tuple[np.ndarray, np.ndarray]:
    """Ten seconds of heave at 50 Hz, with a lead-in and an offset but no noise."""
    result = dw.simulate(dw.resolve(dw.replace(dw.load_case("decay"), TRUTH), refine))
    time = np.arange(500) / 50
    return time, ZERO + np.interp(time - RELEASE, result.time, result.heave[:, 0])


def main() -> None:
    dw.configure()
    time, heave = clean_record()
    heave += NOISE * np.random.default_rng(0).standard_normal(len(time))
    lines = [
        "# A synthetic record, simulated by diffwave with Gaussian noise. Nothing was measured.",
        *(f"# True {path}: {value:g}" for path, value in TRUTH.items()),
        "time [s],heave [mm]",
        *(f"{t:.2f},{1e3 * z:.2f}" for t, z in zip(time, heave, strict=True)),
    ]
    with replacing(FOLDER / "decay.csv") as temporary:
        temporary.write_text("\n".join(lines) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
