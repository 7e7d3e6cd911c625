"""Hulls from STL files, binary or text."""

import re

import numpy as np
from jaxtyping import Float

from diffwave.errors import InputError
from diffwave.io.source import FilePath, decode, naming, read_bytes

MAX_TRIANGLES = 200_000
FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])
_HEADER = 84
_LONGEST_FACET = 600  # bytes of text; with 17 digits to each number, a facet takes about 400
_FARTHEST = 1e15  # more than the size of the Earth in micrometres
_COARSER = "Export it more coarsely: detail smaller than a cell has no effect."
_LAYOUT = ["facet", "outer", "vertex", "vertex", "vertex", "endloop", "endfacet"]


def read_stl(path: FilePath) -> Float[np.ndarray, "triangle 3 3"]:
    """The triangles of an STL file as (triangle, corner, xyz), for a shape of kind "stl".

    STL has no units. Give the shape a `scale` of 0.001 if the file is in millimetres.
    """
    with naming(path):
        content = read_bytes(path, _check_size)
        count = int.from_bytes(content[_HEADER - 4 : _HEADER], "little")
        # A binary file may begin with "solid" too, so its length decides.
        spare = len(content) - _HEADER - count * FACET.itemsize
        if count and 0 <= spare < FACET.itemsize:
            check_count(count)
            with np.errstate(invalid="ignore"):
                triangles = np.frombuffer(content, FACET, count, _HEADER)["corners"].astype(float)
        else:
            triangles = _from_text(content)
        check_corners(triangles)
    return triangles


def check_corners(corners: Float[np.ndarray, "*corner 3"]) -> None:
    """Raise if a coordinate cannot be a hull's, in any unit."""
    if not np.isfinite(corners).all():
        raise InputError("a corner is not a finite number. Export the file again.")
    if (farthest := abs(corners).max()) > _FARTHEST:
        raise InputError(
            f"a corner lies {farthest:.3g} from the origin, which no hull does. Export it again."
        )


def _check_size(size: int) -> None:
    if size > MAX_TRIANGLES * _LONGEST_FACET:
        raise InputError(
            f"over {MAX_TRIANGLES * _LONGEST_FACET / 1e6:.0f} MB is more than the limit of "
            f"{MAX_TRIANGLES:,} triangles can fill. {_COARSER}"
        )


def check_count(count: int) -> None:
    """Raise if a hull has too many triangles."""
    if count > MAX_TRIANGLES:
        raise InputError(f"{count:,} triangles is over the limit of {MAX_TRIANGLES:,}. {_COARSER}")


def _from_text(content: bytes) -> Float[np.ndarray, "triangle 3 3"]:
    # Counted first, since parsing takes many times the file's size. UTF-16 has zeros between.
    check_count(content.replace(b"\0", b"").lower().count(b"endfacet"))
    damaged = "this is not a whole STL file, binary or text. Export it again."
    try:
        text = "\n".join(decode(content)[0]).lower()
    except InputError:
        raise InputError(damaged) from None
    body = re.sub(r"^[ \t]*(end)?solid\b.*", "", text, flags=re.M)
    words = re.findall(rf"\b(?:{'|'.join(_LAYOUT)})\b", body)
    if not words or words != _LAYOUT * (len(words) // len(_LAYOUT)) or "endsolid" not in text:
        raise InputError(damaged)
    rows = re.finditer(r"\bvertex" + r"\s+([^\s_]+)" * 3 + r"\s+(?=vertex|endloop)", body)
    try:
        cells = (float(cell.replace(",", ".")) for row in rows for cell in row.groups())
        return np.fromiter(cells, float).reshape((len(words) // len(_LAYOUT), 3, 3))
    except ValueError:
        raise InputError("a vertex does not have three numbers. Export the file again.") from None
