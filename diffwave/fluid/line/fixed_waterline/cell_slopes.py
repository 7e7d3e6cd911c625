"""The potential energy of the surface's slope within each cell, in shallow water.

Cell means alone leave it out, which makes waves slow by (k dx)²/24. With it the phase speed is of
fourth order, and energy is still conserved. The slope is the centred one, which is 0 for the
shortest wave, so the stable step is unchanged. It fades out towards hulls and open ends, whose
conditions are written for the elevation alone.
"""

import math

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from diffwave.fluid.line.cells import Cells, OnCells, OnFaces
from diffwave.fluid.line.resolution import line_of
from diffwave.fluid.setup import Setup
from diffwave.numerics.arrays import Array, Scalar, smoothstep
from diffwave.numerics.stencils import crop, difference, extend, mean, stored

_CLEAR_CELLS = 2  # beside a hull or an open end: the reach of the stencil
# It fades over one incident wave, so as to reflect none, and at least so many depths and cells.
# A length that always shrank with the cells would leave an error of first order there.
_FADING_DEPTHS, _FADING_CELLS = 2, 6


class CellSlopes(eqx.Module):
    """The energy is ½ρg Σ weight × (the rise across a cell)²."""

    weight: OnCells
    # These two reach one place beyond each end, where they are 0.
    inner: Float[Array, " padded_face"]  # 1 on faces between two cells
    yielding: Float[Array, " padded_cell"]

    def _rise(self, elevation: OnCells) -> OnCells:
        return mean(crop(self.inner) * difference(extend(elevation)))

    def energy(self, elevation: OnCells) -> Scalar:
        """The energy, over ρg."""
        return (self.weight * self._rise(elevation) ** 2).sum() / 2

    def head_step(self, elevation: OnCells) -> OnFaces:
        """The rise of the head across each face. A cell's head is the derivative of the whole
        potential energy by its volume, over ρg."""
        spread = self.inner * mean(extend(self.weight * self._rise(elevation), 2, 2))
        return stored(difference(extend(elevation) - self.yielding * difference(spread)))


def make_cell_slopes(case: Setup, cells: Cells) -> CellSlopes | None:
    """The weights for a line of cells, in which each hull is one solid cell.

    None if no stretch of water is longer than the fading. Waves then cross it before their phase
    matters, and a step is quicker without.
    """
    grid, x, ends = line_of(case), cells.centres, case.domain.ends
    wavelength = grid.wave_period * math.sqrt(grid.gravity * grid.depth)
    fading = max(wavelength, _FADING_DEPTHS * grid.depth, _FADING_CELLS * grid.dx)
    first, last = cells.domain
    # The cells that bound the water, with the distance from each.
    bounds: dict[int, OnCells] = {
        c: jnp.maximum(cells.faces[c] - x, x - cells.faces[c + 1]) for c in cells.solid
    }
    if ends[0] == "open":
        bounds[first - 1] = x - cells.faces[first]
    if ends[1] == "open":
        bounds[last] = cells.faces[last] - x
    if bounds and max(grid.gaps) <= fading:
        return None
    weight = cells.area / 12
    for cell, distance in bounds.items():
        weight *= smoothstep(distance / fading) * (abs(np.arange(len(x)) - cell) > _CLEAR_CELLS)
    return CellSlopes(weight, np.pad(np.ones(len(x) - 1), 2), extend(cells.yielding))
