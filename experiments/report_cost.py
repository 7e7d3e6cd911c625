"""What report.html adds to a run, and how far the periods of `diffwave show` are from solved ones.

python experiments/report_cost.py report floating buoy barge rm3 array
python experiments/report_cost.py periods buoy rm3 flap
"""

import sys
import tempfile
import time

import diffwave as dw
from diffwave.cli import main, running
from diffwave.studies.show.periods import estimated_periods
from diffwave.studies.show.rigging import Rigging


def report(name):
    publish = running.publish

    def timed(path, **contents):
        start = time.process_time()
        publish(path, **contents)
        seconds, size = time.process_time() - start, path.stat().st_size / 1e6
        print(f"{name}: the report took {seconds:.2f} s of processor time, and is {size:.1f} MB")

    running.publish = timed
    with tempfile.TemporaryDirectory() as folder:
        main(["run", name, "-o", folder])
    running.publish = publish


def periods(name):
    case = dw.load_case(name)
    solved = dw.natural_periods(case).period
    for (label, rough), period in zip(estimated_periods(Rigging(case)), solved, strict=True):
        print(f"{name}, {label}: {rough:.4g} s against {period:.4g} s, {rough / period - 1:+.0%}")


if __name__ == "__main__":
    dw.configure()
    for each in sys.argv[2:]:
        {"report": report, "periods": periods}[sys.argv[1]](each)
