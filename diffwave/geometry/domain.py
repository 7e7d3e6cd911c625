"""The water and the region that holds it."""

from collections.abc import Iterator
from typing import ClassVar, cast

import numpy as np
from jaxtyping import Bool, Float
from numpy.typing import ArrayLike

from diffwave import schema
from diffwave.geometry.motions import DOFS
from diffwave.numerics.arrays import (
    Array,
    Evaluated,
    Numeric,
    Scalar,
    Values,
    bilinear,
    interval_means,
    namespace,
)
from diffwave.schema import ANY, POSITIVE, CaseTable, Condition, Numbers, Range, increasing

TO_THE_OPEN_SEA = "use domain.kind = 'open-sea', with the depth as the domain's only other key"
"""The remedy for what no grid can compute."""


class Water(CaseTable):
    """Density in kg/m³ and gravity in m/s²."""

    density: Float[Array, ""] = schema.number(POSITIVE, 1000.0)
    gravity: Float[Array, ""] = schema.number(POSITIVE, 9.81)


class Domain(CaseTable):
    """What all domains share: a depth, which is one number or piecewise linear along x."""

    MOTIONS: ClassVar[tuple[str, ...]]
    REVOLVED: ClassVar[bool] = False
    PLAN: ClassVar[bool] = False  # Whether it has two horizontal dimensions.
    PER_METRE: ClassVar[bool] = False  # Whether masses, forces and powers are per metre of crest.
    BOUNDED: ClassVar[bool] = True  # Whether it has an `extent`, and `ends`.
    # Whether a free motion's `initial` counts from the static equilibrium, and not from the datum.
    STARTS_FROM_EQUILIBRIUM: ClassVar[bool] = False
    MODEL: ClassVar[str] = "shallow-water"  # unless the case names one

    depth: Float[Array, ""] | Float[Array, "point 2"] = schema.field(
        Numbers(ANY, ((), (None, 2)), "a number, or a list of [x, depth] pairs")
    )

    @property
    def extent(self) -> Scalar:
        """How far x runs from 0."""
        raise NotImplementedError

    @property
    def ends(self) -> tuple[str, str]:
        """What closes the domain at x = 0 and at x = extent: "open", "wall" or "axis"."""
        raise NotImplementedError

    @property
    def depths(self) -> Float[Array, " point"]:
        """The depths that the bed passes through within the domain."""
        if not self.depth.ndim:
            return self.depth[None]
        x, depth = self.depth.T
        return namespace(self).where((x >= 0) & (x <= self.extent), depth, self.depth_at(x))

    def width_at(self, x: Numeric) -> Evaluated:
        """The width that water flows through at x: a circumference, or a metre of crest."""
        return cast(Evaluated, 2 * np.pi * x) if self.REVOLVED else namespace(x).ones_like(x)

    def area_to(self, x: Numeric) -> Evaluated:
        """The plan area between 0 and x."""
        return cast(Evaluated, np.pi * x**2 if self.REVOLVED else x)

    def depth_at(self, x: ArrayLike) -> Evaluated:
        """The still-water depth. The bed is level outside the domain."""
        xp = namespace(self, x)
        if not self.depth.ndim:
            return self.depth * xp.ones_like(x)
        return xp.interp(xp.clip(x, 0.0, self.extent), self.depth[:, 0], self.depth[:, 1])

    def depth_over(self, x: Values, y: Values) -> Evaluated:
        """The still-water depth at points of the plan."""
        return self.depth_at(x) + 0 * y

    def depth_around(self, x: Float[Array, " node"]) -> Float[Array, " node"]:
        """The depth averaged around each node of a grid, which is smooth as the nodes move."""
        if not self.depth.ndim:
            return self.depth_at(x)
        xp = namespace(self, x)
        gaps = xp.diff(x)
        before, after = xp.concatenate([gaps[:1], gaps]), xp.concatenate([gaps, gaps[-1:]])
        half = 0.5 * before * after / (before + after)
        edges = xp.stack([x - half, x + half], axis=1).reshape(-1)
        inside = xp.clip(self.depth[:, 0], 0.0, self.extent)
        bed = xp.stack([inside, self.depths], axis=1)
        return interval_means(bed, edges)[::2]

    def check(self) -> None:
        if self.depth.ndim and len(self.depth) < 2:
            raise schema.KeyProblem("depth", "give one number, or at least two [x, depth] pairs.")

    def conditions(self) -> Iterator[Condition]:
        depths = self.depth[:, 1] if self.depth.ndim else self.depth
        yield Condition(
            POSITIVE.holds(depths).all(),
            "depth",
            lambda: f"{depths.min():g} cannot be used; make every depth positive.",
        )
        if self.depth.ndim:
            yield increasing(self.depth[:, 0], "depth", strictly=False)


