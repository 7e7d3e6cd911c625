"""NetCDF and CSV files, and the folder that a command fills."""

import csv
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from diffwave.atomic import replacing
from diffwave.errors import InputError
from diffwave.io.source import FilePath, naming, parsing

if TYPE_CHECKING:
    import xarray as xr

    from diffwave.simulation.result import Result

FORMAT_VERSION = 1


def check_folder(folder: Path) -> None:
    """Raise, before any long work, if results could not be written here."""
    existing = next(path for path in (folder, *folder.parents) if path.exists())
    try:
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise InputError(
            f"{folder}: results cannot be written here ({error.strerror}). Give -o another folder."
        ) from None


@contextmanager
def filling(folder: Path) -> Iterator[Path]:
    """Give a scratch folder, whose files move into `folder` only once all have been written."""
    folder.mkdir(parents=True, exist_ok=True)
    scratch = Path(tempfile.mkdtemp(prefix=".partial-", dir=folder))
    try:
        yield scratch
        for path in sorted(scratch.iterdir()):
            path.replace(folder / path.name)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def write_netcdf(dataset: "xr.Dataset", path: FilePath, *, characters: bool = False) -> None:
    """Save a dataset. Complex values gain a leading axis `complex`, as in Capytaine's files.

    With `characters`, text is saved as arrays of them, which is how MATLAB's readers expect it.
    """
    import xarray as xr

    dataset = dataset.assign_attrs({"diffwave_format": FORMAT_VERSION} | dataset.attrs)
    parts = xr.DataArray(["re", "im"], dims="complex", name="complex")
    for name, values in dataset.data_vars.items():
        if np.iscomplexobj(values):
            dataset = dataset.assign({name: xr.concat([values.real, values.imag], parts)})
    texts = [name for name, v in dataset.variables.items() if characters and v.dtype.kind in "OU"]
    with replacing(path) as temporary:
        encoding = {name: {"dtype": "S1"} for name in texts}
        dataset.to_netcdf(temporary, engine="h5netcdf", encoding=encoding)


def write_run(result: "Result", path: FilePath) -> None:
    """Save what `write_netcdf` would of a run's dataset. Importing xarray to do it would take
    longer than many runs do."""
    import h5netcdf
    import h5py

    variables, coordinates, attributes = result._labelled()
    entries = {}
    for name, entry in (variables | coordinates).items():
        axes, values, notes = entry if isinstance(entry, tuple) else (name, entry, {})
        entries[name] = (axes,) if isinstance(axes, str) else axes, np.asarray(values), notes
    beside = {name: entries[name][0][0] for name in coordinates if entries[name][0] != (name,)}
    with replacing(path) as temporary, h5netcdf.File(temporary, "w") as file:
        file.attrs.update(attributes)
        file.dimensions = {
            axis: size
            for axes, values, _ in entries.values()
            for axis, size in zip(axes, values.shape, strict=True)
        }
        for name, (axes, values, notes) in entries.items():
            text, missing = values.dtype.kind == "U", np.nan if values.dtype.kind == "f" else None
            kind = h5py.string_dtype() if text else values.dtype
            variable = file.create_variable(name, axes, kind, fillvalue=missing)
            if values.size:
                variable[...] = values.astype(kind)
            variable.attrs.update(notes)
            if name in variables and (own := [c for c, axis in beside.items() if axis in axes]):
                variable.attrs["coordinates"] = " ".join(own)


def load_result(path: FilePath) -> "xr.Dataset":
    """Read the `result.nc` of any command, given the file or its folder."""
    import xarray as xr

    path = Path(path) / "result.nc" if Path(path).is_dir() else Path(path)
    with naming(path):
        if not path.is_file():
            raise InputError("there is no such file. Check the path.")
        with parsing("NetCDF"):
            dataset = xr.load_dataset(path, engine="h5netcdf", decode_timedelta=False)
        version = dataset.attrs.get("diffwave_format")
        if version is None:
            raise InputError("diffwave did not write this file. Open it with xarray.")
        if version != FORMAT_VERSION:
            raise InputError(f"this release reads format {FORMAT_VERSION}, not {version}; upgrade.")
    for name, values in dataset.data_vars.items():
        if "complex" in values.dims:
            real, imaginary = (values.sel(complex=part, drop=True) for part in ("re", "im"))
            dataset = dataset.assign({name: real + 1j * imaginary})
    return dataset.drop_vars("complex", errors="ignore")


def as_text(cell: Any) -> Any:
    """A cell that no spreadsheet will take for a formula."""
    risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if risky else cell


def write_csv(columns: Mapping[str, Any], path: FilePath) -> None:
    """Save equally long columns under their headings."""
    lists = [np.asarray(values).tolist() for values in columns.values()]
    with replacing(path) as temporary, temporary.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(map(as_text, columns))
        writer.writerows(map(as_text, row) for row in zip(*lists, strict=True))
