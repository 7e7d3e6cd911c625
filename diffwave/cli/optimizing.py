"""`diffwave optimize`."""

import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from diffwave.case.units import unit_of
from diffwave.cli.common import listening, open_case, options_in, report, study_table
from diffwave.cli.output import REPORT, draw, publish
from diffwave.errors import InputError, ValidityWarning
from diffwave.io.casefile import case_text
from diffwave.io.hull import is_revolved, section, write_stl
from diffwave.io.outputs import filling, write_csv, write_netcdf
from diffwave.io.scatter import ScatterOptions
from diffwave.io.site import read_site
from diffwave.schema import KeyProblem, suggest, within
from diffwave.studies.optimize import Optimum, optimize
from diffwave.studies.optimize.optimum import numbered
from diffwave.studies.site import PERIODS, Site

_KEYS = (
    *("parameters", "objective", "site", "limits"),
    *("seeds", "starts", "linear", "iterations", "tolerance"),
)


def run_optimize(source: str, output: Path, settings: list[str], *, page: bool = True) -> None:
    """Search as the file's [optimize] table says, resuming from the folder's checkpoint."""
    with listening() as heard:
        file = open_case(source, settings, output)
    if "optimize" not in file.studies:
        raise InputError(
            f"{source} has no [optimize] table. Add one; `diffwave example tune` shows how."
        )
    file.studies["optimize"] = _nested(file.studies["optimize"])
    table = study_table(file, "optimize", _KEYS)
    options = table | {"parameters": _flattened(table.get("parameters", {}))}
    if "site" in table:
        with listening(heard), within("optimize.site"):
            options["site"] = _site(table["site"], file.folder)
        if "file" in table["site"]:  # The saved case lies in another folder.
            where = (file.folder / table["site"]["file"]).resolve()
            table["site"] = table["site"] | {"file": str(where)}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ValidityWarning)  # The report holds them.
        optimum = optimize(file.case, checkpoint=output / "checkpoint.json", **options)
    studies = file.studies | {"optimize": table}
    figures, lines = save(optimum, output, studies), _lines(optimum)
    publish(
        output / REPORT,
        wanted=page,
        command="optimize",
        source=source,
        case=optimum.case,
        studies=studies,
        case_file=case_text(optimum.case, studies),
        summary=lines | _with_units(optimum, lines),
        warnings=[*heard, *optimum.warnings],
        figures=figures,
    )
    report(lines, output)


def _nested(table: Mapping[str, Any]) -> dict[str, Any]:
    """The table with each dotted key that `--set` added, such as limits.stroke, in its place."""
    nested = {key: value for key, value in table.items() if "." not in key}
    for key, value in table.items():
        head, dot, rest = key.partition(".")
        if dot:
            inner = nested.get(head)
            inner = _flattened(inner) if head == "parameters" else inner
            inner = (inner if isinstance(inner, dict) else {}) | {rest: value}
            nested[head] = {k: v for k, v in inner.items() if v is not None}
    return {key: value for key, value in nested.items() if value is not None}


def _flattened(node: Any, prefix: str = "") -> Any:
    """Bounds by path. TOML makes tables of a dotted key that is not in quotes."""
    if not isinstance(node, Mapping):
        return {prefix[:-1]: node} if prefix else node
    parts = (_flattened(value, f"{prefix}{key}.") for key, value in node.items())
    return {path: bounds for part in parts for path, bounds in part.items()}


def _site(table: Any, folder: Path) -> Site:
    if not isinstance(table, dict):
        raise KeyProblem("", 'expected a table such as { file = "41013w2020.txt.gz" }.')
    own = ("file", *ScatterOptions.__annotations__)
    known = ("states", "gamma", *(own if "file" in table else ("file", "hs", *PERIODS, "weight")))
    for key in set(table) - set(known):
        raise KeyProblem(key, f"unknown key. {suggest(key, known)}")
    options = dict(table)
    if "file" in table:
        if not isinstance(name := options.pop("file"), str):
            raise KeyProblem("file", "expected a path in quotes.")
        with options_in('site = { file = "…", OPTION = … }'):
            return read_site(folder / name, **options)
    kinds = [kind for kind in PERIODS if kind in table]
    if "hs" not in table or len(kinds) != 1:
        raise KeyProblem("", "give a file, or lists of hs, of one of tp, te and tz, and of weight.")
    return Site.from_scatter(period=options.pop(kinds[0]), period_kind=kinds[0], **options)


def _lines(optimum: Optimum) -> dict[str, str]:
    notes = {f"warning {number}": note for number, note in enumerate(optimum.warnings, 1)}
    site = {"site": optimum.site.describe()} if optimum.site is not None else {}
    return site | optimum.summary() | notes


def _with_units(optimum: Optimum, lines: Mapping[str, str]) -> dict[str, str]:
    """The line of each parameter, with its unit."""
    found = {}
    for path in optimum.values:
        unit = unit_of(optimum.case, re.sub(r"\.[-+*0-9]+(?=(\.[-+*0-9]+)*$)", "", path))
        found[path] = lines[path] + f" {unit}" * (unit not in (None, "1"))
    return found


def save(
    optimum: Optimum, output: Path, studies: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """Write the optimised case, the report, the history, the hulls and the figures.

    Returns the figures, by title.
    """
    from diffwave.plot import optimum as figures

    case, steps = optimum.case, optimum.history
    history: dict[str, list[Any]] = {
        "stage": [step.stage for step in steps],
        "start": [step.start for step in steps],
        "iteration": [step.iteration for step in steps],
        f"{optimum.objective_name} [{optimum.unit or 1}]": [step.objective for step in steps],
        "violation": [step.violation for step in steps],
    }
    numbers = [numbered(step.values) for step in steps]
    history |= {path: [each[path] for each in numbers] for path in numbers[0]}
    with filling(output) as folder:
        (folder / "case.toml").write_text(case_text(case, studies), encoding="utf-8")
        text = "".join(f"{label}: {line}\n" for label, line in _lines(optimum).items())
        (folder / "report.txt").write_text(text, encoding="utf-8")
        write_netcdf(optimum.to_xarray(), folder / "result.nc")
        write_csv(history, folder / "history.csv")
        for number, name in enumerate(case.bodies, 1):
            safe = re.sub(r"[^A-Za-z0-9_-]", "_", name)[:40]
            stem = "hull" if len(case.bodies) == 1 else f"hull-{number}-{safe}"
            x, z = section(case, name).T
            across = "r [m]" if is_revolved(case, name) else "x [m]"
            write_csv({across: x, "z [m]": z}, folder / f"{stem}.csv")
            write_stl(case, name, folder / f"{stem}.stl")
        makers: dict[str, Any] = {}
        if case.bodies:
            makers["hull.png"] = "The hull before and after", lambda: figures.hulls(optimum)
        if case.bodies and case.domain.PLAN:
            makers["layout.png"] = "The layout before and after", lambda: figures.layout(optimum)
        makers["convergence.png"] = "The search", lambda: figures.convergence(optimum)
        if any(body.delivers_power for body in case.bodies.values()):
            makers["power.png"] = "Power", lambda: figures.power(optimum)
        return draw(folder, makers)
