"""Where the experiments find other people's data, and where they write."""

import os
import sys
from pathlib import Path


def data_file(name: str, published: str) -> Path:
    """A file under the DIFFWAVE_DATA folder. If it is absent, exits saying where to get it."""
    path = Path(os.environ.get("DIFFWAVE_DATA", "")) / name
    if not path.exists():
        sys.exit(f"Set DIFFWAVE_DATA to a folder holding {name}, published at {published}.")
    return path


def output_folder(name: str) -> Path:
    """A folder under out/."""
    folder = Path("out") / name
    folder.mkdir(parents=True, exist_ok=True)
    return folder
