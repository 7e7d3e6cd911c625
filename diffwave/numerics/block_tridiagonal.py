"""Symmetric block-tridiagonal systems, given as a chain of two-node elements.

Each node has n unknowns. Each element is a matrix over the 2n unknowns of two neighbouring nodes,
as in the finite element method. A right-hand side is called a load, and has a column for each
problem to be solved. A pinned unknown is one whose value is given (a Dirichlet condition).
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Inexact, Int, Integer, Num, Shaped

from diffwave.numerics.arrays import Array, namespace, total
from diffwave.numerics.stencils import opaque

Elements: TypeAlias = Inexact[Array, "element two_n two_n"]
_Rows: TypeAlias = Inexact[Array, "n width"]
_AtNode: TypeAlias = Inexact[Array, "column n"]

# These sizes affect only speed. Written-out arithmetic saves a library call but lengthens the
# compiled code; a dense inverse takes one product, whose cost grows as the square of its size.
_LIBRARY_COLUMNS = 4  # columns from which a product is left to the library
_WRITTEN_ROWS = 20  # rows up to which a weighted sum of them is written out
_VECTOR = 4  # numbers that a processor takes at once
_INLINE_UNKNOWNS = 4  # unknowns up to which elimination is written out
_DENSE = 200  # unknowns up to which a chain is inverted whole
# Nodes in each piece of a longer chain. Longer pieces cost more, but leave fewer joints to solve.
_PIECE_SMALL_BLOCKS = 16  # for one unknown wanted at each node, of at most two
_PIECE_LARGE_BLOCKS = 32  # for one of more than two
_PIECE_OF_JOINTS = 4  # for several, as in the chain of joints


def product(
    a: Inexact[Array, "... row inner"], b: Inexact[Array, "... inner column"]
) -> Inexact[Array, "... row column"]:
    """a @ b for small blocks, written out so that XLA fuses it into the surrounding loop."""
    return (
        (a[..., :, :, None] * b[..., None, :, :]).sum(axis=-2)
        if b.shape[-1] < _LIBRARY_COLUMNS
        else a @ b
    )


def apply(
    elements: Elements, x: Inexact[Array, "element+1 n column"]
) -> Inexact[Array, "element+1 n column"]:
    """The matrix times x."""
    n = x.shape[1]
    ends = product(elements, jnp.concatenate([x[:-1], x[1:]], axis=1))
    return jnp.pad(ends[:, :n], ((0, 1), (0, 0), (0, 0))) + jnp.pad(
        ends[:, n:], ((1, 0), (0, 0), (0, 0))
    )


def pin(elements: Elements, pinned: Bool[Array, "element+1 n"]) -> Elements:
    """Decouple the pinned unknowns: their rows and columns become those of the identity."""
    free = 1 - jnp.concatenate([pinned[:-1], pinned[1:]], axis=1).astype(elements.dtype)
    identity = jnp.eye(free.shape[1], dtype=elements.dtype)[None]
    return elements * free[:, :, None] * free[:, None, :] + identity * (1 - free)[:, None, :]


Factors: TypeAlias = Inexact[Array, "node n width"]
"""A matrix after block elimination from the first node on. At each node, the first n columns are
the inverse of the pivot block, and the next n are that inverse times the link to the next node."""


def assemble(
    elements: Elements,
) -> tuple[Inexact[Array, "element+1 n n"], Inexact[Array, "element+1 n n"]]:
    """The blocks on the diagonal, and those that link each node to the next."""
    n = elements.shape[1] // 2
    after, before = ((0, 1), (0, 0), (0, 0)), ((1, 0), (0, 0), (0, 0))
    diagonal = jnp.pad(elements[:, :n, :n], after) + jnp.pad(elements[:, n:, n:], before)
    return diagonal, jnp.pad(elements[:, :n, n:], after)


def factor(
    diagonal: Inexact[Array, "node n n"],
    links: Inexact[Array, "node n n"] | Inexact[Array, "node n"],
) -> Factors:
    """Eliminate one node at a time. The last link is 0.

    Links may be given as their diagonals, as they are between the rows of a grid in two dimensions.
    Those pivots are large and may be indefinite, so LAPACK inverts them.
    """
    if links.ndim == 3:
        return eliminate(side_by_side(diagonal, links))[0]

    def by_library(fill: Inexact[Array, "n n"], blocks: tuple) -> tuple:
        pivot, link = blocks
        inverse = jnp.linalg.inv(pivot - fill)
        gain = inverse * link[None]
        return link[:, None] * gain, jnp.concatenate([inverse, gain], axis=1)

    return jax.lax.scan(by_library, jnp.zeros_like(diagonal[0]), (diagonal, links))[1]


def side_by_side(
    diagonal: Inexact[Array, "*node n n"], link: Inexact[Array, "*node n n"]
) -> Inexact[Array, "*node n width"]:
    """A node's rows of the matrix, from its diagonal on, filled up to a whole number of vectors."""
    xp, n = namespace(diagonal, link), diagonal.shape[-1]
    filler = xp.zeros((*link.shape[:-1], -2 * n % _VECTOR), dtype=link.dtype)
    return xp.concatenate([diagonal, link, filler], axis=-1)


