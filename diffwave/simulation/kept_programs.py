"""Traced programs, kept on disk so that a later command need not trace them again.

JAX's own cache keeps what it has compiled, but finds it only by tracing. A program is kept here in
JAX's export format, under a digest of everything that its tracing could depend on: the structure of
its arguments, the versions of the libraries, and the files of diffwave itself. Only the `diffwave`
command does this, since a Python program may change what a run does in ways that no digest sees.
"""

import contextlib
import dataclasses
import functools
import hashlib
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import jaxlib
import numpy as np
from jax import export

from diffwave.atomic import replacing

KEEP_PROGRAMS = "DIFFWAVE_KEEP_PROGRAMS"
"""The environment variable that is 1 if programs are to be kept."""

_PLAIN = (bool, int, float, complex, str, bytes, type(None), np.generic)
_DIGEST_BYTES = hashlib.sha256().digest_size


class _Undescribed(Exception):
    """A part of the arguments has no description that holds from one process to the next."""


def _described(value: Any) -> Any:
    """All that tracing can see of a value, as nested lists with a faithful `repr`."""
    name = f"{type(value).__module__}.{type(value).__qualname__}"
    if isinstance(value, _PLAIN):
        return [name, repr(value)]
    if isinstance(value, type):
        return f"{value.__module__}.{value.__qualname__}"
    if isinstance(value, jax.tree_util.PyTreeDef):
        return _described((value.node_data(), value.children()))
    if isinstance(value, tuple | list):
        return [name, *map(_described, value)]
    if isinstance(value, dict):
        return [name, *map(_described, value.items())]
    if dataclasses.is_dataclass(value):
        return [name, *(_described(getattr(value, f.name)) for f in dataclasses.fields(value))]
    if name.startswith("equinox.") and not getattr(value, "__dict__", None):  # a bare mark
        return name
    raise _Undescribed(name)


@functools.cache
def _installation() -> str:
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    source = hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
    return repr((source, [each.__version__ for each in (jax, jaxlib, eqx, np)]))


def _folder(arguments: Any) -> Path | None:
    """Where the programs for arguments of this structure belong, if anywhere."""
    cache = jax.config.values["jax_compilation_cache_dir"]
    if os.environ.get(KEEP_PROGRAMS) != "1" or not cache or "://" in cache:
        return None
    leaves, structure = jax.tree.flatten(arguments)
    kinds = [str(jax.typeof(leaf)) if eqx.is_array(leaf) else leaf for leaf in leaves]
    settings = [
        jax.config.values[key] for key in ("jax_enable_x64", "jax_default_matmul_precision")
    ]
    try:
        text = repr(_described((structure, kinds, settings, jax.default_backend())))
    except _Undescribed:
        return None
    return Path(cache) / "traced" / hashlib.sha256((text + _installation()).encode()).hexdigest()


def _read(path: Path) -> export.Exported | None:
    """A program, unless it is missing or damaged."""
    try:
        content = path.read_bytes()
    except OSError:
        return None
    digest, program = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
    sound = hashlib.sha256(program).digest() == digest
    return export.deserialize(bytearray(program)) if sound else None


def _write(program: export.Exported, path: Path) -> None:
    content = bytes(program.serialize())
    with contextlib.suppress(OSError):  # A cache that cannot be written only costs time.
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as temporary:
            temporary.write_bytes(hashlib.sha256(content).digest() + content)


def kept_programs(
    arguments: Any, names: Sequence[str], trace: Callable[[], Sequence[export.Exported]]
) -> list[Callable[..., Any]] | None:
    """The programs that `trace` makes for such arguments, or None if they cannot be kept."""
    if (folder := _folder(arguments)) is None:
        return None
    programs = [program for name in names if (program := _read(folder / name)) is not None]
    if len(programs) < len(names):
        for name, program in zip(names, trace(), strict=True):
            _write(program, folder / name)
        # The compiled programs are found by their text, which a trip to the disk could change.
        programs = [program for name in names if (program := _read(folder / name)) is not None]
    return [jax.jit(program.call) for program in programs] if len(programs) == len(names) else None
