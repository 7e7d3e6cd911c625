"""The water in the gap under wall-sided hulls, which needs no grid.

Its discharge is Q(x) = Σ N_j(x) y_j over the modes' speeds y, so its shallow-water kinetic energy
is ½ρ yᵀ M y with M = ∫ N Nᵀ/(w h) dx. The depth h follows the heave, and Lagrange's equations
give the nonlinear terms. They conserve energy under any quadrature.
"""

from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from diffwave.fluid.line.mesh import modes_of, stream
from diffwave.fluid.setup import Setup
from diffwave.fluid.status import THINNEST
from diffwave.geometry.shapes import WallSided
from diffwave.multibody.hull import Hull
from diffwave.numerics.arrays import Array, combine
from diffwave.numerics.stencils import at_least


class Squeeze(NamedTuple):
    """The gap at one instant, per unit density."""

    inertia: Float[Array, "row speed"]
    force: Float[Array, " row"]  # quadratic in the speeds
    velocity: Float[Array, " point"]


class Gap(eqx.Module):
    """Quadrature points under all hulls, one after another."""

    spread: float = eqx.field(static=True)  # dw/dx
    # Whether to use the paper's Boussinesq term, not Lagrange's.
    printed: bool = eqx.field(static=True)
    shapes: Float[Array, "mode point"]  # N
    # how far each mode raises the hull, times the point's plan area
    lifts: Float[Array, "mode point"]
    heaving: Float[Array, "mode point"]  # 1 for the heave of the hull above
    weight: Float[Array, " point"]  # dx / w
    width: Float[Array, " point"]
    clearance: Float[Array, " point"]  # the height of the gap at rest
    depth: Float[Array, " point"]  # of still water, without the hull

    def height(self, displacement: Float[Array, " moving"]) -> Float[Array, " point"]:
        """The depth of water at each point."""
        return self.clearance + combine(self.heaving, displacement)

    def __call__(
        self, displacement: Float[Array, " moving"], speeds: Float[Array, " speed"], rows: int
    ) -> Squeeze:
        """The gap's inertia and force in the equations of the first `rows` modes."""
        h = at_least(self.height(displacement), THINNEST / 2 * self.clearance)
        discharge, rise = combine(self.shapes, speeds), combine(self.heaving, speeds)
        shapes, velocity = self.shapes[:rows], discharge / (self.width * h)
        weight = self.weight / h
        inertia = (shapes[:, None] * self.shapes[None, : len(speeds)] * weight[None, None]).sum(-1)
        if self.printed:
            force = shapes * (weight * self.printed_term(discharge, rise))[None]
        else:
            pull = (weight * discharge / h)[None]
            force = pull * (shapes * rise[None] - self.heaving[:rows] * discharge[None] / 2)
        return Squeeze(inertia, force.sum(axis=1), velocity)

    def printed_term(
        self, discharge: Float[Array, " point"], rise: Float[Array, " point"]
    ) -> Float[Array, " point"]:
        """−∂ₓ(Q²/(w h₀)), as the paper's Boussinesq model has it."""
        return discharge * (2 * rise + self.spread * discharge / self.width**2) / self.depth


def make_gap(case: Setup, hulls: dict[str, Hull]) -> Gap:
    """The gaps under a case's hulls."""
    modes, _ = modes_of(case)
    parts: list[Sequence[Float[Array, "... point"]]]
    parts = [[jnp.zeros((len(modes), 0))] * 3 + [jnp.zeros(0)] * 4]
    for name, hull in hulls.items():
        shape = hull.body.shape
        assert isinstance(shape, WallSided)
        share, weight = (jnp.asarray(part) for part in shape.quadrature())

        def streams(
            t: Float[Array, " point"], hull: Hull = hull, name: str = name
        ) -> Float[Array, "mode point"]:
            x, z = hull.left + (hull.right - hull.left) * t, hull.bottom(t)
            return jnp.stack([(b == name) * stream(case, hull, dof, x, z) for b, dof in modes])

        before, after = (jnp.clip(share + side * weight / 2, 0.0, 1.0) for side in (-1, 1))
        x = hull.left + (hull.right - hull.left) * share
        width, depth = case.domain.width_at(x), case.domain.depth_at(x)
        heaving = np.outer([mode == (name, "heave") for mode in modes], np.ones(len(share)))
        dx = (hull.right - hull.left) * weight
        parts.append(
            [
                streams(share),
                streams(before) - streams(after),
                heaving,
                dx / width,
                width,
                depth + hull.bottom(share),
                depth,
            ]
        )
    printed = (case.model.kind, case.model.contact) == ("boussinesq", "hydrostatic")
    joined = (jnp.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
    return Gap(2 * np.pi * case.domain.REVOLVED, printed, *joined)
