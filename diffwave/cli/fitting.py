"""`diffwave fit`."""

import inspect
import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from diffwave.case.case import Case
from diffwave.cli.common import listening, open_case, progress_bar, report, study_table
from diffwave.cli.output import REPORT, draw, publish
from diffwave.errors import InputError, SimulationError
from diffwave.examples import packaged_records
from diffwave.io.casefile import CaseFile, case_text, with_records
from diffwave.io.outputs import filling, write_csv, write_netcdf
from diffwave.io.series import Series, read_series
from diffwave.io.table import TableOptions
from diffwave.schema import KeyProblem, suggest, text, within
from diffwave.studies.fit.outcome import Z95, Comparison, Fit
from diffwave.studies.fit.study import fit
from diffwave.studies.fit.trials import Trial
from diffwave.studies.reflection import incident_wave

_READER_KEYS = sorted(
    {*inspect.signature(read_series).parameters, *TableOptions.__annotations__}
    - {"path", "column", "options"}
)
_TRIAL_KEYS = ("window", "weights", "release", "zero", "scale")
_COMMON_KEYS = ("column", "probes", *_TRIAL_KEYS, *_READER_KEYS)
_RECORD_KEYS = ("file", "name", "predict", "set", "parameters", *_COMMON_KEYS)


def run_fit(
    source: str, data: list[str], output: Path, settings: list[str], *, page: bool = True
) -> None:
    """Fit the records, predict those that are left out, and save both."""
    with listening() as heard:
        file = open_case(source, settings, output)
        table = _fit_table(file)
        with within("fit"):
            records = _records(table, data, file.folder)
        trials = [(_trial(file, record), record.get("predict", False)) for record in records]
    fitted, left_out = ([t for t, predict in trials if predict == role] for role in (False, True))
    with listening(heard), progress_bar("Fitting") as progress:
        loss = table.get("loss", "squared")
        outcome = fit(file.case, fitted, table["parameters"], loss=loss, progress=progress)
        prediction = outcome.predict(left_out) if left_out else None
    predicted = prediction.comparisons if prediction else ()

    from diffwave.plot.fitting import comparisons

    if not outcome.converged and (output / "result.nc").exists():
        output = output / "failed"  # A failure does not replace an earlier result.
    with filling(output) as folder:
        studies = _relocated(file.studies, file.folder, output)
        saved = case_text(outcome.case, studies)
        (folder / "case.toml").write_text(saved, encoding="utf-8")
        write_netcdf(outcome.to_xarray(predicted), folder / "result.nc")
        write_csv(_parameter_columns(outcome), folder / "parameters.csv")
        write_csv(_sample_columns((*outcome.comparisons, *predicted)), folder / "series.csv")
        figure = "Records and model", lambda: comparisons(outcome.comparisons, predicted)
        figures = draw(folder, {"fit.png": figure})
    foreseen = prediction.summary() if prediction else {}
    lines = outcome.summary() | {f"predicted {k}": line for k, line in foreseen.items()}
    failure = None if outcome.converged else "The fit did not converge."
    publish(
        output / REPORT,
        wanted=page,
        command="fit",
        source=source,
        case=outcome.case,
        studies=studies,
        case_file=saved,
        summary=lines,
        warnings=[*heard, *outcome.warnings, *(prediction.warnings if prediction else ())],
        failure=failure,
        figures=figures,
    )
    if failure:
        raise SimulationError(f"{failure} Its last values are in {output}.")
    report(lines, output)


def _fit_table(file: CaseFile) -> dict[str, Any]:
    """The [fit] table, with its parameters as dotted paths."""
    table = file.studies.setdefault("fit", {})
    with within("fit.parameters"):
        parameters = _dotted(table.get("parameters", {}))
    for key in [key for key in table if key.startswith("parameters.")]:  # from --set
        parameters[key.removeprefix("parameters.")] = table.pop(key)
    table["parameters"] = {path: ends for path, ends in parameters.items() if ends is not None}
    file.studies["fit"] = {key: value for key, value in table.items() if value is not None}
    table = study_table(file, "fit", ("parameters", "loss", "records", *_COMMON_KEYS))
    if not table["parameters"]:
        raise KeyProblem(
            "fit.parameters",
            'missing; add a table [fit.parameters] with lines such as "bodies.float.mass" = '
            "[5.0, 20.0]. `diffwave example decay` prints a whole case.",
        )
    return table


def _dotted(table: Any, prefix: str = "") -> dict[str, Any]:
    """Values by path, whether or not the paths were written in quotes."""
    if not isinstance(table, Mapping):
        raise KeyProblem("", "expected a table of values by dotted path.")
    flat: dict[str, Any] = {}
    for key, value in table.items():
        is_branch = isinstance(value, Mapping) and not {"kind", "file"} & set(value)
        flat |= _dotted(value, f"{prefix}{key}.") if is_branch else {prefix + key: value}
    return flat


