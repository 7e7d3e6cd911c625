"""Hulls from the mesh files of CAD programs and of panel codes."""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np
from jaxtyping import Float

from diffwave.errors import InputError
from diffwave.geometry import mending
from diffwave.io.source import FilePath, decode, naming, read_bytes
from diffwave.io.stl import check_corners, check_count, read_stl

_Faces = list[list[int]]  # the corners of each, as indices from 0
_Mesh = tuple[list[list[float]], _Faces, tuple[bool, bool]]  # and whether x and y are mirrored
_PACKED = (".gz", ".bz2", ".xz")
_AGAIN = "Export the file again."


def read_mesh(path: FilePath) -> Float[np.ndarray, "triangle 3 3"]:
    """A hull's closed surface as (triangle, corner, xyz), for a shape of kind "mesh".

    It reads STL, OBJ, WAMIT's .gdf, Nemoh's .dat or .mar, and HAMS's .pnl, with z up. Faces are
    turned outwards, a half is mirrored, and a hull cut at the waterline gets walls and a deck.
    """
    with naming(path):
        suffixes = [each for each in Path(str(path).lower()).suffixes if each not in _PACKED]
    reader = _READERS.get(suffixes[-1] if suffixes else "")
    # An STL file tells its own kind, so it may have any name.
    triangles, mirrored = (
        (read_stl(path), (False, False)) if reader is None else _read(path, reader)
    )
    with naming(path):
        triangles = mending.closed(triangles, mirrored)
        check_count(len(triangles))
    return triangles


def _read(
    path: FilePath, reader: Callable[[list[str]], _Mesh]
) -> tuple[Float[np.ndarray, "triangle 3 3"], tuple[bool, bool]]:
    with naming(path):
        points, faces, mirrored = reader(decode(read_bytes(path))[0])
        check_count(sum(len(face) - 2 for face in faces))
        if not any(len(face) > 2 for face in faces):
            raise InputError(f"there are no faces in it. {_AGAIN}")
        if any(not 0 <= corner < len(points) for face in faces for corner in face):
            raise InputError(f"a face has a corner that the file does not list. {_AGAIN}")
        check_corners(corners := np.array(points))
        return corners[[t for face in faces for t in mending.ears(corners, face)]], mirrored


def _numbers(line: str, number: int, count: int | None = None) -> list[float]:
    """The first so many numbers of a line, or all. Fortran may write D for E, or part by commas."""
    words = line.split()
    # Commas within words that spaces already part are decimal ones.
    decimal = len(words) > 1 and "." not in line and not any(w.endswith(",") for w in words)
    words = line.replace(",", "." if decimal else " ").lower().replace("d", "e").split()
    try:
        if (count is None or len(words) >= count) and "_" not in "".join(words[:count]):
            return [float(word) for word in words[:count]]
    except ValueError:
        pass
    wanted = "only" if count is None else count
    raise InputError(
        f"line {number} should have {wanted} numbers, not {line.strip()[:40]!r}. {_AGAIN}"
    )


def _whole(line: str, number: int, count: int | None = None) -> list[int]:
    values = _numbers(line, number, count)
    if not all(value.is_integer() for value in values):
        raise InputError(f"line {number} should have whole numbers. {_AGAIN}")
    return [int(value) for value in values]


def _filled(lines: list[str], start: int = 1) -> list[tuple[str, int]]:
    return [(line, number) for number, line in enumerate(lines, start) if line.strip()]


def _obj(lines: list[str]) -> _Mesh:
    points: list[list[float]] = []
    faces = []
    for line, number in _filled(re.sub(r"\\[ \t]*\n", " ", "\n".join(lines)).split("\n")):
        kind, rest = [*line.partition("#")[0].split(None, 1), "", ""][:2]
        if kind == "v":
            points.append(_numbers(rest, number, 3))
        elif kind == "f":
            corners = _whole(re.sub(r"/\S*", "", rest), number)
            faces.append([i + len(points) if i < 0 else i - 1 for i in corners])
        elif kind == "surf":
            raise InputError("it has curved surfaces. Export it as a polygon mesh.")
    return points, faces, (False, False)


def _wamit(lines: list[str]) -> _Mesh:
    rows = _filled(lines[1:], 2)
    if len(rows) < 4:
        raise InputError(f"this is not a whole GDF file. {_AGAIN}")
    (along, across), (count,) = _whole(*rows[1], 2), _whole(*rows[2], 1)
    numbers = [value for row in rows[3:] for value in _numbers(*row)]
    if len(numbers) != 12 * count:
        raise InputError(
            f"it announces {count} panels and has numbers for {len(numbers) / 12:g}. Export it "
            "again, as low-order panels."
        )
    faces = np.arange(4 * count).reshape(-1, 4).tolist()
    return np.reshape(numbers, (-1, 3)).tolist(), faces, (along == 1, across == 1)


def _nemoh(lines: list[str]) -> _Mesh:
    rows, index = iter(_filled(lines)), {}
    points: list[list[float]] = []
    first, across = _whole(*next(rows, ("", 1)), 2)
    if first != 2:
        raise InputError(
            "this is not a mesh for Nemoh's solver, whose first line is '2 0' or '2 1'."
        )
    for row in rows:
        label, *point = _numbers(*row, 4)
        if label == 0:
            break
        index[label] = len(points)
        points.append(point)
    faces: _Faces = []
    for row in rows:
        if not any(corners := _whole(*row, 4)):
            return points, faces, (False, across == 1)
        faces.append([index.get(corner, -1) for corner in corners])
    raise InputError(f"it ends before the row of zeros that closes its panels. {_AGAIN}")


def _hams(lines: list[str]) -> _Mesh:
    rows = [row for row in _filled(lines) if re.match(r"\s*\d", row[0])]
    panels, nodes, along, across = _whole(*(rows or [("", 1)])[0], 4)
    if len(rows) != 1 + nodes + panels or min(nodes, panels) < 0:
        raise InputError(
            f"it announces {nodes} nodes and {panels} panels in {len(rows) - 1} rows. {_AGAIN}"
        )
    listed = [_numbers(*row, 4) for row in rows[1 : 1 + nodes]]
    index, faces = {label: i for i, (label, *_) in enumerate(listed)}, []
    for row in rows[1 + nodes :]:
        corners = _whole(*row, 2 + _whole(*row, 2)[1])[2:]
        faces.append([index.get(corner, -1) for corner in corners])
    return [point for _, *point in listed], faces, (along == 1, across == 1)


_READERS = {".obj": _obj, ".gdf": _wamit, ".dat": _nemoh, ".mar": _nemoh, ".pnl": _hams}
