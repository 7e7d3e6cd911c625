"""Newton's method for many unknowns along a line, coupled to a few others.

The unknowns along the line, x, have a block-tridiagonal matrix, and are nonlinear only in a window
of it. The iteration works on that window alone. The few others add full rows and columns to the
matrix, and so are called its border. They are solved for through the Schur complement.
"""

import abc
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Bool, Float, Int

from diffwave.numerics import block_tridiagonal
from diffwave.numerics.arrays import Array, Flag, Scalar, combine, without_gradient
from diffwave.numerics.condensation import Tails
from diffwave.numerics.kernels import kept
from diffwave.numerics.stencils import crop, extend

_MOST_ITERATIONS = 60  # More would rescue a few slow solves, but delay the report of a failed one.
# Iterations after which steps are halved. That breaks a cycle between two states, but slows a solve
# that would have converged anyway.
_FULL_STEPS = 20
# The iteration ends at a step under the machine's epsilon to this power. Near 1, round-off would
# keep it from ending.
_TOLERANCE_POWER = 0.6
# A matrix is used again for as long as each step is under this share of the last. Such a step costs
# a quarter of one with a new matrix, and leaves about this share of itself as an error.
_CONTRACTION = 0.02

Unknowns = tuple[Float[Array, "_ n"], Float[Array, " border"]]
"""The unknowns along the line or in its window, and those of the border."""


class Slope(NamedTuple):
    """The derivative of the line's equations by x, in the window."""

    factors: block_tridiagonal.Factors  # of the whole of it
    nonlinear: Callable[[Float[Array, "inner n"]], Float[Array, "inner n"]]  # times a change of x


class BorderedEquations(eqx.Module):
    """What `find_root` asks of a system of equations."""

    tails: Tails  # of the linear part's matrix

    @abc.abstractmethod
    def linear(self, x: Float[Array, "node n"], /) -> Float[Array, "node n"]:
        """The linear part of the line's residual, with its load."""

    @abc.abstractmethod
    def nonlinear(self, x: Float[Array, "inner n"], border: Float[Array, " border"], /) -> Unknowns:
        """The rest of it, in the window; and the border's residual."""

    @abc.abstractmethod
    def slope(self, x: Float[Array, "inner n"], border: Float[Array, " border"], /) -> Slope:
        """The derivative of the line's residual by x, which must be symmetric."""

    @abc.abstractmethod
    def size(self, x: Float[Array, "inner n"], border: Float[Array, " border"], /) -> Scalar:
        """How large a Newton step is, on a scale on which round-off is the machine's epsilon."""

    def residual(self, x: Float[Array, "node n"], border: Float[Array, " border"]) -> Unknowns:
        """The residual of the line's equations, and that of the border's."""
        line, own = self.nonlinear(crop(x, *self.tails.lengths), border)
        return self.linear(x) + extend(line, *self.tails.lengths), own


class _Jacobian(NamedTuple):
    """The Newton matrix of the window."""

    slope: Slope
    columns: Float[Array, "border inner n"]  # the derivative of the line's residual by the border
    rows: Float[Array, "border inner n"]  # and that of the border's residual by x
    corner: Float[Array, "border border"]

    @property
    def transposed(self) -> "_Jacobian":
        return _Jacobian(self.slope, self.rows, self.columns, self.corner.T)

    def _along_line(self, loads: Float[Array, "load inner n"]) -> Float[Array, "load inner n"]:
        reduced, passed = block_tridiagonal.reduce_load(self.slope.factors, loads.swapaxes(0, 1))
        solved = block_tridiagonal.substitute_back(
            self.slope.factors, reduced, jnp.zeros_like(passed)
        )
        return solved.swapaxes(0, 1)

    def solver(self) -> Callable[[Unknowns], Unknowns]:
        """A function from a load on the window and on the border to the solution."""
        response = self._along_line(self.columns) if len(self.columns) else self.columns
        through_line = (self.rows[:, None] * response[None]).sum(axis=(2, 3))
        inverse = block_tridiagonal.invert(self.corner - through_line)

        def solve(load: Unknowns) -> Unknowns:
            line = self._along_line(load[0][None])
            border = combine(inverse.T, load[1] - (self.rows * line).sum(axis=(1, 2)))
            return line[0] - combine(response, border), border

        return solve


def _linearise(equations: BorderedEquations, point: Unknowns) -> _Jacobian:
    x, border = point
    columns, corner = jax.jacfwd(equations.nonlinear, argnums=1)(x, border)
    rows = jax.jacrev(lambda x: equations.nonlinear(x, border)[1])(x)
    return _Jacobian(equations.slope(x, border), jnp.moveaxis(columns, -1, 0), rows, corner)