def _records(table: dict[str, Any], data: list[str], folder: Path) -> list[dict[str, Any]]:
    """The keys of each record: those on the command line, and then those in the table."""
    listed = table.get("records", [])
    if not isinstance(listed, list) or not all(isinstance(each, Mapping) for each in listed):
        raise KeyProblem("records", "write each record as a table [[fit.records]].")
    records: dict[Any, dict[str, Any]] = {}
    for i, record in enumerate(listed):
        with within(f"records.{i}"):
            for key in set(record) - set(_RECORD_KEYS):
                raise KeyProblem(key, f"unknown key. {suggest(key, _RECORD_KEYS)}")
            if not isinstance(record.get("predict", False), bool):
                raise KeyProblem("predict", "expected true or false.")
            with within("file"):
                records[i] = {**record, "file": _located(folder, text(record.get("file")))}
    named = {record["file"].resolve() for record in records.values()}
    given = [_located(Path(), name) for name in data]
    everything = [{"file": path} for path in given if path.resolve() not in named]
    everything += records.values()
    if all(record.get("predict") for record in everything):
        raise InputError("There is no record to fit. Give one: diffwave fit CASE DATA -o DIR.")
    common = {key: table[key] for key in _COMMON_KEYS if key in table}
    stems = [record["file"].stem for record in everything]
    names = [s if stems.count(s) == 1 else f"{s} ({i})" for i, s in enumerate(stems, start=1)]
    return [
        common | {"name": name if len(names) > 1 else ""} | record
        for name, record in zip(names, everything, strict=True)
    ]


def _located(folder: Path, name: str) -> Path:
    path = folder / Path(name).expanduser()
    return path if os.path.exists(path) else packaged_records().get(name, path)


def _trial(file: CaseFile, record: dict[str, Any]) -> Trial:
    options = {key: record[key] for key in _READER_KEYS if key in record}

    def read(column: Any) -> Series:
        series = read_series(record["file"], column, **options)
        print(series.describe(), file=sys.stderr)
        return series

    with within("fit"):
        if isinstance(column := record.get("column"), Mapping):
            series: Any = {key: read(name) for key, name in _dotted(column).items()}
        else:
            series = read(column) if column is not None else _only_or_heave(read)
        with within("set"):
            changes = {
                path: with_records(value, file.folder, tuple(path.split(".")))
                for path, value in _dotted(record.get("set", {})).items()
            }
        if "probes" in record:
            changes = {"waves": _waves(file.case, record["probes"], read)} | changes
        with within("parameters"):
            own = _dotted(record.get("parameters", {}))
    keys = {key: record[key] for key in _TRIAL_KEYS if key in record}
    keys |= {key: _dotted(value) for key, value in keys.items() if isinstance(value, Mapping)}
    return Trial(series, changes=changes, parameters=own, name=str(record["name"]), **keys)


def _only_or_heave(read: Any) -> Series:
    try:
        return read(None)
    except InputError as error:
        try:
            return read("heave")
        except InputError:
            raise error from None


def _waves(case: Case, probes: Any, read: Any) -> dict[str, Any]:
    """The incident wave from the record's own probes: one as it is, or several separated."""
    positions = list(probes.values()) if isinstance(probes, Mapping) else []
    if not positions or not all(isinstance(x, int | float) for x in positions):
        raise KeyProblem("probes", "give each column's position, such as { WP1 = 3.0, WP2 = 4.9 }.")
    if len(set(positions)) < len(positions):
        raise KeyProblem("probes", "two have one position; correct it, or leave one out.")
    records = {x: read(column) for column, x in probes.items()}
    if len(records) > 1:
        return incident_wave(case, records)
    ((x, series),) = records.items()
    return {"kind": "record", "time": series.time, "elevation": series.values, "x": x}


def _relocated(node: Any, origin: Path, folder: Path) -> Any:
    """The tables with each `file` as seen from another folder."""
    if isinstance(node, list):
        return [_relocated(item, origin, folder) for item in node]
    if not isinstance(node, Mapping):
        return node
    moved = {key: _relocated(value, origin, folder) for key, value in node.items()}
    if isinstance(name := node.get("file"), str) and os.path.exists(origin / name):
        moved["file"] = os.path.relpath((origin / name).resolve(), folder.resolve())
    return moved


def _parameter_columns(outcome: Fit) -> dict[str, Any]:
    columns = {
        "parameter": outcome.names,
        "value": outcome.estimates,
        "standard error": outcome.errors,
        "unit": outcome.units,
        "lower 95%": np.maximum(outcome.estimates - Z95 * outcome.errors, outcome.bounds[:, 0]),
        "upper 95%": np.minimum(outcome.estimates + Z95 * outcome.errors, outcome.bounds[:, 1]),
    }
    pairs = zip(outcome.names, outcome.correlation, strict=True)
    return columns | {f"correlation with {name}": row for name, row in pairs}


def _sample_columns(records: tuple[Comparison, ...]) -> dict[str, Any]:
    counts = [len(each.time) for each in records]
    columns = {
        "record": np.repeat([each.name for each in records], counts),
        "unit": np.repeat([each.unit for each in records], counts),
    }
    headings = {"time": "time [s]", "band": "95% band", "residuals": "residual"}
    for key in ("time", "measured", "model", "band", "residuals"):
        columns[headings.get(key, key)] = np.concatenate([getattr(each, key) for each in records])
    return columns
