"""`diffwave sweep`."""

import warnings
from pathlib import Path
from typing import Any

import jax
import numpy as np
import xarray as xr

from diffwave import limits
from diffwave.cli.common import listening, open_case, options_in, progress_bar, report, study_table
from diffwave.cli.output import REPORT, draw, publish
from diffwave.config import configure
from diffwave.errors import SimulationError
from diffwave.geometry.motions import DOFS, ROTATIONS
from diffwave.io.casefile import CaseFile, case_text
from diffwave.io.occurrence import read_occurrence
from diffwave.io.outputs import filling, write_csv, write_netcdf
from diffwave.schema import ANY, KeyProblem, Numbers, one_of, suggest, within
from diffwave.studies.site import PERIODS
from diffwave.studies.sweep import chunks, cluster
from diffwave.studies.sweep.design import whole
from diffwave.studies.sweep.matrix import power_matrix
from diffwave.studies.sweep.statistics import STATISTICS
from diffwave.studies.sweep.study import sweep, under_model

_TABLES = ("values", "paired", "random", "power_matrix")
_KEYS = (*_TABLES, "draws", "seed", "outputs", "sensitivities", "quantiles", "batch", "precision")
_MATRIX_KEYS = ("hm0", *PERIODS, "occurrence")
_RANGE_KEYS = ("from", "to", "count", "log")
_BANDS = (0.05, 0.25, 0.75, 0.95)
_MEGAWATT_HOUR = 3.6e9
_BRIEF: Any = {"float": "{:.5g}".format}


def run_sweep(
    source: str, output: Path, settings: list[str], *, restart: bool, page: bool = True
) -> None:
    """Run the file's [sweep] table. Of several processes, the first writes the results."""
    configure()  # Before the processes first meet, which starts XLA.
    with listening() as heard, cluster.together():
        file = open_case(source, settings, output)
        table, read = _read_table(file)
        options = _options(table)
        if restart:
            chunks.discard(output / "chunks")
    study: Any = power_matrix if "power_matrix" in table else sweep
    shares: list[float] = []
    with listening(heard), progress_bar("Sweeping") as move_bar:

        def progress(share: float) -> None:
            shares.append(share)
            move_bar(share)

        dataset = study(file.case, **options, checkpoint=output / "chunks", progress=progress)
    failure = None if (dataset["status"] == 0).any() else "Every member failed."
    if failure and (output / "result.nc").exists():
        output = output / "failed"  # A failure does not replace an earlier result.
    with cluster.together():
        if jax.process_index() == 0:
            case = under_model(file.case, dataset.attrs["model"])
            studies = file.studies | {"sweep": table}
            figures = _save(text := case_text(case, studies), dataset, output)
            lines = read | _summary(dataset, resumed=shares[0])
            publish(
                output / REPORT,
                wanted=page,
                command="sweep",
                source=source,
                case=case,
                studies=studies,
                case_file=text,
                summary=lines,
                warnings=heard,
                failure=failure,
                figures=figures,
            )
    if failure:
        raise SimulationError(f"{failure} Their statuses are in {output}.")
    if jax.process_index() == 0:
        report(lines, output)


def _read_table(file: CaseFile) -> tuple[dict[str, Any], dict[str, str]]:
    """The [sweep] table with `--set` applied and any occurrence file read in, and a line on it."""
    given = file.studies.get("sweep")
    if not given:
        raise KeyProblem(
            "sweep", "the case has no such table; `diffwave example power-matrix` shows one."
        )
    for name in set(_TABLES) & set(given):
        if not isinstance(given[name], dict):
            raise KeyProblem(f"sweep.{name}", f"expected a table; write it as [sweep.{name}].")
        given[name] = given[name] if name == "power_matrix" else _by_path(given[name], name)
    for key in [key for key in given if "." in key and key.partition(".")[0] in _TABLES]:
        name, _, rest = key.partition(".")
        changed = given.get(name, {}) | {rest: given.pop(key)}
        given[name] = {path: value for path, value in changed.items() if value is not None}
    table = {k: v for k, v in study_table(file, "sweep", _KEYS).items() if v is not None}
    read: dict[str, str] = {}
    if (matrix := table.get("power_matrix")) is not None:
        with within("sweep.power_matrix"):
            table["power_matrix"], read = _read_matrix(matrix, file.folder)
    return table, read


