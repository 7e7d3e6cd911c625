"""The potential energy of the surface's slope within each cell, in shallow water.

Cell means alone leave it out, which makes waves slow by (k dx)²/24. With it the phase speed is of
fourth order, and energy is still conserved. The slope is the centred one, which is 0 for the
shortest wave, so the stable step is unchanged. It fades out towards hulls and open ends, whose
conditions are written for the elevation alone.
"""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from diffwave.fluid.line.cells import Cells, OnCells, OnFaces
from diffwave.fluid.setup import Setup
from diffwave.numerics.arrays import Array, Scalar, smoothstep
from diffwave.numerics.stencils import crop, difference, extend, mean, stored

_CLEAR_CELLS = 2  # beside a hull or an open end: the reach of the stencil
# It fades over about this many depths, or this many cells if that is more. A length that shrank
# with the cells would leave an error of first order there.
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


def make_cell_slopes(case: Setup, cells: Cells) -> CellSlopes:
    """The weights for a line of cells, in which each hull is one solid cell."""
    first, last = (cells.faces[face] for face in cells.domain)
    x, size = cells.centres, jnp.diff(cells.faces)
    distances: list[OnCells] = [
        jnp.maximum(cells.faces[c] - x, x - cells.faces[c + 1]) for c in cells.solid
    ]
    ends = zip((x - first, last - x), case.domain.ends, strict=True)
    distances += [distance for distance, end in ends if end == "open"]
    fading, weight = jnp.hypot(_FADING_DEPTHS * cells.depth, _FADING_CELLS * size), cells.area / 12
    for distance in distances:
        weight *= smoothstep((distance - _CLEAR_CELLS * size) / fading)
    return CellSlopes(weight, np.pad(np.ones(len(x) - 1), 2), extend(cells.yielding))
