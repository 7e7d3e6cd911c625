"""The nonlinear terms of the staggered scheme, in flux form.

With velocities u on faces, the momentum flux through a cell is mean(Q) × mean(u). Together with
the pressure term g h ∇φ this conserves both momentum and energy, so that the only loss is the
viscosity that a bore calls for.
"""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from diffwave.fluid.grid.bores import bore_switch
from diffwave.fluid.line.cells import Cells, OnCells, OnFaces
from diffwave.fluid.line.ends import Characteristics, make_characteristics
from diffwave.fluid.setup import Setup
from diffwave.fluid.status import THINNEST, Status, first_of
from diffwave.numerics.arrays import Array, Scalar, Tick, midpoints
from diffwave.numerics.stencils import (
    at_least,
    crop,
    difference,
    extend,
    mean,
    neighbours,
    pick,
    spread,
    stored,
)

_THIN = -0.9  # The elevation over the depth below which a flow that is too fast counts as dried.


class Fluxes(NamedTuple):
    """The terms of the momentum equation at one instant."""

    depth: OnFaces  # on faces
    velocity: OnFaces
    flux: OnCells  # of momentum, through cells
    rate: OnFaces  # of momentum, on faces
    inflow: Scalar  # of energy through open ends, per unit density


class Advection(eqx.Module):
    """The momentum equation Q_t + ∂ₓ(Q u) + g w h ∂ₓφ = 0 on a line of cells."""

    cells: Cells
    ends: Characteristics | None
    gravity: Scalar
    floor: Scalar  # the least depth that is ever divided by
    linked: OnFaces  # 1 on faces between two cells of water
    viscous_width: OnCells  # half the width of each cell of water, as in an upwind flux
    mobility: OnFaces  # 1 / spacing, and 0 on faces whose momentum is not stepped
    weak: bool = eqx.field(static=True)  # Whether u is Q over the rest depth, as in Boussinesq.
    revolved: bool = eqx.field(static=True)

    def depth(self, elevation: OnCells) -> OnFaces:
        """The depth on faces, held off zero so that a failing run stays finite."""
        return self._depth(extend(elevation))

    def _depth(self, levels: Float[Array, " padded_cell"]) -> OnFaces:
        cells = self.cells
        level = mean(levels) + cells.skew * difference(levels)
        return at_least(cells.face_depth + level, self.floor)

    def velocity(self, depth: OnFaces, discharge: OnFaces, still: OnFaces | None = None) -> OnFaces:
        """The velocity that carries momentum. `still` is the depth at rest, if not the bed's."""
        still = self.cells.face_depth if still is None else still
        return discharge / self._times_width(still if self.weak else depth)

    def _times_width(self, values: OnFaces) -> OnFaces:
        return values * self.cells.width if self.revolved else values

    def viscosity(self, elevation: OnCells, discharge: OnFaces) -> tuple[OnCells, Scalar]:
        """Each cell's viscous flux per unit jump in velocity, and the power that it all takes.

        It is that of an upwind scheme where the jump changes from cell to cell, as in a bore, and
        falls as dx⁴ below that where the flow is smooth. It has no kink, so gradients exist.
        """
        cells = self.cells
        depth = at_least(cells.depth + elevation, self.floor)
        jump = difference(self.velocity(self.depth(elevation), discharge))
        switch = bore_switch(jump * cells.wet, self.linked, self.gravity * depth)
        viscosity = stored(switch * jnp.sqrt(self.gravity * depth) * depth * self.viscous_width)
        return viscosity, (viscosity * jump**2).sum()

    def __call__(
        self,
        tick: Tick,
        elevation: OnCells,
        discharge: OnFaces,
        viscosity: OnCells | float,
        head_step: OnFaces | float | None = None,
        still: OnFaces | None = None,
        carrying: OnFaces | None = None,
    ) -> Fluxes:
        """The terms of the momentum equation.

        Args:
            head_step: The rise of φ across each face, if φ is not the elevation.
            carrying: The whole flux of water, if it is not the discharge.
        """
        levels = extend(elevation)
        depth = self._depth(levels)
        velocity = self.velocity(depth, discharge, still)
        carried = (
            self.cells.wet * mean(discharge if carrying is None else carrying) * mean(velocity)
        )
        fluxes = extend(carried - viscosity * difference(velocity))
        slope = difference(levels) if head_step is None else head_step
        push = difference(fluxes) + self.gravity * self._times_width(depth) * slope
        inflow: Scalar = jnp.zeros(())
        if self.ends is not None:
            beyond, inflow = self._open_ends(tick, elevation, discharge)
            push -= spread(beyond, (0, -1), len(push))
        return Fluxes(depth, velocity, crop(fluxes), -self.mobility * push, inflow)

    def _open_ends(
        self, tick: Tick, elevation: OnCells, discharge: OnFaces
    ) -> tuple[Float[Array, "2"], Scalar]:
        """The momentum and the energy that flow in at each end."""
        assert self.ends is not None
        g, still, inwards = self.gravity, self.ends.depth, np.array([1.0, -1.0])
        near, far = pick(elevation, (0, -1, 1, -2)).reshape(2, 2)
        q = pick(discharge, (0, -1))
        u = q / at_least(still + 1.5 * near - 0.5 * far, self.floor)
        level = self.ends.elevation(self.ends.entering(tick), inwards * u)
        return inwards * (q * u + g * (still + near) * level), (
            inwards * q * (g * level + u**2 / 2)
        ).sum()

    def failures(self, elevation: OnCells, discharge: OnFaces, fastest: OnFaces) -> Int[Array, ""]:
        """Whether the bed has dried, or u + c has passed the `fastest` speed that each face can
        take. Thin water runs fast, so that counts as drying too."""
        before, after = neighbours(levels := extend(elevation))
        depth, still = self._depth(levels), self.cells.face_depth
        section = self._times_width(depth)
        spare = fastest * section - jnp.abs(discharge)
        slow = (spare > 0) & (spare**2 > self.gravity * depth * section**2)
        least = jnp.where(slow, THINNEST - 1, _THIN) * still
        dry = (before < least) | (after < least)
        worst = jnp.where(dry, jnp.int32(2), jnp.where(slow, jnp.int32(0), jnp.int32(1))).max()
        return first_of((worst == 2, Status.DRIED), (worst == 1, Status.UNSTABLE))


def make_advection(case: Setup, cells: Cells) -> Advection:
    """Momentum is stepped on faces between two water cells, and at ends that are open."""
    ends = make_characteristics(case, cells.face_depth)
    linked = cells.wet[1:] * cells.wet[:-1]
    stepped = jnp.pad(linked, 1, constant_values=(False, False) if ends is None else ends.open)
    return Advection(
        cells=cells,
        ends=ends,
        gravity=case.water.gravity,
        floor=THINNEST / 2 * case.domain.depths.min(),
        mobility=stepped / cells.spacing,
        linked=jnp.pad(linked, 1),
        viscous_width=0.5 * midpoints(cells.width) * cells.wet,
        weak=case.model.kind == "boussinesq",
        revolved=case.domain.REVOLVED,
    )
