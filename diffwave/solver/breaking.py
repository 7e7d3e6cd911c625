"""A loss of energy where a dispersive model's surface would break, or throw a jet.

A single-valued surface can do neither. In their place a pressure resists the surface's rate of
rise w: in proportion to w where the surface is steeper than any wave, as a spilling crest does,
and to the jumps in w where it is ragged, as at the root of a jet. It can add no energy, moves no
water, and falls as a high power of the cell size on smooth flow.
"""

from typing import NamedTuple

import jax.numpy as jnp

from diffwave import dispersion
from diffwave.arrays import Array
from diffwave.solver.grid import Cells
from diffwave.solver.stencils import difference, extend, mean

_STEEP = 0.7  # The steepest Stokes wave has a slope of 0.58.
_KINKED = 0.3  # A change of slope from one face to the next.
_JET = 3.0  # Of order 1, as the viscosity of von Neumann and Richtmyer is.
_SLAM = 30.0  # So large that a hull at speed has all the resistance that a step can take.
_STABLE = 0.42  # The most that an explicit step can take, in cells per step.


class Resistance(NamedTuple):
    """Pressures over density, per unit of w in cells and per unit jump in w across faces."""

    spilling: Array
    jetting: Array

    def __call__(self, cells: Cells, rise: Array) -> tuple[Array, Array]:
        """The pressure on each cell, and the power that it takes, both over density."""
        shear = self.jetting * extend(difference(rise))
        pressure = self.spilling * rise - difference(shear) * cells.yielding
        return pressure, (cells.area * pressure * rise).sum()


def resistance(
    cells: Cells, gravity: Array, dt: float, surface: Array, rise: Array, clear: Array = 1.0
) -> Resistance:
    """The resistance that a state calls for. `clear` is 0 in the cells under a hull."""
    linked, size = extend(cells.wet[1:] * cells.wet[:-1]), jnp.diff(cells.faces)
    slope = linked * extend(difference(surface) / difference(cells.centres))
    alarm = mean(mean(extend(mean((slope / _STEEP) ** 8) + (difference(slope) / _KINKED) ** 6)))
    # At full strength the shortest wave of the grid is damped about critically.
    critical = gravity / dispersion.frequency(2 / size, cells.depth, gravity)
    spilling = clear * cells.wet * critical * alarm / (1 + alarm)

    jump = linked * extend(difference(rise))
    faint = 1e-10 * gravity * cells.spacing
    steady, ragged = (mean(extend(x)) for x in (mean(jump**2), difference(jump) ** 2))
    jetting = _JET * jnp.sqrt(steady + faint) * (ragged / (ragged + steady + faint)) ** 2
    # Under a flat hull, cells fill one after another with a blow each. Left to rattle, they would
    # make the motion chaotic on a small scale, and its gradient meaningless.
    slamming = (1 - clear) * jnp.sqrt(rise**2 + faint[1:]) * _SLAM
    jetting += mean(extend(slamming)) / (1 + mean(extend(mean(slope**2))))

    def capped(speed: Array, length: Array) -> Array:
        return speed / jnp.sqrt(1 + (speed * dt / (_STABLE * length)) ** 2)

    area = linked * cells.width * cells.spacing
    return Resistance(capped(spilling, size / 2), capped(jetting, cells.spacing) * area / 4)


def blurred(cells: Cells, level: Array) -> Array:
    """The level without its grid-scale detail, which the kinetic energy could only get wrong."""
    for _ in range(2):
        flux = cells.width * cells.spacing * extend(difference(level))
        level = level + difference(flux) / (4 * cells.area)
    return level
