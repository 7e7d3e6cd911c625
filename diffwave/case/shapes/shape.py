"""What every hull has."""

from typing import ClassVar

from diffwave.arrays import Array
from diffwave.case import solids
from diffwave.case.schema import Table

ARC_SEGMENTS = 64  # to half a turn


class Shape(Table):
    """Any hull."""

    DOMAINS: ClassVar[tuple[str, ...]] = ("flume", "axisymmetric", "basin")

    def outline(self) -> Array:
        """The section's corners, anticlockwise, as (n, 2)."""
        raise NotImplementedError

    def panels(self) -> solids.Panels:
        """The surface that the hull has in a basin."""
        return solids.revolve(self.outline())

    def top(self) -> Array:
        """The height of the highest point above the keel."""
        return self.outline()[:, 1].max()