def eliminate(
    nodes: Any, rows_at: Callable[[Any], _Rows] = lambda rows: rows
) -> tuple[Factors, Inexact[Array, "n n"]]:
    """The factors, and what the last node's link takes off the pivot of the node after it.

    `nodes` holds each node's rows, as `side_by_side` lays them. Or `rows_at` makes those from the
    node's part of `nodes`, so that they never leave the processor's cache.
    """

    def made(index: Integer[Array, ""] | int) -> _Rows:
        return rows_at(jax.tree.map(lambda x: _entry(x, index), nodes))

    def at_node(carry: tuple[_Rows, _Rows], following: Integer[Array, ""]) -> tuple:
        rows, fill = carry  # Carried, the rows are made once and not again for each use.
        swept = _swept(rows - fill)
        taken = _rows_combined(rows[:, n : 2 * n].T, swept[:, n : 2 * n])
        fill = jax.lax.dynamic_update_slice_in_dim(fill, taken, opaque(0), 1)
        return (made(following), fill), swept

    first, count = made(0), len(jax.tree.leaves(nodes)[0])
    n, following = len(first), np.minimum(np.arange(1, count + 1, dtype=np.uint32), count - 1)
    factors: Factors
    (_, fill), factors = jax.lax.scan(at_node, (first, jnp.zeros_like(first)), following)
    return factors, fill[:, :n]


def _entry(
    x: Shaped[Array, "..."], index: Integer[Array, ""] | int, axis: int = 0
) -> Shaped[Array, "..."]:
    return jax.lax.dynamic_index_in_dim(x, index, axis, keepdims=False)


@jax.jit
def _swept(rows: Inexact[Array, "n width"]) -> Inexact[Array, "n width"]:
    """[A⁻¹, A⁻¹B] from [A, B], by Gauss–Jordan sweeps without pivoting.

    Each sweep is handed its row and its column, which lets XLA update the rest in place.
    """
    n, width = rows.shape
    columns = np.arange(width, dtype=np.uint32)

    def pivot(k: Integer[Array, ""], a: Inexact[Array, "n width"]) -> tuple:
        row = _entry(a, k)
        return a, jnp.where(columns == k, 1.0, row) * (1 / _entry(row, k)), _entry(a, k, axis=1)

    def sweep(k: Integer[Array, ""], carry: tuple) -> tuple:
        a, row, column = carry
        a = jnp.where((columns == k)[None], 0.0, a) - column[:, None] * row[None]
        return pivot(k + 1, jax.lax.dynamic_update_index_in_dim(a, row, k, 0))

    return jax.lax.fori_loop(jnp.uint32(0), jnp.uint32(n), sweep, pivot(jnp.uint32(0), rows))[0]


@jax.jit
def _rows_combined(
    weights: Inexact[Array, "result row"], rows: Inexact[Array, "row width"]
) -> Inexact[Array, "result width"]:
    """weights @ rows. XLA vectorises a written-out sum of rows, but not a reduction."""
    if len(rows) > _WRITTEN_ROWS:
        return weights @ rows
    return total(weights[:, k, None] * rows[None, k] for k in range(len(rows)))


