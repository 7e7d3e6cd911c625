"""The designs to choose from, mapped onto a unit cube so that no scale or unit matters."""

import re
from collections.abc import Mapping
from typing import Any, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from diffwave.case import paths
from diffwave.case.case import Case
from diffwave.numerics.arrays import Array, Scalar, Values, namespace
from diffwave.schema import ANY, KeyProblem, Numbers, within

_DAMPERS = ("damping", "linear", "quadratic")
_ON_A_BOUND = 1e-6  # of the way between the bounds
_DECADES = 4  # below its upper bound, over which a parameter is searched by its logarithm
_HULL_KEYS = ("shape", "mass", "draft", "gravity_height", "gravity_offset", "x", "y")

_INDEX = re.compile(r"\*|-?[0-9]+(\+-?[0-9]+)*")
# Along each axis: one element, all of them (None), or several that share one value.
_Index: TypeAlias = tuple[int | tuple[int, ...] | None, ...]


class Parameter(eqx.Module):
    """The numbers under one path. Those with equal bounds are held."""

    low: Float[Array, "*shape"]
    high: Float[Array, "*shape"]
    path: str = eqx.field(static=True)
    root: str = eqx.field(static=True)  # the whole array that the path is part of
    index: _Index = eqx.field(static=True)
    free: tuple[int, ...] = eqx.field(static=True)
    logarithmic: bool = eqx.field(static=True)
    stretches: bool = eqx.field(static=True)  # Whether it is the width of a list of points.

    def _warp(self, value: Values) -> Values:
        if not self.logarithmic:
            return value
        return namespace(self, value).log(value + self.high / 10**_DECADES)

    def value(self, shares: Float[Array, " free"]) -> Values:
        """The numbers that lie these shares of the way between the bounds."""
        xp = namespace(self, shares)
        spread = np.eye(self.low.size)[:, list(self.free)] @ shares
        low, high = self._warp(self.low), self._warp(self.high)
        value = low + spread.reshape(self.low.shape) * (high - low)
        if self.logarithmic:
            value = xp.exp(value) - self.high / 10**_DECADES
        # Round-off must not carry a value past its bound, nor clipping take its gradient away.
        return value + _constant(xp.clip(value, self.low, self.high) - value)

    def shares(self, value: Values) -> Float[Array, " free"]:
        """The inverse of `value`, for the nearest numbers within the bounds."""
        ends = self.low, self.high, np.clip(value, self.low, self.high)
        low, high, inside = (np.ravel(self._warp(each))[list(self.free)] for each in ends)
        return (inside - low) / (high - low)

    def read(self, array: Float[Array, "..."]) -> Values:
        """This parameter's part of its whole array."""
        return np.ptp(array[:, 0]) if self.stretches else _part(array, self.index)

    def write(self, array: Float[Array, "*shape"], value: Values) -> Float[Array, "*shape"]:
        """The whole array with this parameter's part changed."""
        xp = namespace(array, value)
        if self.stretches:
            return array * xp.stack([value / xp.ptp(array[:, 0]), xp.ones(())])[None]
        if xp is not np:
            return jnp.asarray(array).at[_slices(self.index)].set(value)
        array = np.array(array)
        array[_slices(self.index)] = value
        return array


def _constant(value: Values) -> Values:
    return value if namespace(value) is np else jax.lax.stop_gradient(value)


def _slices(index: _Index) -> tuple[Any, ...]:
    return tuple(
        slice(None) if i is None else i if isinstance(i, int) else np.array(i) for i in index
    )


def _part(array: Float[Array, "..."], index: _Index) -> Values:
    """What an index names. Elements that share a value are read as their mean."""
    part = array[_slices(index)]
    return part.mean() if any(isinstance(i, tuple) for i in index) else part


class Space(eqx.Module):
    """All parameters. A design is a point of the unit cube, with one axis for each free number."""

    parameters: tuple[Parameter, ...]
    arrays: dict[str, Float[Array, "..."]]  # by root, as the case has them

    def values(self, design: Float[Array, " unknown"]) -> dict[str, Values]:
        """A design's values, by the paths that the user gave."""
        ends = np.cumsum([len(p.free) for p in self.parameters])
        return {
            p.path: p.value(design[end - len(p.free) : end])
            for p, end in zip(self.parameters, ends, strict=True)
        }

    def on_bounds(self, design: Float[Array, " unknown"]) -> dict[str, str]:
        """The paths that lie on a bound, and on which, in words."""
        found: dict[str, str] = {}
        ends = np.cumsum([len(p.free) for p in self.parameters])
        for p, shares in zip(self.parameters, np.split(design, ends[:-1]), strict=True):
            counts = {
                "lower": (shares < _ON_A_BOUND).sum(),
                "upper": (shares > 1 - _ON_A_BOUND).sum(),
            }
            words = [side if p.low.size == 1 else f"{n} {side}" for side, n in counts.items() if n]
            found |= {p.path: " and ".join(words)} if words else {}
        return found

    def changes(self, design: Float[Array, " unknown"]) -> dict[str, Float[Array, "..."]]:
        """A design, as `replace` takes it."""
        arrays, values = dict(self.arrays), self.values(design)
        for p in sorted(self.parameters, key=lambda p: p.stretches):
            arrays[p.root] = p.write(arrays[p.root], values[p.path])
        return arrays

    def start(self) -> Float[Array, " unknown"]:
        """The design nearest to the case as it was given."""
        return np.concatenate([p.shares(p.read(self.arrays[p.root])) for p in self.parameters])

    def in_arrays(self) -> Bool[Array, " unknown"]:
        """For each axis, whether it is an element of an array."""
        inside = [self.arrays[p.root].ndim > 0 and not p.stretches for p in self.parameters]
        return np.repeat(inside, [len(p.free) for p in self.parameters])

    def reshapes(self, body: str) -> bool:
        """Whether any parameter changes this body's hull, or how it floats."""
        keys = [root.split(".") for root in self.arrays]
        return any(k[:2] == ["bodies", body] and k[2] in _HULL_KEYS for k in keys)


