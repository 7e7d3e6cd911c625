"""The types of arrays, and small helpers for them.

Geometry is written once for NumPy and JAX. Plain numbers take NumPy, so that loading and checking
a case compiles nothing; traced numbers take JAX, so that the same code is differentiable.
"""

import functools
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Inexact, Int, Num

Array: TypeAlias = jax.Array | np.ndarray
"""A JAX array, a tracer or a NumPy array. Annotations give its kind and shape, as in
`Float[Array, "body dof"]`; a name stands for one length throughout a call."""

# These may each be a JAX array, a NumPy array or a plain number. mypy tries every pairing of a
# union's members in a formula, which would take it hours, so they are checked at run time alone.
if TYPE_CHECKING:
    Scalar: TypeAlias = Any
    Values: TypeAlias = Any
    Numeric: TypeAlias = Any
    Evaluated: TypeAlias = Any
    Tick: TypeAlias = Any
    Flag: TypeAlias = Any
else:
    Scalar = Float[Array, ""] | np.floating | np.integer | float | int
    """One real number."""

    Values = Float[Array, "..."] | Scalar
    """Real numbers of any shape, for a function that works on each by itself."""

    Numeric = Num[Array, "..."] | Scalar | complex
    """Like `Values`, but they may also be complex, or an array of whole numbers."""

    Evaluated = Numeric
    """What such a function returns: an array shaped like its arguments, or one number."""

    Tick = Int[Array, ""] | np.integer | int
    """A time in half steps: 2n is the start of step n, and 2n + 1 its middle."""

    Flag = Bool[Array, ""] | np.bool_ | bool
    """One truth value, which may be traced."""

_Function = TypeVar("_Function", bound=Callable[..., Any])


def is_traced(*trees: Any) -> bool:
    """Whether any leaf is being traced by `jit`, `grad` or `vmap`."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def is_batched(tree: Any) -> bool:
    """Whether `vmap` is mapping over any leaf. One outside the nearest `jit` cannot be seen."""
    seen = []
    probe = jax.custom_batching.custom_vmap(lambda *_: jnp.zeros(()))

    @probe.def_vmap
    def _(*_: Any) -> tuple[jax.Array, bool]:
        seen.append(True)
        return jnp.zeros(()), False

    if tracers := [leaf for leaf in jax.tree.leaves(tree) if isinstance(leaf, jax.core.Tracer)]:
        probe(*jax.lax.stop_gradient(tracers))
    return bool(seen)


def namespace(*trees: Any) -> Any:
    """`jax.numpy` if any leaf belongs to JAX, and NumPy otherwise."""
    return jnp if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(trees)) else np


def traced_once(function: _Function) -> _Function:
    """A function of arrays that JAX traces and differentiates once, however often it is called.

    NumPy's arrays still go straight to it.
    """
    compiled = jax.jit(function)

    @functools.wraps(function)
    def either(*arrays: Any, **named: Any) -> Any:
        return (compiled if is_traced(arrays, named) else function)(*arrays, **named)

    return cast(_Function, either)


def without_gradient(tree: Any) -> Any:
    """A tree whose arrays no derivative passes through. Its other leaves may be anything."""
    return jax.tree.map(lambda x: jax.lax.stop_gradient(x) if isinstance(x, jax.Array) else x, tree)


def iterate(update: Callable[[Any], Any], value: Any, times: int, xp: Any) -> Any:
    """Apply `update` a fixed number of times, as one loop under JAX. No gradient flows out."""
    if xp is np:
        for _ in range(times):
            before, value = value, update(value)
            if all(map(np.array_equal, jax.tree.leaves(before), jax.tree.leaves(value))):
                break  # Further updates would change nothing.
        return value
    value = jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype=float), value)
    return jax.lax.stop_gradient(jax.lax.fori_loop(0, times, lambda _, x: update(x), value))


def absolute(x: Numeric) -> Evaluated:
    """`abs`, whose result mypy cannot infer for an array that may be either NumPy's or JAX's."""
    return cast(Evaluated, abs(x))


def total(terms: Iterable[Numeric]) -> Evaluated:
    """`sum`, which mypy would otherwise allow to be the integer 0."""
    return sum(terms)


def combine(
    rows: Float[Array, " row ..."], weights: Float[Array, " weight"]
) -> Float[Array, "*rest"]:
    """The weighted sum of the first rows, as a plain sum that XLA can fuse with what follows."""
    return sum((weight * rows[i] for i, weight in enumerate(weights)), jnp.zeros(rows.shape[1:]))


def safe_sqrt(x: Values) -> Float[Array, "..."]:
    """The square root, with value and gradient 0 where x <= 0."""
    xp = namespace(x)
    return xp.where(x > 0, xp.sqrt(xp.where(x > 0, x, 1.0)), 0.0)


def safe_divide(x: Numeric, y: Numeric) -> Inexact[Array, "..."]:
    """x / y, with value and gradient 0 where y is 0."""
    xp = namespace(x, y)
    return xp.where(y != 0, x / xp.where(y != 0, y, 1.0), 0.0)


def smoothstep(x: Values) -> Evaluated:
    """Rises from 0 at x = 0 to 1 at x = 1, with two continuous derivatives."""
    s = namespace(x).clip(x, 0.0, 1.0)
    return s**3 * (10 - 15 * s + 6 * s**2)


def midpoints(x: Num[Array, " point *rest"]) -> Inexact[Array, " point-1 *rest"]:
    """The means of neighbours along the first axis."""
    return 0.5 * (x[1:] + x[:-1])


def gauss(n: int) -> tuple[Float[np.ndarray, " point"], Float[np.ndarray, " point"]]:
    """Gauss–Legendre points and weights on [0, 1]."""
    points, weights = np.polynomial.legendre.leggauss(n)
    return (points + 1) / 2, weights / 2


def bilinear(table: Float[Array, "row column"], u: Values, v: Values) -> Evaluated:
    """Interpolate a table whose rows span u, and whose columns span v, evenly from 0 to 1.

    Beyond its edges the table keeps the values that it has there.
    """
    xp, corners = namespace(table, u, v), []
    for share, count in zip((u, v), table.shape, strict=True):
        place = xp.clip(share, 0.0, 1.0) * (count - 1)
        first = xp.minimum(place.astype(int), count - 2)
        corners.append([(first, 1 - (place - first)), (first + 1, place - first)])
    terms: list[Any] = [
        xp.asarray(table)[i, j] * a * b for i, a in corners[0] for j, b in corners[1]
    ]
    return cast(Evaluated, sum(terms))


def interval_means(
    points: Float[Array, "point 2"], edges: Float[Array, " edge"]
) -> Float[Array, " edge-1"]:
    """Means between consecutive `edges` of the piecewise linear curve through `points`.

    The curve is level beyond its ends, and a repeated x is a jump. Means, unlike samples, change
    smoothly as the edges cross a kink.
    """
    xp = namespace(points, edges)
    x, y = points[:, 0], points[:, 1]
    dx = xp.diff(x)
    area = xp.concatenate([xp.zeros(1), xp.cumsum(dx * midpoints(y))])
    slope = xp.concatenate([safe_divide(xp.diff(y), dx), xp.zeros(1)])
    i = xp.clip(xp.searchsorted(x, edges, side="right") - 1, 0, len(x) - 1)
    run = edges - x[i]
    integral = area[i] + run * (y[i] + 0.5 * xp.where(run > 0, run, 0.0) * slope[i])
    return xp.diff(integral) / xp.diff(edges)
