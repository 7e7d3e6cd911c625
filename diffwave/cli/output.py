"""Saving what a command found: its files together, then its figures and its report."""

import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

REPORT = "report.html"


@contextmanager
def optional(name: str) -> Iterator[None]:
    """Write something that a result can do without. If that fails, say so and carry on."""
    try:
        yield
    except Exception as error:
        reason = f"{type(error).__name__}: {error}"
        print(f"warning: {name} was not written ({reason}). The rest is saved.", file=sys.stderr)


def draw(
    folder: Path, makers: Mapping[str, tuple[str, Callable[[], "Figure | None"]]]
) -> dict[str, "Figure"]:
    """Save figures, given each file's title and maker. Returns those that have a title, by it."""
    from diffwave.plot.style import save

    drawn: dict[str, Figure] = {}
    for name, (title, make) in makers.items():
        with optional(name):
            if (figure := make()) is not None:
                save(figure, folder / name)
                drawn |= {title: figure} if title else {}
    return drawn


def publish(path: Path, *, wanted: bool, **contents: Any) -> None:
    """Write a `Report` of these contents, once the result is safe. An earlier one goes in any
    case, since it tells of a result that has been replaced."""
    with optional(path.name):
        path.unlink(missing_ok=True)
        if wanted:
            from diffwave.report.page import Report, write_report

            contents["warnings"] = list(dict.fromkeys(contents["warnings"]))
            lines = contents["summary"].items()
            contents["summary"] = {k: line for k, line in lines if line not in contents["warnings"]}
            write_report(Report(**contents), path)
