"""The implicit step that finds heads and bodies together.

The pressure under a hull has no equation of its own: it is whatever keeps the water out. Each step
therefore solves, by Newton's method, for the water's unknowns x and the accelerations a of the free
coordinates. The water's part of the Newton matrix is banded, and the few accelerations are
eliminated round it.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from diffwave.arrays import Array
from diffwave.solver import chain
from diffwave.solver.congestion import Congestion

_MOST_ITERATIONS = 40
_PATIENCE = 12  # Iterations after which steps are halved, which breaks a cycle between two states.


class _Newton(NamedTuple):
    linear: Any
    response: Array  # of x to each acceleration
    coupling: Array  # of the bodies' residual to x
    inverse: Array  # of the bodies' matrix, with the water eliminated


def find_root(
    equations: Congestion, x: Array, accelerations: Array, wanted: Array
) -> tuple[Array, Array, Array]:
    """Solve from a first guess, if `wanted`. Returns the root and whether it was found.

    The iteration is not differentiated. One more step is taken from the root with the matrix held,
    and its derivative is that of the implicit function theorem.
    """
    fixed = jax.tree.map(_without_gradient, equations)
    tolerance = jnp.finfo(x.dtype).eps ** 0.6

    def correction(newton: _Newton, free: Array, bodies: Array) -> tuple[Array, Array]:
        felt = (newton.coupling * free[..., None]).reshape(free.size, -1).sum(axis=0)
        moved = newton.inverse @ (bodies - felt)
        return free - newton.response @ moved, moved

    def examine(x: Array, accelerations: Array) -> tuple[_Newton, tuple[Array, Array], Array]:
        water, bodies = fixed.residual(x, accelerations)
        pushed, own = jax.jacfwd(fixed.residual, argnums=1)(x, accelerations)
        coupling = jnp.moveaxis(jax.jacrev(lambda x: fixed.residual(x, accelerations)[1])(x), 0, -1)
        linear = fixed.factor(x, accelerations)
        solved = chain.substitute(linear, jnp.concatenate([water[..., None], pushed], axis=-1))
        flat = coupling.reshape(x.size, -1), solved[..., 1:].reshape(x.size, -1)
        newton = _Newton(linear, solved[..., 1:], coupling, chain.invert(own - flat[0].T @ flat[1]))
        step = correction(newton, solved[..., 0], bodies)
        return newton, step, fixed.size(*step)

    def iterate(carry: tuple) -> tuple:
        count, point, _, step, _ = carry
        share = jnp.where(count > _PATIENCE, 0.5, 1.0)
        point = jax.tree.map(lambda value, change: value - share * change, point, step)
        return count + 1, point, *examine(*point)

    def unfinished(carry: tuple) -> Array:
        return wanted & (carry[0] < _MOST_ITERATIONS) & (carry[-1] > tolerance)

    guess = jax.lax.stop_gradient((x, accelerations))
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(examine, *guess)[:2])
    start = (jnp.int32(0), guess, *blank, jnp.full((), jnp.inf, x.dtype))
    _, point, newton, _, size = jax.lax.while_loop(unfinished, iterate, start)
    found = size <= tolerance
    # A failed solve is dropped whole, so that no NaN reaches a state or a gradient.
    point, newton = jax.tree.map(
        lambda good, bad: jnp.where(found, good, bad), (point, newton), (guess, blank[0])
    )
    water, bodies = equations.residual(*point)
    step = correction(newton, chain.substitute(newton.linear, water[..., None])[..., 0], bodies)
    return point[0] - step[0], point[1] - step[1], found


def _without_gradient(leaf: Any) -> Any:
    return jax.lax.stop_gradient(leaf) if isinstance(leaf, jax.Array) else leaf


class History(NamedTuple):
    """The second-order backward difference y = base + τ dy/dt, started by one first-order step.

    It damps what it cannot resolve, which an algebraic pressure and an inelastic impact need.
    """

    first: Array
    dt: float

    @property
    def tau(self) -> Array:
        """The weight of the new rate."""
        return self.dt * jnp.where(self.first, 1.0, 2 / 3)

    def base(self, now: Array, before: Array) -> Array:
        """The new value if its rate were 0. At the first step `before` is `now`."""
        return now + (now - before) / 3

    def guess(self, now: Array, before: Array) -> Array:
        """The new value, extrapolated."""
        return 2 * now - before
