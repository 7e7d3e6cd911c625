"""The page itself."""

import dataclasses
import importlib.util
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import jinja2
import numpy as np
from matplotlib.figure import Figure

from diffwave import __version__
from diffwave.atomic import replacing
from diffwave.case.case import Case
from diffwave.case.units import unit_of
from diffwave.io.casefile import STUDIES, case_text
from diffwave.report.arrays import Arrays
from diffwave.report.player import player
from diffwave.report.plots import sections
from diffwave.schema import to_plain
from diffwave.simulation.result import Result
from diffwave.studies.show.rigging import Rigging

_HERE = Path(__file__).parent
_LONGEST_FILE = 300_000  # characters of case.toml that are carried whole
_MOST_NUMBERS, _MOST_KEYS = 40, 3000  # of an array that is written out, and in the case's table


@dataclasses.dataclass(frozen=True, kw_only=True)
class Report:
    """What a command found.

    Attributes:
        source: The case's name, or its file.
        case_file: The text of its `case.toml`, if one was written. Otherwise the case gives it.
        summary: The lines that the command prints.
        failure: Why the command failed, if it did.
        figures: By title.
        result: The run to play. Without one, the case is drawn at rest.
        rigging: The case at rest, if that has been found already.
    """

    command: str
    source: str
    case: Case
    summary: Mapping[str, str]
    warnings: Sequence[str] = ()
    failure: str | None = None
    studies: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    case_file: str = ""
    figures: Mapping[str, Figure] = dataclasses.field(default_factory=dict)
    result: Result | None = None
    rigging: Rigging | None = None


def write_report(report: Report, path: Path) -> None:
    """Write the page, whole or not at all."""
    arrays, case, result = Arrays(), report.case, report.result
    rigging = report.rigging if result is None else Rigging.of_a_run(case, result.motion)
    data = {
        "player": player(rigging or Rigging(case), result, arrays),
        "sections": sections(report.figures, arrays),
    }
    tables = to_plain(case.description(), array=_outlined)
    if report.command in report.studies:
        tables[report.command] = report.studies[report.command]
    keys = list(_keys(report.case, tables, ""))
    # Inside a script only "<" can end the data early.
    text = json.dumps(data | {"arrays": arrays.table()}, allow_nan=False).replace("<", "\\u003c")
    templates = jinja2.Environment(loader=jinja2.FileSystemLoader(_HERE), autoescape=True)
    page = templates.get_template("report.html").render(
        report=report,
        name=Path(report.source).name,
        version=__version__,
        sections=data["sections"],
        keys=keys[:_MOST_KEYS],
        more_keys=max(len(keys) - _MOST_KEYS, 0),
        case_file=_case_file(report),
        data=text,
        scripts=[each.read_text(encoding="utf-8") for each in (_plotly(), _HERE / "report.js")],
    )
    with replacing(path) as temporary:
        temporary.write_text(page, encoding="utf-8", errors="replace")


def _case_file(report: Report) -> str:
    """The text of the case, if it is short enough to carry."""
    numbers = sum(np.size(leaf) for leaf in jax.tree.leaves(report.case.description()))
    if numbers > _LONGEST_FILE:
        return ""
    text = report.case_file or case_text(report.case, report.studies)
    return text if len(text) <= _LONGEST_FILE else ""


def _outlined(values: np.ndarray) -> Any:
    """An array as lists that have its shape, but only its first row if it is too long to show."""
    if values.size <= _MOST_NUMBERS:
        return values.tolist()
    return [_outlined(values[0])] * len(values)


def _plotly() -> Path:
    """The script that Plotly's package carries. Its Python is not needed, and is slow to import."""
    package = importlib.util.find_spec("plotly")
    if package is None or package.origin is None:
        raise ModuleNotFoundError("Plotly is not installed; run `pip install plotly`")
    return Path(package.origin).parent / "package_data" / "plotly.min.js"


def _keys(case: Case, node: Any, path: str) -> Iterator[tuple[str, str]]:
    """Each dotted path, and its value with its unit."""
    if isinstance(node, list) and node and isinstance(node[0], Mapping):
        node = dict(enumerate(node))
    if isinstance(node, Mapping):
        for key, value in node.items():
            yield from _keys(case, value, f"{path}.{key}" if path else str(key))
        return
    shape: list[int] = []
    first = node
    while isinstance(first, list) and first:
        shape, first = [*shape, len(first)], first[0]
    text = (
        _plain(node)
        if math.prod(shape) <= _MOST_NUMBERS
        else f"{' × '.join(map(str, shape))} values"
    )
    own = path.partition(".")[0] not in STUDIES and isinstance(first, float)
    unit = unit_of(case, path) if own else None
    yield path, text if unit in (None, "1") else f"{text} {unit}"


def _plain(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_plain, value))}]"
    return f"{value:.10g}" if isinstance(value, float) else str(value)