class Flume(Domain):
    """A channel along x from 0 to `length`. Mass, force and power are per metre of crest."""

    KIND = "flume"
    MOTIONS = ("surge", "heave", "pitch")
    PER_METRE = True

    length: Float[Array, ""] = schema.number(POSITIVE)
    left: str = schema.choice("open", "wall")
    right: str = schema.choice("open", "wall")

    @property
    def extent(self) -> Scalar:
        return self.length

    @property
    def ends(self) -> tuple[str, str]:
        return self.left, self.right


class Axisymmetric(Domain):
    """The water within `radius` of a vertical axis, on which one body may heave."""

    KIND = "axisymmetric"
    MOTIONS = ("heave",)
    REVOLVED = True

    radius: Float[Array, ""] = schema.number(POSITIVE)
    right: str = schema.choice("open", "wall")

    @property
    def extent(self) -> Scalar:
        return self.radius

    @property
    def ends(self) -> tuple[str, str]:
        return "axis", self.right


class Basin(Domain):
    """A rectangle: x from 0 (`left`) to `length`, and y from 0 (`front`) to `width`.

    `relief` raises the bed above `depth`. Its rows are spread evenly along x, its columns along y.
    """

    KIND = "basin"
    MOTIONS = DOFS
    PLAN = True

    length: Float[Array, ""] = schema.number(POSITIVE)
    width: Float[Array, ""] = schema.number(POSITIVE)
    left: str = schema.choice("open", "wall")
    right: str = schema.choice("open", "wall")
    front: str = schema.choice("open", "wall")
    back: str = schema.choice("open", "wall")
    relief: Float[Array, "x y"] | None = schema.grid()

    @property
    def extent(self) -> Scalar:
        return self.length

    @property
    def ends(self) -> tuple[str, str]:
        return self.left, self.right

    @property
    def size(self) -> Float[Array, "2"]:
        """Length and width."""
        return namespace(self).stack([self.length, self.width])

    @property
    def open(self) -> Bool[np.ndarray, "2 2"]:
        """Which sides are open: [[left, right], [front, back]]."""
        return np.array([[self.left, self.right], [self.front, self.back]]) == "open"

    @property
    def depths(self) -> Float[Array, " point"]:
        if self.relief is None:
            return super().depths
        x, y = (self.size[i] * np.linspace(0.0, 1.0, n) for i, n in enumerate(self.relief.shape))
        if self.depth.ndim:
            x = namespace(self).concatenate([x, self.depth[:, 0]])
        return self.depth_over(x[:, None], y[None]).reshape(-1)

    def depth_over(self, x: Values, y: Values) -> Evaluated:
        depth = super().depth_over(x, y)
        if self.relief is None:
            return depth
        return depth - bilinear(self.relief, x / self.length, y / self.width)

    def conditions(self) -> Iterator[Condition]:
        yield from super().conditions()
        if self.relief is not None:
            yield Condition(
                self.depths.min() > 0,
                "relief",
                lambda: "the bed reaches the surface, and cannot be dry; lower it.",
            )


class OpenSea(Domain):
    """Water with no sides, over a level bed. Its `depth` may be infinite."""

    KIND = "open-sea"
    MOTIONS = DOFS
    PLAN = True
    BOUNDED = False
    STARTS_FROM_EQUILIBRIUM = True
    MODEL = "finite-depth"

    depth: Float[Array, ""] = schema.field(
        Numbers(
            Range("positive, or inf", lambda x: x > 0),
            example="a single number (an uneven bed needs a flume or a basin)",
        )
    )

    def conditions(self) -> Iterator[Condition]:
        return iter(())