def _by_path(table: dict[str, Any], name: str, prefix: str = "") -> dict[str, Any]:
    """TOML reads a path without quotes as tables within tables; join their keys up again."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        inner = list(value.items()) if isinstance(value, dict) else []
        if name == "random":
            nested = any(isinstance(item, dict) for _, item in inner)
        else:
            nested = bool(inner) and not any(key in _RANGE_KEYS for key, _ in inner)
        flat |= _by_path(value, name, f"{prefix}{key}.") if nested else {prefix + key: value}
    return flat


def _read_matrix(matrix: dict[str, Any], folder: Path) -> tuple[dict[str, Any], dict[str, str]]:
    source = matrix.get("occurrence")
    source = {"file": source} if isinstance(source, str) else source
    for key in [key for key in matrix if key.startswith("occurrence.")]:  # as --set leaves them
        source = {
            **(source if isinstance(source, dict) else {}),
            key.partition(".")[2]: matrix.pop(key),
        }
    for key in set(matrix) - set(_MATRIX_KEYS):
        raise KeyProblem(key, f"unknown key. {suggest(key, _MATRIX_KEYS)}")
    if isinstance(source, dict):
        for key in set(matrix) - {"occurrence"}:
            raise KeyProblem(key, "comes from the occurrence file; remove this key.")
        options = dict(source)
        if not isinstance(name := options.pop("file", None), str):
            raise KeyProblem("occurrence.file", "expected a path in quotes.")
        with options_in('occurrence = { file = "…", OPTION = … }'):
            read = read_occurrence(folder / name, **options)
        keys = "hm0", read.period_kind, "occurrence"
        table = {key: array.tolist() for key, array in zip(keys, read, strict=True)}
        return table, {"occurrence": read.description}
    if "hm0" not in matrix or not set(PERIODS) & set(matrix):
        key = "te" if "hm0" in matrix else "hm0"
        raise KeyProblem(key, "missing; add this key, or name a file as the occurrence.")
    return matrix, {}


def _options(table: dict[str, Any]) -> dict[str, Any]:
    """The study's arguments, with ranges written out. The precision takes effect here."""
    options = dict(table)
    with within("sweep.precision"):
        precision: Any = one_of(("float64", "float32"))(options.pop("precision", "float64"))
    configure(precision=precision)
    for name in {"values", "paired", "power_matrix"} & set(options):
        with within(f"sweep.{name}"):
            options[name] = {key: _spread(key, value) for key, value in options[name].items()}
    matrix = options.pop("power_matrix", {})
    return options | matrix


def _spread(key: str, values: Any) -> Any:
    """A list as it is, or the values of `{ from, to, count }`, both ends included."""
    if not isinstance(values, dict):
        return values
    if set(values) - {"log"} != {"from", "to", "count"}:
        raise KeyProblem(key, "give a list, or a range such as { from = 1, to = 2, count = 5 }.")
    with within(key):
        count = whole("count", values["count"], 1, limits.MEMBERS)
        ends = Numbers(ANY, ((2,),), "numbers for from and to")([values["from"], values["to"]])
        log = values.get("log", False)
        if not isinstance(log, bool) or (log and ends.min() <= 0):
            raise KeyProblem("log", "make it true or false; true needs both ends to be positive.")
    return (np.geomspace if log else np.linspace)(ends[0], ends[1], count)


