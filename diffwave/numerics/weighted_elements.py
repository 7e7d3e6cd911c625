"""A block-tridiagonal matrix whose blocks are weighted sums of a few constant matrices.

Only the weights change as the water moves. Products and derivatives then need the weights alone,
which are far fewer than the matrix's entries, and the entries are formed only to be eliminated.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Inexact

from diffwave.numerics import block_tridiagonal
from diffwave.numerics.arrays import Array
from diffwave.numerics.block_tridiagonal import Elements
from diffwave.numerics.stencils import crop, extend, neighbours


class WeightedElements(NamedTuple):
    """Between its nodes a and b, element e has the block Σ_t weights[a, b, t, e] matrices[t]."""

    weights: Inexact[Array, "2 2 term element"]
    matrices: Float[np.ndarray, "term n n"]

    def joined(self, other: "WeightedElements") -> "WeightedElements":
        """The sum of two matrices."""
        weights = jnp.concatenate([self.weights, other.weights], axis=2)
        return WeightedElements(weights, np.concatenate([self.matrices, other.matrices]))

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

    def _factor(self, pinned: Bool[np.ndarray, "node n"]) -> block_tridiagonal.Factors:
        side_by_side, n = block_tridiagonal.side_by_side, pinned.shape[1]
        matrices = side_by_side(self.matrices, self.matrices)
        identity = side_by_side(np.eye(n), np.zeros((n, n)))
        on_diagonal, free = identity.any(axis=0), np.zeros((len(pinned), identity.shape[1]))
        free[:, :n], free[:-1, n : 2 * n] = ~pinned, ~pinned[1:]

        def rows_at(node: tuple) -> Float[Array, "n width"]:
            own, link, columns = node
            rows = sum(
                jnp.where(on_diagonal, own[t], link[t])[None] * matrix
                for t, matrix in enumerate(matrices)
            )
            return jnp.where(columns[:n, None] > 0, rows * columns[None], identity)

        _, own, link = self._bands()
        return block_tridiagonal.eliminate((own.T, link.T, free), rows_at)[0]

    def solve(
        self, pinned: Bool[np.ndarray, "node n"], load: Float[Array, "node n column"]
    ) -> Float[Array, "node n column"]:
        """The solution whose pinned unknowns are 0."""
        used = np.flatnonzero(~pinned.all(axis=0))
        if len(used) < pinned.shape[1]:
            fewer = self._replace(matrices=self.matrices[:, used[:, None], used])
            return jnp.zeros_like(load).at[:, used].set(fewer.solve(pinned[:, used], load[:, used]))
        factors = self._replace(weights=jax.lax.stop_gradient(self.weights))._factor(pinned)
        free = ~pinned[..., None]
        return jax.lax.custom_linear_solve(
            lambda x: jnp.where(free, self.apply(free * x), x),
            free * load,
            lambda _, b: block_tridiagonal.substitute(factors, b),
            symmetric=True,
        )
