"""Process-wide settings, changed only when the user asks."""

import functools
import os
import time
import warnings
from pathlib import Path
from typing import Literal

import jax

from diffwave import limits
from diffwave.errors import InputError, ValidityWarning

# On a CPU, the first option compiles a whole time loop into one kernel, which runs several times
# faster, the second halves the time that compiling takes, and without the third, sampling gauges
# slows a shallow-water run twofold. XLA ignores backend options that it does not know, as JAX
# 0.12 does the second.
_EXTRA_OPTIONS = "--xla_backend_extra_options="
_FUSED_LOOPS = "xla_cpu_small_while_loop_byte_threshold"
_CPU_OPTIONS = (
    f"{_FUSED_LOOPS}=100000000000,xla_cpu_disable_new_fusion_emitters=1,"
    "xla_cpu_disable_loop_unrolling=1"
)
# This library's kernels are for large arrays, and cost several times more on our small ones.
# XLA aborts on a flag that it does not know, so it is passed only to the versions that have it.
_NO_YNNPACK = "--xla_cpu_experimental_ynn_fusion_type="

_COMPILED = "/jax/core/compile/backend_compile_duration"  # JAX's event for each new program
_CROWDED = 0.8  # of the limit on memory maps, which leaves room for some ten more cases
_BETWEEN_COUNTS = 2.0  # seconds at least, since counting the maps may take a hundredth of that

_float32_chosen = False
_next_count = 0.0


def configure(
    *,
    precision: Literal["float64", "float32"] = "float64",
    cache: bool | str | os.PathLike[str] = True,
) -> None:
    """Set JAX up for diffwave. Call it once, before the first array is made.

    Args:
        precision: "float32" suits accelerators, at a cost in accuracy.
        cache: Where compiled programs are kept between runs. True takes JAX's own setting if
            there is one and the user's cache folder if not; False keeps none.
    """
    global _float32_chosen
    if precision not in ("float64", "float32"):
        raise InputError(f"precision: {precision!r} is not offered; use 'float64' or 'float32'.")
    _float32_chosen = precision == "float32"
    if jax.dtypes.canonicalize_dtype(float) != precision:
        jax.clear_caches()  # Traced programs pin NumPy constants to the precision of their time.
    jax.config.update("jax_enable_x64", not _float32_chosen)
    if _float32_chosen:  # Accelerators would otherwise multiply matrices with 10 bits or fewer.
        jax.config.update("jax_default_matmul_precision", "highest")

    flags = os.environ.get("XLA_FLAGS", "")
    if _FUSED_LOOPS not in flags:
        option = _EXTRA_OPTIONS + _CPU_OPTIONS
        shared = flags.replace(_EXTRA_OPTIONS, f"{option},")
        os.environ["XLA_FLAGS"] = shared if _EXTRA_OPTIONS in flags else f"{flags} {option}".strip()

    if jax.__version_info__[:2] == (0, 10) and _NO_YNNPACK not in flags:
        os.environ["XLA_FLAGS"] += f" {_NO_YNNPACK}"

    if cache is True:
        home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        cache = jax.config.values["jax_compilation_cache_dir"] or home / "diffwave"
    if cache is not False:
        jax.config.update("jax_compilation_cache_dir", os.fspath(cache))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
    _watch_programs()


@functools.cache
def _watch_programs() -> None:
    jax.monitoring.register_event_duration_secs_listener(_warn_of_too_many_programs)


def _warn_of_too_many_programs(event: str, duration_secs: float, **_: str | int) -> None:
    global _next_count
    if event != _COMPILED or time.monotonic() < _next_count:
        return
    _next_count = time.monotonic() + _BETWEEN_COUNTS
    if limits.mapped_share() > _CROWDED:
        warnings.warn(
            "This process holds nearly as many compiled programs as the system allows, and will "
            "be aborted at the limit. Call jax.clear_caches() between cases to let them go.",
            RuntimeWarning,
            stacklevel=1,
        )


def warn_of_single_precision() -> None:
    """Warn when JAX's default of float32 is in force without having been chosen."""
    if jax.dtypes.canonicalize_dtype(float) != "float64" and not _float32_chosen:
        warnings.warn(
            "JAX is computing in float32. Call diffwave.configure() first for float64, or "
            "diffwave.configure(precision='float32') to choose it.",
            ValidityWarning,
            stacklevel=3,
        )
