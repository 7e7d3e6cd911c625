"""What the experiments share: where outside data is found, where figures go, and two measures."""

import os
import resource
import sys
from pathlib import Path

import numpy as np

OUT = Path("out")


def outside(name):
    """A file of the outside data that docs/validation.md lists."""
    path = Path(os.environ.get("DIFFWAVE_DATA", "")) / name
    if not path.exists():
        sys.exit(f"Set DIFFWAVE_DATA to a folder that holds {name}; see docs/validation.md.")
    return path


def save(figure, name):
    OUT.mkdir(exist_ok=True)
    figure.savefig(OUT / f"{name}.png")
    print(f"wrote {OUT / name}.png")


def peak_gigabytes():
    """The most memory that this process has held."""
    status = Path("/proc/self/status")
    if status.exists():  # Linux's `ru_maxrss` would include the peak of the parent process.
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9  # macOS counts bytes.


def harmonics(time, values, period, since, count=1):
    """Complex amplitudes for exp(−inωt), by least squares."""
    late = time >= since
    angles = 2 * np.pi / period * np.outer(time[late], np.arange(1, count + 1))
    columns = np.column_stack([np.cos(angles), np.sin(angles), np.ones(late.sum())])
    fitted = np.linalg.lstsq(columns, values[late], rcond=None)[0]
    return fitted[:count] + 1j * fitted[count : 2 * count]