def invert(block: Inexact[Array, "n n"]) -> Inexact[Array, "n n"]:
    """The inverse of a small block that needs no pivoting, by Gauss–Jordan sweeps.

    A call to LAPACK would cost more than the arithmetic, and would split the compiled loop.
    """
    n = len(block)
    if n == 0:
        return block
    units = jnp.eye(n, dtype=block.dtype)

    def sweep(k: Int[Array, ""] | int, a: Inexact[Array, "n n"]) -> Inexact[Array, "n n"]:
        row, other = a[k], 1 - units[k]
        row = (row * other + units[k]) / row[k]
        return a * other[:, None] * other[None] - (a[:, k] * other - units[k])[:, None] * row[None]

    return jax.lax.fori_loop(0, n, sweep, block)


@jax.jit
def reduce_load(
    factors: Factors, load: Inexact[Array, "node column n"]
) -> tuple[Inexact[Array, "node column n"], Inexact[Array, "column n"]]:
    """The forward half of a solve, and what it takes off the load of the node after the last."""
    n = load.shape[-1]

    def forward(passed: _AtNode, node: tuple[_Rows, _AtNode]) -> tuple[_AtNode, _AtNode]:
        both = _rows_combined(node[1] - passed, node[0])
        return both[:, n : 2 * n], both[:, :n]

    nothing: _AtNode = jnp.zeros_like(load[0])
    passed, reduced = jax.lax.scan(forward, nothing, (factors, load))
    return reduced, passed


@jax.jit
def substitute_back(
    factors: Factors, reduced: Inexact[Array, "node column n"], beyond: Inexact[Array, "column n"]
) -> Inexact[Array, "node column n"]:
    """The other half, given the solution at the node after the last."""
    n = reduced.shape[-1]

    def backward(following: _AtNode, node: tuple[_Rows, _AtNode]) -> tuple[_AtNode, _AtNode]:
        x = node[1] - _rows_combined(following, node[0][:, n : 2 * n].T)
        return x, x

    return jax.lax.scan(backward, beyond, (factors, reduced), reverse=True)[1]


def substitute(
    factors: Factors, load: Inexact[Array, "node n column"]
) -> Inexact[Array, "node n column"]:
    """Solve with the result of `factor`."""
    reduced, passed = reduce_load(factors, load.swapaxes(1, 2))
    return substitute_back(factors, reduced, jnp.zeros_like(passed)).swapaxes(1, 2)


def solver(
    elements: Elements, pinned: Bool[Array, "element+1 n"]
) -> Callable[..., Inexact[Array, "element+1 n column"]]:
    """Factor once; the function returned solves for a load, with pinned unknowns at `values`."""
    decoupled = pin(elements, pinned)
    factors = factor(*assemble(jax.lax.stop_gradient(decoupled)))
    held = jnp.asarray(pinned, dtype=bool)[..., None]

    def solve(
        load: Inexact[Array, "node n #column"] | float,
        values: Num[Array, "node n #column"] | None = None,
    ) -> Inexact[Array, "node n column"]:
        if values is not None:
            values = jnp.where(held, values, 0.0).astype(elements.dtype)
            load = load - apply(elements, values)
        x = jax.lax.custom_linear_solve(
            lambda x: apply(decoupled, x),
            jnp.where(held, 0.0, load).astype(elements.dtype),
            lambda _, b: substitute(factors, b),
            symmetric=True,
        )
        return x if values is None else x + values

    return solve


def _unit_ends(
    nodes: int, n: int
) -> tuple[Bool[np.ndarray, "node n"], Float[np.ndarray, "node n two_n"]]:
    """A mask of the two end nodes, and a unit value for each of their unknowns."""
    ends, values = np.zeros((nodes, n), dtype=bool), np.zeros((nodes, n, 2 * n))
    ends[[0, -1]] = True
    values[0, :, :n] = values[-1, :, n:] = np.eye(n)
    return ends, values


def _reaction(
    elements: Elements, shapes: Inexact[Array, "element+1 n column"]
) -> Inexact[Array, "two_n column"]:
    """The loads on the two end nodes that hold the chain in each of these solutions."""
    n = shapes.shape[1]
    first, last = shapes[:2].reshape(2 * n, -1), shapes[-2:].reshape(2 * n, -1)
    return jnp.concatenate([elements[0, :n] @ first, elements[-1, n:] @ last])