def _save(case_file: str, dataset: xr.Dataset, output: Path) -> dict[str, Any]:
    from diffwave.plot import ensembles

    shares = dataset["quantile"].values if dataset.sizes.get("quantile", 0) > 1 else _BANDS
    with filling(output) as folder, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN slice")  # Failed members leave gaps in curves.
        (folder / "case.toml").write_text(case_file, encoding="utf-8")
        # A body's name may hold a slash, which NetCDF keeps for groups.
        names = {name: str(name).replace("/", "|") for name in (*dataset.dims, *dataset.coords)}
        renamed = dataset.rename({old: new for old, new in names.items() if old != new})
        write_netcdf(renamed, folder / "result.nc")
        write_csv(_columns(dataset), folder / "members.csv")
        makers: dict[str, Any] = {}
        if "power_matrix" in dataset:
            write_csv(_columns(dataset, "power_matrix"), folder / "power_matrix.csv")
            makers["power_matrix.png"] = "Power matrix", lambda: ensembles.power_matrix(dataset)
        else:
            makers["sweep.png"] = "Outputs", lambda: ensembles.responses(dataset, shares)
        makers["bands.png"] = "Spread over time", lambda: ensembles.bands(dataset, shares)
        return draw(folder, makers)


def _columns(dataset: xr.Dataset, like: str = "status") -> dict[str, Any]:
    """A row for each element of one variable: its coordinates, and what else varies like it."""
    rows, columns = dataset[like], {}
    for name in (*dataset.coords, *dataset.data_vars):
        values = dataset[name]
        inner = [dim for dim in values.dims if dim not in rows.dims]
        if name in dataset.coords or name == "occurrence":
            wanted = not inner
        else:
            wanted = set(rows.dims) <= set(values.dims) and not {"time", "quantile"} & set(inner)
            wanted &= like == "status" or name == like
        if not wanted:
            continue
        unit = values.attrs.get("units", "1")
        for index in np.ndindex(*(values.sizes[dim] for dim in inner)):
            words = [
                str(name),
                *(str(values[d].values[i]) for d, i in zip(inner, index, strict=True)),
            ]
            part = values.variable.isel(dict(zip(inner, index, strict=True)))
            heading = " ".join(words) + f" [{unit}]" * (unit != "1")
            columns[heading] = part.set_dims(dict(rows.sizes)).values.ravel()
    return columns


def _summary(dataset: xr.Dataset, resumed: float) -> dict[str, str]:
    status, power = dataset["status"], dataset["mean_power"]
    axes = " × ".join(f"{size} {dim}" for dim, size in status.sizes.items())
    lines = {"members": f"{status.size:,} ({axes}), {int((status != 0).sum()):,} failed"}
    if resumed:
        lines["resumed"] = f"{resumed:.0%} of the work came from saved chunks"
    for name, values in dataset.data_vars.items():
        if name == "annual_energy":
            unit = values.attrs["units"].replace("J", "MWh")
            lines["annual energy"] = _span(values / _MEGAWATT_HOUR, unit)
        elif name in ("mean_power", "annual_mean_power", *STATISTICS):
            lines |= _spans(values)
    if power.max() > 0:
        best = power.isel(power.argmax(...)).coords.items()
        where = (f"{name} = {np.array2string(x.values, formatter=_BRIEF)}" for name, x in best)
        lines["most power at"] = ", ".join(where)
    return lines


def _spans(values: xr.DataArray) -> dict[str, str]:
    """The range of an output, for each dof apart. What is zero throughout is left out."""
    name, units = str(values.name).replace("_", " "), values.attrs["units"].split(" or ")
    parts = {name: (values, units[0])}
    if "dof" in values.dims:
        parts = {
            f"{name}, {dof}": (values.sel(dof=label), units[dof in ROTATIONS])
            for label, dof in zip(values["dof"].values, DOFS, strict=True)
        }
    return {label: _span(*part) for label, part in parts.items() if part[0].fillna(0).any()}


def _span(values: xr.DataArray, unit: str) -> str:
    if values.isnull().all():
        return "unknown, since members that it needs have failed"
    low, high = float(values.min()), float(values.max())
    return f"{low:.5g} {unit}" if low == high else f"{low:.5g} to {high:.5g} {unit}"
