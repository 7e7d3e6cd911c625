"""Case files: TOML with the structure of a `Case`."""

import hashlib
import inspect
import json
import os
import tomllib
import uuid
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tomli_w

from diffwave import limits
from diffwave.atomic import replacing
from diffwave.case import solvers
from diffwave.case.case import Case
from diffwave.errors import InputError
from diffwave.examples import packaged_cases
from diffwave.fluid.resolution import Resolution
from diffwave.fluid.setup import SETTLED
from diffwave.io.coefficient_files.reader import read_coefficients
from diffwave.io.mesh import read_mesh
from diffwave.io.series import read_series
from diffwave.io.source import FilePath, decode, naming, read_bytes
from diffwave.io.table import TableOptions, read_spectrum_table
from diffwave.schema import KeyProblem, suggest, to_plain, within

FORMAT_VERSION = 1
_LONG_ARRAY = 1000  # numbers: tomli_w gives each a line, and takes half a minute over a fine mesh
STUDIES = ("hydro", "optimize", "fit", "sweep")


class CaseFile(NamedTuple):
    """A case, the file's tables for studies, and the folder that its paths are relative to."""

    case: Case
    studies: dict[str, dict[str, Any]]
    folder: Path


def load_case(source: FilePath) -> Case:
    """Read a case file, or the packaged case of that name."""
    return read_case_file(source).case


def read_case_file(source: FilePath) -> CaseFile:
    """Read a case file with its studies' tables."""
    path = _locate(source)
    with naming(source):
        tables = _parse(path)
        version = tables.pop("format", FORMAT_VERSION)
        if version != FORMAT_VERSION or isinstance(version, bool):
            raise KeyProblem(
                "format",
                f"this release reads format {FORMAT_VERSION}, not {version!r}; upgrade it.",
            )
        studies = {name: tables.pop(name) for name in STUDIES if name in tables}
        for name, table in studies.items():
            if not isinstance(table, dict):
                raise KeyProblem(name, f"expected a table; write it as [{name}].")
        resolution = _settled(tables.pop("settled", None), tables)
        known = [*(key for key in Case.rules() if key not in SETTLED), *STUDIES]
        for key in set(tables) - set(known):
            raise KeyProblem(key, f"unknown key. {suggest(key, known)}")
        case = Case.from_dict(with_records(tables, path.parent) | {"resolution": resolution})
    return CaseFile(case, studies, path.parent)


def _locate(source: FilePath) -> Path:
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"expected the path of a case file, not {type(source).__name__}.")
    path, packaged = Path(source).expanduser(), packaged_cases()
    if os.path.isfile(path):
        return path
    if str(source) in packaged:
        return packaged[str(source)]
    raise InputError(
        f"{source}: there is no such case file. Check the path, or name a packaged case. "
        f"{suggest(source, packaged)}"
    )


def _parse(path: Path) -> dict[str, Any]:
    content = read_bytes(path)
    limits.require("the file", len(content), limits.CASE_FILE_BYTES, "bytes", "move records out")
    try:
        return tomllib.loads("\n".join(decode(content)[0]))
    except (ValueError, RecursionError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"this is not valid TOML: {error}. Correct that line.") from None


def with_records(node: Any, folder: Path, path: tuple[str, ...] = ()) -> Any:
    """The tables, with the numbers of each record, hull or the like in place of its `file` key."""
    if not isinstance(node, Mapping):
        return node
    is_motion = len(path) == 4 and path[2] == "prescribed"
    is_hull = len(path) == 3 and path[2] == "shape" and node.get("kind") in ("stl", "mesh")
    if "file" not in node or not (is_motion or is_hull or path in (("waves",), ("coefficients",))):
        return {key: with_records(value, folder, (*path, key)) for key, value in node.items()}
    with within(".".join(path)):
        if path == ("coefficients",):
            keys, table = _read(read_coefficients, node, folder)
            return table.entries() | keys
        if is_hull:
            keys, triangles = _read(read_mesh, node, folder)
            return keys | {"triangles": triangles}
        if not is_motion and node.get("kind") == "spectrum":
            keys, (frequency, density, phase) = _read(read_spectrum_table, node, folder)
            phases = {} if phase is None or "seed" in keys else {"phase": phase}
            return keys | {"frequency": frequency, "density": density} | phases
        keys, series = _read(read_series, node, folder)
        return keys | {"time": series.time, "values" if is_motion else "elevation": series.values}


def _read(reader: Callable[..., Any], node: Mapping[str, Any], folder: Path) -> tuple[dict, Any]:
    """Pass the reader the keys that are its options, and return the others with what it read."""
    if not isinstance(node["file"], str):
        raise KeyProblem("file", "expected a path in quotes.")
    options = set(inspect.signature(reader).parameters)
    options |= set(TableOptions.__annotations__ if "options" in options else ())
    options -= {"path", "options"}
    try:
        data = reader(folder / node["file"], **{k: v for k, v in node.items() if k in options})
    except InputError as error:
        raise KeyProblem("file", str(error)) from None
    return {k: v for k, v in node.items() if k not in options and k != "file"}, data


def fingerprint(*tables: Any) -> str:
    """A short digest of plain data, which tells whether it has been edited."""
    text = json.dumps(tables, sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _settled(settled: Any, tables: dict[str, Any]) -> Resolution | None:
    """The resolution that a file was saved with, unless the file has been edited since."""
    if not isinstance(settled, dict):
        return None
    saved = {key: value for key, value in settled.items() if key != "fingerprint"}
    if settled.get("fingerprint") != fingerprint(tables, saved):
        return None
    return solvers.named(saved["solver"]).RESOLUTION.from_entries(saved)


def case_text(case: Case, studies: Mapping[str, Any] | None = None) -> str:
    """A case as a file that reproduces it, with records written out and the resolution settled."""
    settled = to_plain(case.resolution.entries()) | {"dt": case.resolution.dt}
    settled["fingerprint"] = fingerprint(to_plain(case.description()), settled)
    written: dict[str, str] = {}

    def array(values: np.ndarray) -> Any:
        """The numbers, or a token for the text of a long array. JSON's is valid TOML."""
        if values.size <= _LONG_ARRAY or not np.isfinite(values).all():
            return values.tolist()
        rows = json.dumps(values.tolist())[1:-1]
        between = "]" * (values.ndim - 1) + ","
        token = uuid.uuid4().hex
        written[f'"{token}"'] = "[\n    " + rows.replace(between, between + "\n   ") + ",\n]"
        return token

    tables = to_plain(case.description(), array=array)
    head = tomli_w.dumps({"format": FORMAT_VERSION} | tables | dict(studies or {}))
    for token, text in written.items():
        head = head.replace(token, text)
    note = "# What diffwave settled for the values above. After any edit it is settled afresh."
    return f"{head}\n{note}\n{tomli_w.dumps({'settled': settled})}"


def save_case(case: Case, path: FilePath) -> None:
    """Write a case file that reproduces this case exactly."""
    text = case_text(case)
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8")