def condense(
    elements: Elements, pinned: Bool[np.ndarray, "element+1 n"]
) -> Inexact[Array, "two_n two_n"]:
    """The one element that acts on its two end nodes as the whole chain does."""
    ends, values = _unit_ends(*pinned.shape)
    return _reaction(elements, solver(elements, pinned | ends)(0.0, values))


class Inverse(eqx.Module):
    """The solution at the first m unknowns of every node for loads on them, in O(nodes) products.

    This is substructuring. The chain is cut into pieces, each solved with its ends held. The joints
    between pieces form a shorter chain, treated in the same way until it is small enough to invert.
    """

    local: Float[Array, "piece size size"]  # each piece's response to its own loads
    reach: Float[Array, "piece size two_n"] | None  # each piece's response to its two joints
    joints: "Inverse | None"

    def __call__(self, load: Float[Array, " unknown"]) -> Float[Array, " unknown"]:
        if self.reach is None or self.joints is None:
            return self.local[0] @ load
        (pieces, size, _), n = self.reach.shape, self.reach.shape[2] // 2
        parts = jnp.pad(load, (0, pieces * size - len(load))).reshape(pieces, size)
        passed = jnp.einsum("psj,ps->pj", self.reach, parts)
        joint_load = jnp.pad(passed[:, :n], ((0, 1), (0, 0))) + jnp.pad(
            passed[:, n:], ((1, 0), (0, 0))
        )
        joints = self.joints(joint_load.reshape(-1)).reshape(pieces + 1, n)
        ends = jnp.concatenate([joints[:-1], joints[1:]], axis=1)
        whole = jnp.einsum("pst,pt->ps", self.local, parts)
        return (whole + jnp.einsum("psj,pj->ps", self.reach, ends)).reshape(-1)[: len(load)]


def inverse(decoupled: Elements, m: int = 1) -> Inverse:
    """Invert a chain that `pin` has been applied to, and whose last node is wholly pinned."""
    count, n = len(decoupled), decoupled.shape[1] // 2
    if (count + 1) * m <= _DENSE:
        length = count + 1
    elif m == 1:
        length = _PIECE_SMALL_BLOCKS if n <= 2 else _PIECE_LARGE_BLOCKS
    else:
        length = _PIECE_OF_JOINTS
    pieces = -(-(count + 1) // length)
    filler = jnp.broadcast_to(jnp.eye(2 * n), (pieces * length - count, 2 * n, 2 * n))
    parts = jnp.concatenate([decoupled, filler]).reshape(pieces, length, 2 * n, 2 * n)
    size = length * m
    loads = np.zeros((length + 1, n, size))
    loads[:-1, :m] = np.eye(size).reshape(length, m, size)
    ends, values = _unit_ends(length + 1, n)
    if pieces == 1:
        local = solver(parts[0], np.zeros_like(ends))(loads)
        return Inverse(local[:-1, :m].reshape(1, size, size), None, None)

    def piece(
        elements: Elements,
    ) -> tuple[Float[Array, "size column"], Float[Array, "two_n two_n"]]:
        both = solver(elements, ends)(
            np.pad(loads, ((0, 0), (0, 0), (0, 2 * n))), np.pad(values, ((0, 0), (0, 0), (size, 0)))
        )
        return both[:-1, :m].reshape(size, -1), _reaction(elements, both[..., size:])

    response, joined = jax.vmap(piece)(parts)
    return Inverse(response[..., :size], response[..., size:], inverse(joined, n))


def solve_small(matrix: Float[Array, "n n"], load: Float[Array, " n"]) -> Float[Array, " n"]:
    """Solve a positive definite system, written out if it is small so that XLA can fuse it."""
    n = len(load)
    if n > _INLINE_UNKNOWNS:
        return (invert(matrix) * load[None]).sum(axis=1)
    rows = [[*matrix[i], load[i]] for i in range(n)]
    for k in range(n):
        rows[k] = [entry / rows[k][k] for entry in rows[k]]
        for i in set(range(n)) - {k}:
            rows[i] = [a - rows[i][k] * b for a, b in zip(rows[i], rows[k], strict=True)]
    return jnp.array([row[-1] for row in rows])
