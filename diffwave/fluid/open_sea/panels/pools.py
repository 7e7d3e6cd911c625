"""A group's pools, for hulls that may be traced, and the potential of a unit strength on each."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Complex, Float

from diffwave.fluid.open_sea.green import Waves
from diffwave.fluid.open_sea.panels.influence import Influence
from diffwave.fluid.open_sea.panels.layout import Layout
from diffwave.fluid.open_sea.panels.pool_layout import find_pools, level_of
from diffwave.fluid.open_sea.panels.slopes import Slopes
from diffwave.fluid.open_sea.panels.surface import Surface
from diffwave.fluid.open_sea.panels.wave_part import Splines
from diffwave.fluid.open_sea.pools import UNDER, sampling
from diffwave.geometry import sections
from diffwave.numerics.arrays import Array, Scalar

_DOWN = np.array([[0.0, 0.0, -1.0]])
_OWN_CELL = 0.346  # of a square's side: the geometric mean of the distance from its centre


class Pools(NamedTuple):
    """Each is one flat panel for 1/r, and a set of nodes for the waves' part of G."""

    surface: Surface
    nodes: Float[Array, "*member node 3"]
    shares: Float[Array, "*member pool node"]  # of each pool's area
    under: Float[Array, "*member node"]  # the depth of each node's first sample

    @classmethod
    def on(cls, layout: Layout, hulls: Sequence[Float[Array, "_ 3 3"]]) -> "Pools":
        """Those of a layout that has some."""
        pools, triangles = find_pools(layout), jnp.concatenate(list(hulls))
        pool = np.repeat(np.arange(len(pools)), [len(each.walls) for each in pools])
        corners, level = triangles[np.concatenate([each.walls for each in pools])], level_of(layout)
        own, following = (each.reshape(-1, 3) for each in (corners, jnp.roll(corners, -1, axis=1)))
        starts, ends = sections.below(own, following, level)
        under, next_under = (each[:, 2:] < level for each in (own, following))
        # The rim runs against the side that each wall gains along the waterline. It is taken about
        # a corner of the wall, so a wall that is not cut gives a side with no length there.
        flat = np.array([[1.0, 1.0, 0.0]])
        starts, ends = (
            flat * (corners[:, 0] + (crossing * offsets).reshape(-1, 3, 3).sum(axis=1))
            for crossing, points in ((~under & next_under, starts), (under & ~next_under, ends))
            for offsets in [points - corners[:, 0].repeat(3, axis=0)]
        )
        theirs, hub = 1.0 * (np.arange(len(pools))[:, None] == pool[None]), starts[:1]
        fan = jnp.cross(starts - hub, ends - hub) @ _DOWN[0] / 2
        areas = theirs @ fan
        centres = theirs @ (fan[:, None] * (hub + starts + ends) / 3) / areas[:, None]
        down, planes = _DOWN.repeat(len(pools), 0), np.pad(_DOWN, ((0, 0), (0, 1)))
        surface = Surface(
            *(starts, ends, planes.repeat(len(pool), 0), pool),
            *(areas, centres, down, 0 * down, np.zeros((len(pools), 3, 3)), areas > 0),
        )
        from scipy.linalg import block_diag  # Few commands need it, and it is slow to import.

        shares = block_diag(*(each.shares for each in pools))
        from_rim = np.concatenate([each.from_rim for each in pools])
        nodes = jnp.concatenate([each.coordinates @ each.rim.on(triangles) for each in pools])
        return cls(surface, flat * nodes, shares, UNDER * from_rim * (areas**0.5 @ (shares > 0)))

    @property
    def areas(self) -> Float[Array, "pool node"]:
        """What each node stands for."""
        return self.surface.areas[:, None] * self.shares

    @property
    def samples(self) -> Float[Array, "sample 3"]:
        """Where the potential is wanted."""
        return jnp.concatenate([self.nodes + n * self.under[:, None] * _DOWN for n in (1, 2)])

    @property
    def weights(self) -> Float[Array, "2 pool sample"]:
        """Of the samples, in the mean potential and in its mean slope."""
        return sampling(self.shares, self.under)

    def influence(self, points: Float[Array, "point 3"], depth: Scalar) -> Influence:
        """The part of their potential at some points that does not depend on the frequency."""
        even = Slopes(np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros((0, 3)))
        return Influence.at(points, self.surface, even, depth)

    def potentials(
        self, there: Influence, hulls: Surface, waves: Waves, splines: Splines, depth: Scalar
    ) -> Complex[Array, "frequency point pool"]:
        """That of a unit strength on each, at the points of their `influence`."""
        tables = splines.tabulate(waves, jnp.concatenate([there.points, hulls.points]), depth)
        count, cells, down = len(waves.k), self.areas.sum(axis=0), _DOWN.repeat(len(self.nodes), 0)

        def row(own: Influence) -> Complex[Array, "frequency pool"]:
            smooth = splines.at_point(own.points, self.nodes, down, tables)[0]
            smooth = jnp.einsum("pn,nlw->lwp", self.areas, smooth)
            # The logarithm is blunted within a node's own cell, so that it has its mean there.
            across, v = ((self.nodes - own.points[None])[:, :2] ** 2).sum(axis=1), -own.points[2]
            across += _OWN_CELL**2 * cells * jnp.exp(-4 * across / cells)
            logarithm = self.areas @ jnp.log(jnp.sqrt(across + v**2) + v)
            sources = (own.direct + own.image)[None, :, 0] - 2 * waves.nu[:, None] * logarithm[None]
            dipoles = (own.direct - own.image)[None, :, 1]
            smooth = jax.lax.complex(smooth[:, :count], smooth[:, count:])
            return jnp.where(waves.finite[:, None], smooth[0] + sources, smooth[1] + dipoles)

        return jax.lax.map(jax.checkpoint(row), there).swapaxes(0, 1) / (4 * np.pi)


def covered(there: Influence) -> Bool[Array, "point pool"]:
    """Which points of the surface lie on each pool, given the pools' `influence` there."""
    return jnp.abs(there.image[..., 1]) > np.pi
