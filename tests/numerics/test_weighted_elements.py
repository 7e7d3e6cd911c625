"""Matrices of weighted terms, and their condensed tails, against dense ones."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import diffwave as dw
from diffwave.numerics import block_tridiagonal
from diffwave.numerics.condensation import condense_tails
from diffwave.numerics.weighted_elements import WeightedElements

NODES, N = 9, 3
dw.configure()


def chain(seed):
    """A positive definite matrix with a term that is not symmetric, and some pinned unknowns."""
    random = np.random.default_rng(seed)
    skew, weights = random.normal(size=(N, N)), random.normal(size=(2, 2, NODES - 1))
    own = (8 + random.random(NODES - 1)) * np.eye(2)[..., None]
    terms = np.stack([own, 0.3 * weights, 0.3 * weights.swapaxes(0, 1)], axis=2)
    matrix = WeightedElements(jnp.asarray(terms), np.stack([np.eye(N), skew, skew.T]))
    pinned = random.random((NODES, N)) < 0.2
    pinned[:, 1] |= bool(seed % 2)
    return matrix, pinned, random.normal(size=(NODES, N, 2))


def dense(matrix):
    whole = jnp.zeros((NODES * N, NODES * N))
    for e in range(NODES - 1):
        rows = [
            [jnp.tensordot(matrix.weights[a, b, :, e], matrix.matrices, 1) for b in (0, 1)]
            for a in (0, 1)
        ]
        whole += jnp.pad(jnp.block(rows), (e * N, (NODES - 2 - e) * N))
    return whole


def solved(matrix, pinned, load):
    free = ~pinned.ravel()
    held = dense(matrix) * np.outer(free, free) + np.diag(1.0 - free)
    return jnp.linalg.solve(held, free[:, None] * load.reshape(len(free), -1)).reshape(load.shape)


@pytest.mark.parametrize("seed", [0, 1])
def test_products_solutions_and_their_gradients(seed):
    matrix, pinned, load = chain(seed)

    @jax.jit
    def both(weights):
        def figures(weights, own):
            now = matrix._replace(weights=weights)
            if own:
                return now.solve(pinned, load), now.apply(load)
            return solved(now, pinned, load), (dense(now) @ load.reshape(-1, 2)).reshape(load.shape)

        def size(weights, own):
            return (
                figures((weights + weights.swapaxes(0, 1)[:, :, [0, 2, 1]]) / 2, own)[0] ** 2
            ).sum()

        x = load[..., 0].ravel()
        pairings = jax.grad(lambda w: x @ dense(matrix._replace(weights=w)) @ x)(weights)
        return [
            (*figures(weights, own), jax.grad(size)(weights, own), paired)
            for own, paired in ((True, matrix.pairings(load[..., 0])), (False, pairings))
        ]

    for found, expected in zip(*both(matrix.weights), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-12)


@pytest.mark.parametrize("lengths", [(2, 3), (0, 4), (0, 0)])
def test_a_window_with_its_tails_gives_the_whole_solution(lengths):
    matrix, pinned, load = chain(2)
    load = load[..., 0] * ~pinned

    @jax.jit
    def through_the_window(matrix):
        tails = condense_tails(matrix, pinned, lengths)
        inner, reduced = tails.reduce(load)
        factors, _ = matrix.factor(pinned, slice(lengths[0], NODES - lengths[1]), tails.taken)
        window = block_tridiagonal.substitute(factors, inner[..., None])[..., 0]
        return tails.expand(window, reduced), solved(matrix, pinned, load[..., None])[..., 0]

    np.testing.assert_allclose(*through_the_window(matrix), atol=1e-13)
