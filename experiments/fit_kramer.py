"""Weigh a sphere from its heave decay, starting 15% off.

Measurements: Kramer, Andersen, Thomas et al. (2021), Energies 14(2):269, CC BY 4.0.
Usage: python experiments/fit_kramer.py [MODEL [FACTOR ...]]
"""

import sys
import time

from common import outside, save

import diffwave as dw
from diffwave.plot.fitting import comparisons

WEIGHED, DROP = 7.056, 0.02916
MASS = "bodies.sphere.mass"


def weigh(model: str, factor: float) -> tuple[float, float]:
    """The mass's relative error and the rms error as a share of the drop, from one start."""
    dw.configure()
    wall, cpu = time.perf_counter(), time.process_time()
    path = outside("kramer-sphere/drop-01D.csv")
    start = {"model.kind": model, "bodies.sphere.initial.heave": DROP, MASS: factor * WEIGHED}
    case = dw.replace(dw.load_case("sphere-drop"), start)
    fit = dw.fit(case, dw.read_series(path, "heave"), {MASS: (5.0, 9.0)})
    errors = fit.values[MASS] / WEIGHED - 1, fit.comparisons[0].rms / DROP
    print(f"{model}, from {factor * WEIGHED:.3f} kg", fit, sep="\n")
    print(
        f"mass {errors[0]:+.2%}, rms {errors[1]:.2%} of the drop, {fit.iterations} iterations, "
        f"{time.perf_counter() - wall:.0f} s, {time.process_time() - cpu:.0f} s of CPU\n"
    )
    figure = comparisons(fit.comparisons)
    figure.supxlabel("Data: Kramer, Andersen, Thomas et al. (2021)", fontsize="small")
    save(figure, f"fit-kramer-{model}")
    return errors


if __name__ == "__main__":
    model, *factors = sys.argv[1:] or ["euler"]
    for factor in factors or (0.85, 1.15):
        weigh(model, float(factor))
