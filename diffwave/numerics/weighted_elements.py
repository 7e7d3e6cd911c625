"""A block-tridiagonal matrix whose blocks are weighted sums of a few constant matrices.

Only the weights change as the water moves. Products and derivatives then need the weights alone,
which are far fewer than the matrix's entries, and the entries are formed only to be eliminated.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Inexact

from diffwave.numerics import block_tridiagonal
from diffwave.numerics.arrays import Array, namespace
from diffwave.numerics.block_tridiagonal import Elements
from diffwave.numerics.stencils import crop, extend, neighbours


class WeightedElements(NamedTuple):
    """Between its nodes a and b, element e has the block Σ_t weights[a, b, t, e] matrices[t]."""

    weights: Inexact[Array, "2 2 term element"]
    matrices: Float[Array, "term n n"]

    def joined(self, other: "WeightedElements") -> "WeightedElements":
        """The sum of two matrices."""
        weights = jnp.concatenate([self.weights, other.weights], axis=2)
        matrices = [self.matrices, other.matrices]
        return WeightedElements(weights, namespace(matrices).concatenate(matrices))

    def part(self, first: int, last: int) -> "WeightedElements":
        """The elements between two nodes."""
        return self._replace(weights=crop(self.weights, first, self.weights.shape[3] - last, 3))

    def dense(self) -> Elements:
        """The matrix of each element."""
        n, matrices = self.matrices.shape[-1], self.matrices.astype(self.weights.dtype)
        return jnp.einsum("abte,tkl->eakbl", self.weights, matrices).reshape(-1, 2 * n, 2 * n)

    def _bands(self) -> tuple[Float[Array, "term node"], ...]:
        """The weights that link each node to the one before it, to itself, and to the next."""
        padded = extend(self.weights, axis=3)
        before, after = neighbours(padded, axis=3)
        return before[1, 0], before[1, 1] + after[0, 0], after[0, 1]

    def apply(self, x: Float[Array, "node n column"]) -> Float[Array, "node n column"]:
        """The matrix times x."""
        padded = extend(jnp.moveaxis(x, 0, -1), axis=2)
        shifted = (crop(padded, i, 2 - i, axis=2) for i in range(3))
        mixed = sum(w[:, None, None] * y[None] for w, y in zip(self._bands(), shifted, strict=True))
        terms, n, _ = self.matrices.shape
        rows = self.matrices.swapaxes(0, 1).reshape(n, terms * n)
        product = rows @ jnp.reshape(mixed, (terms * n, -1))
        return jnp.moveaxis(product.reshape(n, x.shape[2], len(x)), -1, 0)

    def pairings(self, x: Float[Array, "node n"]) -> Float[Array, "2 2 term element"]:
        """The derivative of xᵀAx by the weights."""
        images = jnp.tensordot(self.matrices, x.T, 1)
        own = neighbours((images * x.T[None]).sum(axis=1), axis=1)
        (first, second), (of_first, of_second) = neighbours(x.T, 1), neighbours(images, 2)
        forth, back = (of_second * first[None]).sum(axis=1), (of_first * second[None]).sum(axis=1)
        return jnp.stack([own[0], forth, back, own[1]]).reshape(self.weights.shape)

    def mirrored(self) -> "WeightedElements":
        """The matrix with its nodes in the opposite order."""
        return self._replace(weights=self.weights[::-1, ::-1, :, ::-1])

    def factor(
        self,
        pinned: Bool[Array, "every_node n"],
        span: slice = slice(None),
        taken: Float[Array, "2 n n"] | None = None,
    ) -> tuple[block_tridiagonal.Factors, Float[Array, "n n"]]:
        """Eliminate a span of the nodes, as `block_tridiagonal.eliminate` does.

        Args:
            taken: What the nodes beyond the span have taken off its first and its last pivot.
        """
        side_by_side, n, xp = block_tridiagonal.side_by_side, pinned.shape[1], namespace(pinned)
        matrices = side_by_side(self.matrices, self.matrices)
        identity = side_by_side(np.eye(n), np.zeros((n, n)))
        free = xp.concatenate([~pinned, xp.roll(~pinned, -1, axis=0)], axis=1)
        free = xp.pad(free, ((0, 0), (0, identity.shape[1] - 2 * n))).astype(float)[span]
        ends = np.zeros((len(free), 2))
        ends[0, 0] = ends[-1, 1] = 1.0
        fills = () if taken is None else side_by_side(taken, 0 * taken)

        def rows_at(node: tuple) -> Float[Array, "n width"]:
            own, link, columns, at_end = node
            rows = sum(
                jnp.where(identity.any(axis=0), own[t], link[t])[None] * matrix
                for t, matrix in enumerate(matrices)
            ) - sum(at_end[i] * fill for i, fill in enumerate(fills))
            return jnp.where(columns[:n, None] > 0, rows * columns[None], identity)

        _, own, link = self._bands()
        return block_tridiagonal.eliminate((own.T[span], link.T[span], free, ends), rows_at)

    def solve(
        self, pinned: Bool[np.ndarray, "node n"], load: Float[Array, "node n column"]
    ) -> Float[Array, "node n column"]:
        """The solution whose pinned unknowns are 0."""
        used = np.flatnonzero(~pinned.all(axis=0))
        if len(used) < pinned.shape[1]:
            fewer = self._replace(matrices=self.matrices[:, used[:, None], used])
            return jnp.zeros_like(load).at[:, used].set(fewer.solve(pinned[:, used], load[:, used]))
        factors, _ = self._replace(weights=jax.lax.stop_gradient(self.weights)).factor(pinned)
        free = ~pinned[..., None]
        return jax.lax.custom_linear_solve(
            lambda x: jnp.where(free, self.apply(free * x), x),
            free * load,
            lambda _, b: block_tridiagonal.substitute(factors, b),
            symmetric=True,
        )


def linearised(
    matrix_of: Callable[[Float[Array, " point"]], WeightedElements], at: Float[Array, " point"]
) -> tuple[WeightedElements, Callable[[Float[Array, " point"]], Float[Array, "2 2 term element"]]]:
    """A matrix that depends on some numbers, and the change of its weights for a change of them."""
    constant = []

    def weights_of(x: Float[Array, " point"]) -> Float[Array, "2 2 term element"]:
        weights, matrices = matrix_of(x)
        constant.append(matrices)
        return weights

    weights, derivative = jax.linearize(weights_of, at)
    return WeightedElements(weights, constant[0]), derivative
