"""Count how often the 95% intervals hold the truth, over synthetic decays with fresh noise.

Usage: python experiments/fit_coverage.py [CORRELATION], that of the noise from sample to sample.
"""

import itertools
import sys
import time

import numpy as np
from make_decay_record import NOISE, TRUTH, clean_record
from scipy.signal import lfilter

import diffwave as dw
from diffwave.io.casefile import read_case_file

DRAWS = 100


def coverage(correlation: float = 0.0) -> np.ndarray:
    """For each parameter, the number of draws covered. Every start is a factor 2 off."""
    dw.configure()
    wall, cpu, rng = time.perf_counter(), time.process_time(), np.random.default_rng(1)
    case, studies, _ = read_case_file("decay")
    (times, heave), truth = clean_record(), np.array(list(TRUTH.values()))
    starts = [
        dw.replace(case, dict(zip(TRUTH, truth * factors, strict=True)))
        for factors in itertools.product((0.5, 2.0), repeat=len(truth))
    ]
    rows = []
    for start in itertools.islice(itertools.cycle(starts), DRAWS):
        white = NOISE * rng.standard_normal(len(times) + 200)
        noise = lfilter([np.sqrt(1 - correlation**2)], [1.0, -correlation], white)[200:]
        fit = dw.fit(start, (times, heave + noise), studies["fit"]["parameters"])
        rows.append((fit.estimates, fit.errors))
    values, errors = np.swapaxes(rows, 0, 1)
    covered = np.sum(abs(values - truth) <= 1.96 * errors, axis=0)
    for i, path in enumerate(TRUTH):
        print(
            f"{path}: true {truth[i]:g}, mean {values[:, i].mean():.4g}, scatter "
            f"{values[:, i].std(ddof=1):.3g}, mean standard error {errors[:, i].mean():.3g}, "
            f"covered {covered[i]} of {DRAWS}"
        )
    print(f"{time.perf_counter() - wall:.0f} s, {time.process_time() - cpu:.0f} s of CPU")
    finer = dw.fit(case, clean_record(refine=2), studies["fit"]["parameters"])
    shifts = ", ".join(f"{shift:+.2%}" for shift in finer.estimates / truth - 1)
    print(f"A noiseless record from a grid twice as fine shifts them by {shifts}")
    return covered


if __name__ == "__main__":
    coverage(*map(float, sys.argv[1:]))
