"""Slices and margins of arrays, in a form that XLA compiles well on a CPU.

XLA fuses `jnp.pad` into its users as a branch on the index, which keeps their loop from being
vectorised; the reverse of every slice is such a pad; and a gather or scatter splits the time loop
into many kernels. Two linear primitives avoid all three. `_take` joins some static slices of an
array, `_place` lays them back among zeros, and each is the other's reverse. A third, `_across`,
takes means or differences of neighbours, so that their reverse needs one `_place` and not two.
"""

from collections.abc import Callable, Iterable
from typing import TypeAlias

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Float, Inexact, Shaped, UInt

from diffwave.numerics.arrays import Array, Values

_Spans = tuple[tuple[int, int], ...]
_Field: TypeAlias = Shaped[Array, "..."]
# Up to this many single entries are placed by masks. Each mask is a pass over the whole array, so
# more of them are copied instead.
_MOST_MASKS = 16


def opaque(position: int) -> UInt[Array, ""]:
    """A position that XLA cannot see to be constant, or it would turn a copy there into a pad."""
    return jax.lax.optimization_barrier(jnp.uint32(position))


def _take(x: _Field, *, spans: _Spans, size: int, axis: int) -> _Field:
    return jnp.concatenate([jax.lax.slice_in_dim(x, *span, axis=axis) for span in spans], axis)


def _place(x: _Field, *, spans: _Spans, size: int, axis: int) -> _Field:
    whole, used = jnp.zeros((*x.shape[:axis], size, *x.shape[axis + 1 :]), x.dtype), 0
    for start, stop in spans:
        part = jax.lax.slice_in_dim(x, used, used := used + stop - start, axis=axis)
        if stop - start == 1 and len(spans) <= _MOST_MASKS:
            # A single entry is placed by a mask. XLA would turn a copy into a masked load from far
            # outside the small array, which is a hundred times slower if that memory is not mapped.
            here = jax.lax.broadcasted_iota(jnp.int32, whole.shape, axis) == start
            whole = jnp.where(here, part, whole)
            continue
        whole = jax.lax.dynamic_update_slice_in_dim(whole, part, opaque(start), axis)
    return whole


def _across(x: _Field, *, rise: bool, axis: int) -> _Field:
    before, after = (jax.lax.slice_in_dim(x, a, b, axis=axis) for a, b in ((0, -1), (1, None)))
    return after - before if rise else 0.5 * (before + after)


def _across_reversed(x: _Field, *, rise: bool, axis: int) -> _Field:
    return _across_p.bind(extend(-x if rise else x, axis=axis), rise=rise, axis=axis)


def _define(
    primitive: Primitive,
    function: Callable[..., _Field],
    reverse: Callable[..., _Field],
    length: Callable[..., int],
) -> None:
    def result(x: jax.core.ShapedArray, *, axis: int, **options: object) -> jax.core.ShapedArray:
        shape = (*x.shape[:axis], length(x.shape[axis], **options), *x.shape[axis + 1 :])
        return jax.core.ShapedArray(shape, x.dtype)

    def batched(args: tuple, dims: tuple, *, axis: int, **options: object) -> tuple[_Field, int]:
        return primitive.bind(args[0], axis=axis + (dims[0] <= axis), **options), dims[0]

    def transposed(
        cotangent: _Field | ad.Zero, _: object, **options: object
    ) -> list[_Field | None]:
        return [None if isinstance(cotangent, ad.Zero) else reverse(cotangent, **options)]

    primitive.def_impl(function)
    primitive.def_abstract_eval(result)
    mlir.register_lowering(primitive, mlir.lower_fun(function, multiple_results=False))
    ad.deflinear2(primitive, transposed)
    batching.primitive_batchers[primitive] = batched


_take_p, _place_p, _across_p = (Primitive(f"diffwave_{n}") for n in ("take", "place", "across"))
_define(_take_p, _take, _place_p.bind, lambda _, spans, size: sum(b - a for a, b in spans))
_define(_place_p, _place, _take_p.bind, lambda _, spans, size: size)
_define(_across_p, _across, _across_reversed, lambda length, rise: length - 1)


def crop(x: _Field, before: int = 1, after: int = 1, axis: int = 0) -> _Field:
    """The array without its first and last few entries along an axis."""
    size = x.shape[axis]
    return _take_p.bind(jnp.asarray(x), spans=((before, size - after),), size=size, axis=axis)


def extend(x: _Field, before: int = 1, after: int = 1, axis: int = 0) -> _Field:
    """The array with zeros before and after it along an axis."""
    stop = before + x.shape[axis]
    return _place_p.bind(jnp.asarray(x), spans=((before, stop),), size=stop + after, axis=axis)


def stored(x: Inexact[Array, "*shape"]) -> Inexact[Array, "*shape"]:
    """The same array, computed once. XLA would otherwise compute it again for each user."""
    return crop(extend(x.ravel(), 0, 1), 0, 1).reshape(x.shape)


def _singles(indices: Iterable[int], size: int) -> _Spans:
    return tuple((i % size, i % size + 1) for i in indices)


def pick(x: Shaped[Array, " entry"], indices: Iterable[int]) -> Shaped[Array, " picked"]:
    """The entries of a vector at a few distinct places."""
    spans = _singles(indices, len(x))
    return _take_p.bind(jnp.asarray(x), spans=spans, size=len(x), axis=0) if spans else x[:0]


def spread(
    values: Shaped[Array, " placed"], indices: Iterable[int], size: int
) -> Shaped[Array, " entry"]:
    """A vector of zeros, but for some values at distinct places."""
    spans = _singles(indices, size)
    return _place_p.bind(values, spans=spans, size=size, axis=0) if spans else jnp.zeros(size)


def neighbours(x: _Field, axis: int = 0) -> tuple[_Field, _Field]:
    """The first and the second of each pair of neighbours along an axis."""
    return crop(x, 0, 1, axis), crop(x, 1, 0, axis)


def difference(x: _Field, axis: int = 0) -> _Field:
    """Each entry less the one before it, along an axis."""
    return _across_p.bind(jnp.asarray(x), rise=True, axis=axis)


def mean(x: _Field, axis: int = 0) -> _Field:
    """The mean of each pair of neighbours along an axis."""
    return _across_p.bind(jnp.asarray(x), rise=False, axis=axis)


def at_least(x: Values, floor: Values) -> Float[Array, "..."]:
    """The greater of two. Unlike `jnp.maximum`, it and its gradient are one instruction each."""
    return jnp.where(x > floor, x, jax.lax.stop_gradient(floor))
