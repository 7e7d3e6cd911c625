"""This checkout's speed beside another's, another Python's, or its own without the XLA options.

    python experiments/side_by_side.py runs cylinder sphere --checkout ../released --bare
    python experiments/side_by_side.py gradients shallow-3 sphere --checkout ../released
    python experiments/side_by_side.py command --checkout ../released

`speed_cases.py` names the cases. Each contestant has a process of its own, with an empty cache.
They take turns, so that a busy spell slows them all alike, and each keeps its best time.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

HERE = Path(__file__).resolve().parent
LAPS, PATIENCE = 9, 5.0  # turns for each, unless they have taken so many seconds in all


def serve(bare):
    """Answer each line "case kind" with the seconds that it took: at first, to compile."""
    import jax
    from speed_cases import CASES

    import diffwave as dw

    dw.configure(cache=False)
    if bare:
        del os.environ["XLA_FLAGS"]
    warnings.simplefilter("ignore", dw.ValidityWarning)

    def program(name, kind):
        make, key = CASES[name]
        case, path = make(), f"bodies.b.shape.{key}"
        if kind == "whole":
            return jax.jit(dw.simulate).lower(case).compile(), jax.device_put(case)

        def power(value):
            return dw.simulate(dw.replace(case, {path: value})).mean_power

        value = jax.numpy.asarray(dw.get(case, path))
        jax.clear_caches()
        return jax.jit(jax.grad(power) if kind == "gradient" else power).lower(
            value
        ).compile(), value

    compiled = {}
    for line in sys.stdin:
        started = time.process_time()
        if line in compiled:
            jax.block_until_ready(compiled[line][0](compiled[line][1]))
        else:
            compiled[line] = program(*line.split())
        print(time.process_time() - started, flush=True)


class Contestant:
    def __init__(self, name, checkout=HERE.parent, python=sys.executable, bare=False):
        self.name, self.python, self.bare, self.process = name, python, bare, None
        self.environment = {k: v for k, v in os.environ.items() if k != "XLA_FLAGS"}
        self.environment["PYTHONPATH"] = str(Path(checkout).resolve())

    def seconds(self, case, kind):
        if self.process is None:
            command = [self.python, __file__, "serve", *["--bare"] * self.bare]
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
            self.process = subprocess.Popen(command, env=self.environment, **pipes)
        print(case, kind, file=self.process.stdin, flush=True)
        return float(self.process.stdout.readline())


def best(calls):
    laps = []
    while len(laps) < 2 or (len(laps) < LAPS and sum(map(sum, laps)) < PATIENCE * len(calls)):
        laps.append([contestant.seconds(*job) for contestant, *job in calls])
    return [min(times) for times in zip(*laps, strict=True)]


def runs(contestants, cases):
    """A whole result of each case."""
    calls = [(each, case, "whole") for case in cases for each in contestants]
    firsts = [each.seconds(*job) for each, *job in calls]
    for (each, case, _), first, run in zip(calls, firsts, best(calls), strict=True):
        print(f"{case:12} {each.name:10} {run:8.4f} s, after {first:.1f} s of compiling")


def gradients(contestants, cases):
    """A reverse-mode gradient of mean power: in this checkout's runs, and everyone's compiling."""
    ours = contestants[0]
    for case in cases:
        firsts = [f"{each.name} {each.seconds(case, 'gradient'):.1f} s" for each in contestants]
        ours.seconds(case, "power")
        run, gradient = best([(ours, case, "power"), (ours, case, "gradient")])
        print(
            f"{case:12} {gradient / run:.1f} runs of {run:.3g} s; compiling:", *firsts, flush=True
        )


def command(contestants, _):
    """`diffwave run floating`, without its report page, from an empty cache and then a warm one."""
    with tempfile.TemporaryDirectory() as folder:

        def call(each, *arguments):
            environment = each.environment | {"XDG_CACHE_HOME": f"{folder}/{each.name}"}
            environment.pop("PYTHONDONTWRITEBYTECODE", None)  # as after an installation
            started, words = time.perf_counter(), [each.python, "-m", "diffwave", "run", *arguments]
            done = subprocess.run(
                words, env=environment, cwd=folder, capture_output=True, check=True
            )
            return time.perf_counter() - started, done.stdout

        flags = [["--no-report"] * (b"--no-report" in call(c, "--help")[1]) for c in contestants]
        laps = [
            [
                call(c, "floating", "-o", "out", *f)[0]
                for c, f in zip(contestants, flags, strict=True)
            ]
            for _ in range(6)
        ]
        for each, (cold, *warm) in zip(contestants, zip(*laps, strict=True), strict=True):
            print(f"{each.name:10} {cold:.1f} s from an empty cache, then {min(warm):.2f} s")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (runs, gradients, command)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=[*parts, "serve"])
    parser.add_argument("cases", nargs="*")
    parser.add_argument("--checkout", help="another checkout of diffwave")
    parser.add_argument("--python", action="append", default=[], help="one with another JAX")
    parser.add_argument("--bare", action="store_true", help="also run with no XLA option")
    given = parser.parse_args()
    if given.part == "serve":
        sys.exit(serve(given.bare))
    everyone = [Contestant("this")]
    everyone += [Contestant("checkout", given.checkout)] if given.checkout else []
    everyone += [Contestant("bare", bare=True)] if given.bare else []
    everyone += [Contestant(f"python-{i + 1}", python=path) for i, path in enumerate(given.python)]
    parts[given.part](everyone, given.cases)