def make_space(case: Case, parameters: Any) -> Space:
    """Check `{path: (low, high)}` against a case."""
    if not isinstance(parameters, Mapping) or not parameters:
        raise KeyProblem(
            "parameters",
            "name what may change, as in {'bodies.float.pto.heave.damping': (1e3, 1e6)}.",
        )
    made = [parameter_at(case, path, bounds) for path, bounds in parameters.items()]
    space = Space(tuple(p for p, _ in made), {p.root: array for p, array in made})
    taken = {root: np.zeros(array.shape, dtype=bool) for root, array in space.arrays.items()}
    for p in space.parameters:
        both = p.root.endswith(".mass") and p.root.removesuffix("mass") + "draft" in taken
        if both and not case.bodies[p.root.split(".")[1]].is_supported:
            raise KeyProblem(p.path, "the draft follows from the mass; vary one of the two.")
        if not p.stretches:
            if taken[p.root][_slices(p.index)].any():
                raise KeyProblem(p.path, "overlaps another parameter; give each number once.")
            taken[p.root][_slices(p.index)] = True
    if not any(p.free for p in space.parameters):
        raise KeyProblem("parameters", "all bounds are equal, so nothing can change; widen some.")
    return space


def parameter_at(case: Case, path: Any, bounds: Any) -> tuple[Parameter, Float[np.ndarray, "..."]]:
    """The parameter that a path names, and the whole array that it is part of."""
    root, index, stretches = _split(case, path)
    if paths.is_static(case, root) or root.endswith(".seed"):
        raise KeyProblem(
            path,
            "is a count, a choice or a setting of the grid, and has no gradient; loop over its "
            "values, optimising the rest for each.",
        )
    if root.startswith("run."):
        raise KeyProblem(path, "sets what is measured, not the design; take it out.")
    with within(path):
        bounds = bounds.tolist() if eqx.is_array(bounds) else bounds
        if not isinstance(bounds, tuple | list) or len(bounds) != 2:
            raise KeyProblem("", "give its bounds as (low, high).")
        shapes = ((), (None,), (None, None))
        low, high = (Numbers(ANY, shapes, "numbers as bounds")(bound) for bound in bounds)
    array = _present_value(case, root, (low.mean() + high.mean()) / 2)
    with within(path):
        try:
            shape = () if stretches else np.shape(_part(array, index))
        except IndexError:
            raise KeyProblem(
                "", f"no such part of an array of shape {array.shape}; indices count from 0."
            ) from None
        try:
            low, high = np.broadcast_to(low, shape).copy(), np.broadcast_to(high, shape).copy()
        except ValueError:
            raise KeyProblem("", f"give each bound as one number, or in shape {shape}.") from None
        if (low > high).any():
            raise KeyProblem("", "the low bound is above the high one; give (low, high).")
    damper = root.rpartition(".")[2] in _DAMPERS
    if (damper or stretches) and (low < 0).any():
        raise KeyProblem(path, "cannot be negative; raise the low bound.")
    logarithmic = not array.ndim and bool(high > 0 and (low > 0 or damper))
    free = tuple(np.flatnonzero(low < high).tolist())
    return Parameter(low, high, path, root, index, free, logarithmic, stretches), array


def _split(case: Case, path: Any) -> tuple[str, _Index, bool]:
    """The array that a path leads to, the indices into it, and whether it is a stretch of it."""
    paths.is_static(case, path)  # Refuses what is no path at all.
    keys = path.split(".")
    if len(keys) == 4 and keys[0] == "bodies" and keys[1] in case.bodies:
        size = "width" if case.domain.PER_METRE else "radius"
        if keys[2:] == ["shape", size] and hasattr(case.bodies[keys[1]].shape, "points"):
            return ".".join([*keys[:3], "points"]), (), True
    index: list[int | tuple[int, ...] | None] = []
    while len(keys) > 2 and _INDEX.fullmatch(keys[-1]):
        tied = None if (key := keys.pop()) == "*" else tuple(map(int, key.split("+")))
        index.insert(0, tied[0] if tied and len(tied) == 1 else tied)
    if sum(not isinstance(i, int) for i in index) > 1 and any(isinstance(i, tuple) for i in index):
        raise KeyProblem(path, "join indices with + along one axis only, and without a *.")
    return ".".join(keys), tuple(index), False


def _present_value(case: Case, root: str, otherwise: Scalar) -> Float[np.ndarray, "..."]:
    try:
        value = paths.get(case, root)
    except KeyProblem:
        # An optional key starts midway. A wrong one is refused again, with the nearest right one.
        value = paths.get(paths.replace(case, {root: otherwise}), root)
    if not eqx.is_inexact_array(value):
        raise KeyProblem(root, "is not a number; name one of the numbers inside it.")
    return np.asarray(value, dtype=float)
