"""A block-tridiagonal system cut down to a window of its nodes.

The nodes before and after the window are its two tails. Each is eliminated from its far end, which
leaves only a change to the pivot and the load of the window's nearest node. Whatever changes inside
the window then costs nothing outside it.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Bool, Float

from diffwave.numerics import block_tridiagonal
from diffwave.numerics.arrays import Array
from diffwave.numerics.block_tridiagonal import Factors
from diffwave.numerics.stencils import crop, extend
from diffwave.numerics.weighted_elements import WeightedElements

_Reduced = list[Float[Array, "_ 1 n"] | None]
_DIRECTIONS = (1, -1)  # in which the nodes of each tail run towards the window


class Tails(NamedTuple):
    """The two tails, eliminated."""

    factors: tuple[Factors | None, Factors | None]  # None for a tail with no nodes
    taken: Float[Array, "2 n n"]  # off the window's first and last pivot

    @property
    def lengths(self) -> tuple[int, int]:
        """The nodes before the window, and after it."""
        before, after = (0 if factors is None else len(factors) for factors in self.factors)
        return before, after

    def reduce(self, load: Float[Array, "node n"]) -> tuple[Float[Array, "inner n"], _Reduced]:
        """The load on the window with what the tails pass on, and their own part of the solve."""
        inner, reduced = crop(load, *self.lengths), []
        for factors, direction in zip(self.factors, _DIRECTIONS, strict=True):
            own = None
            if factors is not None:
                tail = load[::direction][: len(factors), None]
                own, passed = block_tridiagonal.reduce_load(factors, tail)
                inner -= extend(passed, *(0, len(inner) - 1)[::direction])
            reduced.append(own)
        return inner, reduced

    def expand(self, inner: Float[Array, "inner n"], reduced: _Reduced) -> Float[Array, "node n"]:
        """The solution at every node, given that in the window."""
        before, after = (
            inner[:0]
            if factors is None or own is None
            else block_tridiagonal.substitute_back(factors, own, inner[::step][:1])[::step, 0]
            for factors, own, step in zip(self.factors, reduced, _DIRECTIONS, strict=True)
        )
        return jnp.concatenate([before, inner, after])


def condense_tails(
    matrix: WeightedElements, pinned: Bool[Array, "node n"], lengths: tuple[int, int]
) -> Tails:
    """Eliminate so many nodes from each end."""
    nothing = None, jnp.zeros(2 * pinned.shape[1:])
    before, after = (
        chain.factor(pinned[::direction], slice(length)) if length else nothing
        for chain, direction, length in zip(
            (matrix, matrix.mirrored()), _DIRECTIONS, lengths, strict=True
        )
    )
    return Tails((before[0], after[0]), jnp.stack([before[1], after[1]]))
