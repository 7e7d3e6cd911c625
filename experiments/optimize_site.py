"""The best buoy profile for a year at NDBC station 41013, beside the best plain cylinder.

The spectra are those of NOAA's National Data Buoy Center for 2020. The depth of 20 m is assumed.
Usage: python experiments/optimize_site.py [profile] [cylinder]
"""

import os
import sys
import time
from pathlib import Path
from typing import Any

import diffwave as dw
from diffwave.cli.optimizing import save
from diffwave.io.casefile import read_case_file

OUT = Path("out/optimize_site")
SPECTRA = "ndbc/41013w2020.txt.gz"


def profile_problem() -> tuple[dw.Case, dict[str, Any]]:
    """The packaged buoy and its [optimize] table, at the measured site."""
    path = Path(os.environ.get("DIFFWAVE_DATA", ""), SPECTRA)
    if not path.is_file():
        sys.exit(f"Set DIFFWAVE_DATA to a folder holding {SPECTRA}, from www.ndbc.noaa.gov.")
    file = read_case_file("site-buoy")
    return file.case, file.studies["optimize"] | {"site": dw.read_site(path)}


def cylinder_problem() -> tuple[dw.Case, dict[str, Any]]:
    """The same start, bounds and limits, with a flat bottom, which has no curvature to limit."""
    case, options = profile_problem()
    profile: Any = case.bodies["buoy"].shape
    shape = {"kind": "cylinder", "radius": profile.points[-1, 0], "height": profile.height}
    bounds = {path: pair for path, pair in options["parameters"].items() if "points" not in path}
    limits = {name: value for name, value in options["limits"].items() if name != "curvature"}
    options |= {"parameters": bounds, "limits": limits}
    return dw.replace(case, {"bodies.buoy.shape": shape}), options


def main() -> None:
    dw.configure()
    problems = {"profile": profile_problem, "cylinder": cylinder_problem}
    for name in sys.argv[1:] or problems:
        wall, cpu = time.perf_counter(), time.process_time()
        case, options = problems[name]()
        best = dw.optimize(case, **options)
        save(best, OUT / name)
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
        print(f"\n{name}: {wall:.0f} s of wall time, {cpu:.0f} s of CPU time\n{best}", flush=True)


if __name__ == "__main__":
    main()