class _Search(NamedTuple):
    """Where the iteration stands."""

    matrices: Int[Array, ""]  # how many it has factored
    moved: Unknowns  # the sum of its steps, which is subtracted from the guess
    linear: Float[Array, "inner n"]  # the linear part of the residual there
    size: Scalar  # of the last step


def _iterate(
    equations: BorderedEquations, guess: Unknowns, linear: Float[Array, "inner n"], wanted: Flag
) -> tuple[Unknowns, Bool[Array, ""]]:
    """What to subtract from the guess in the window, and whether that is the root."""
    tolerance = jnp.finfo(linear.dtype).eps ** _TOLERANCE_POWER

    def point(search: _Search) -> Unknowns:
        return guess[0] - search.moved[0], guess[1] - search.moved[1]

    def with_new_matrix(search: _Search) -> _Search:
        jacobian = _linearise(equations, point(search))
        solve, halving = jacobian.solver(), search.matrices > _FULL_STEPS

        def step(carry: tuple[_Search, Flag, Flag]) -> tuple[_Search, Flag, Flag]:
            old, fresh, _ = carry
            nonlinear, border = equations.nonlinear(*point(old))
            change = solve((old.linear + nonlinear, border))
            size = equations.size(*change)
            taken = fresh | (size < _CONTRACTION * old.size)
            share = jnp.where(halving & (size > tolerance), 0.5, 1.0)
            # A whole step leaves the linear part equal and opposite to the rest's tangent.
            fall = jacobian.slope.nonlinear(change[0]) + combine(jacobian.columns, change[1])
            linear = (1 - share) * old.linear + share * (fall - nonlinear)
            moved = jax.tree.map(lambda total, part: total + share * part, old.moved, change)
            new = old._replace(moved=moved, linear=linear, size=size)
            new = jax.tree.map(lambda a, b: jnp.where(taken, a, b), new, old)
            return new, jnp.bool(False), taken & ~halving & (size > tolerance)

        start = search._replace(matrices=search.matrices + 1), jnp.bool(True), jnp.bool(True)
        return jax.lax.while_loop(lambda carry: carry[2], step, start)[0]

    def unfinished(search: _Search) -> Flag:
        return wanted & (search.matrices < _MOST_ITERATIONS) & (search.size > tolerance)

    unmoved, never = jax.tree.map(jnp.zeros_like, guess), jnp.full((), jnp.inf, linear.dtype)
    start = _Search(jnp.int32(0), unmoved, linear, never)
    last = jax.lax.while_loop(unfinished, with_new_matrix, start)
    return last.moved, last.size <= tolerance


@eqx.filter_custom_jvp
def _root(
    equations: BorderedEquations, guess: Unknowns, wanted: Flag
) -> tuple[Unknowns, Bool[Array, ""]]:
    tails, (x, border) = equations.tails, guess
    linear, reduced = tails.reduce(equations.linear(x))
    moved, found = _iterate(equations, (crop(x, *tails.lengths), border), linear, wanted)
    # A failed solve is dropped whole, so that no NaN reaches a state or a gradient.
    line, own = (
        jnp.where(found, part, 0.0) for part in (tails.expand(moved[0], reduced), moved[1])
    )
    return (x - line, border - own), found


@_root.def_jvp
def _implicit_derivative(primals: tuple, tangents: tuple) -> tuple:
    """The root moves so that the residual stays 0. This has derivatives of every order."""
    equations, _, _ = primals
    root, found = kept(_root(*primals))
    _, pushed = eqx.filter_jvp(lambda each: each.residual(*root), (equations,), (tangents[0],))
    load = tuple(0 * at if part is None else -part for part, at in zip(pushed, root, strict=True))

    fixed, (x, border) = without_gradient((equations, root))
    tails = fixed.tails
    jacobian = _linearise(fixed, (crop(x, *tails.lengths), border))

    def solver(jacobian: _Jacobian) -> Callable[[Any, Unknowns], Unknowns]:
        in_window = jacobian.solver()

        def solve(_: Any, load: Unknowns) -> Unknowns:
            inner, reduced = tails.reduce(load[0])
            line, own = in_window((inner, load[1]))
            return jnp.where(found, tails.expand(line, reduced), 0.0), jnp.where(found, own, 0.0)

        return solve

    change = jax.lax.custom_linear_solve(
        lambda change: jax.jvp(equations.residual, root, change)[1],
        load,
        solver(jacobian),
        solver(jacobian.transposed),
    )
    return (root, found), (change, None)


def find_root(
    equations: BorderedEquations,
    x: Float[Array, "node n"],
    border: Float[Array, " border"],
    wanted: Flag,
) -> tuple[Float[Array, "node n"], Float[Array, " border"], Bool[Array, ""]]:
    """Solve from a first guess, if `wanted`. Returns the root and whether it was found."""
    root, found = _root(equations, jax.lax.stop_gradient((x, border)), wanted)
    return *root, found
