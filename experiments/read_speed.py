"""Time `read_series` on synthetic files of a million rows and four columns."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import diffwave as dw

ROWS = 1_000_000


def main() -> None:
    seconds = np.arange(ROWS) / 1000
    columns = np.random.default_rng(0).standard_normal((3, ROWS))
    table = pd.DataFrame(
        dict(zip(("time", "heave", "surge", "pitch"), (seconds, *columns), strict=True))
    )
    commas = table.to_csv(index=False, float_format="%.6f")
    stamps = np.datetime64("2024-01-01") + np.arange(ROWS).astype("timedelta64[ms]")
    texts = {
        "Commas": commas,
        "Semicolons and decimal commas": commas.replace(",", ";").replace(".", ","),
        "Spaces": commas.replace(",", " "),
        "Commas and ISO timestamps": table.assign(time=stamps.astype(str)).to_csv(
            index=False, float_format="%.6f"
        ),
    }
    read = dw.read_series  # Looked up here, so that importing it is not timed.
    with tempfile.TemporaryDirectory() as folder:
        for name, text in texts.items():
            (path := Path(folder) / "record.txt").write_text(text, encoding="utf-8")
            wall, cpu = time.perf_counter(), time.process_time()
            series = read(path, "heave")
            wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
            np.testing.assert_allclose(
                [series.time, series.values], [seconds, columns[0]], atol=1e-6
            )
            print(f"{name}: {len(text) / 1e6:.0f} MB in {wall:.1f} s, {cpu:.1f} s of CPU")


if __name__ == "__main__":
    main()
