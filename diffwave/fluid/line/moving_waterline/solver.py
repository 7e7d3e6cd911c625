"""The grid and the step that a moving contact line needs, and what it may get wrong."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import Any

from diffwave.fluid import scales, sea_response
from diffwave.fluid.grid.sizing import Needs
from diffwave.fluid.grid.solver import refuse_hydrostatic_contact
from diffwave.fluid.line.moving_waterline.immersion import side_reach
from diffwave.fluid.line.moving_waterline.scheme import MovingContact, make_moving_contact
from diffwave.fluid.line.resolution import LineResolution, line_of
from diffwave.fluid.line.solver import LineSolver
from diffwave.fluid.setup import Setup
from diffwave.geometry import sections
from diffwave.multibody import poses
from diffwave.multibody.afloat import moves_sideways
from diffwave.multibody.hull import Hull
from diffwave.numerics.arrays import Scalar, Values, namespace
from diffwave.numerics.grading import ceil
from diffwave.schema import Condition

_CONTACT_CELLS = 24  # to half a hull's width: about 1% in heave
_OPEN_CELLS = 6  # the same in open water under a long-wave model, whose slams send out bores
# A grid that hulls move through has one size of cell, this many times that wanted at a hull. It
# gives up a little accuracy there to save cells everywhere else.
_EVEN_CELLS = 1.2
_FEWEST_CELLS_UNDER = 4  # so that each half of a hull has an edge cell and an inner one
_STIRRED_DEPTH = 13  # in cells at a hull: the depth of the flow that the waterline's motion drives
# Spare corners in a hull's outline, as a factor, so that `replace` can enlarge it. A hull that
# moves along x needs more, since its cells do not grow with it.
_ROOM, _ROOM_IF_SIDEWAYS = 1.1, 1.6
# Open ends in shallow water are explicit, so a wave must take this many steps to cross a cell.
_END_STEPS = 1.7
_STEPS_PER_PERIOD = 150  # trades cost against the second-order step's error in phase
# A pitching hull gets a caution if its walls are taller than this share of its half-width. A side
# counts as a wall if its run is under the second share of its height.
_WALL, _VERTICAL = 0.25, 0.1
# Cells to half its width, beyond which its gradients get one too. A box's are the trend at 20, the
# default, and far from it at 40.
_SMOOTH_CELLS = 30


class MovingWaterlineSolver(LineSolver):
    """For any hull in any motion."""

    NAME = "moving-contact"
    GROWTH = 0.1
    LOAD_RESTRICTION = 0.0  # The loads are implicit.

    def takes(self, case: Setup) -> bool:
        return not case.domain.PLAN

    def refuse(self, case: Setup) -> None:
        refuse_hydrostatic_contact(case)

    def hull_cells(self, case: Setup, hulls: dict[str, Hull], dx: float) -> tuple[float, float]:
        dx, _ = super().hull_cells(case, hulls, dx)
        narrowest = min((float(h.half_width) for h in hulls.values()), default=math.inf)
        near = narrowest / _CONTACT_CELLS
        if not case.model.layered:
            dx = min(dx, narrowest / _OPEN_CELLS)
        return min(dx, _EVEN_CELLS * near) if moves_sideways(case) else dx, near

    def fitted(self, case: Setup, hulls: dict[str, Hull]) -> dict[str, Hull]:
        return {} if moves_sideways(case) else hulls

    def cells_under(self, case: Setup, cells: float, fineness: float) -> int:
        halves = 1 if case.domain.REVOLVED else 2  # An even count splits the hull at a face.
        return max(_FEWEST_CELLS_UNDER, halves * ceil(cells / halves))

    def finest_depth(self, need: Needs) -> float:
        return min(super().finest_depth(need), _STIRRED_DEPTH * need.near)

    def lay_grid(
        self,
        cases: Sequence[Setup],
        hulls: Sequence[dict[str, Hull]],
        needs: Sequence[Needs],
        common: dict[str, Any],
        fineness: float,
    ) -> LineResolution:
        grid = super().lay_grid(cases, hulls, needs, common, fineness)
        room = _ROOM_IF_SIDEWAYS if moves_sideways(cases[0]) else _ROOM
        pairs = list(zip(cases, hulls, strict=True))
        corners = (max(_cells_round(c, h, name, grid) for c, h in pairs) for name in grid.order)
        return dataclasses.replace(grid, outline_corners=tuple(ceil(room * n) for n in corners))

    def steps_per_period(self, case: Setup) -> int:
        return _STEPS_PER_PERIOD

    def step_error(self, turn: Values, steps: Values) -> Values:
        return turn**2 + steps * turn**4 / 2  # of the second-order backward difference

    def wave_rate(
        self, case: Setup, hulls: dict[str, Hull], grid: LineResolution, rise: Scalar = 0.0
    ) -> Scalar:
        flow = scales.stirring_rate(case, hulls, self.smallest_cell(case, hulls, grid), rise)
        ends = _END_STEPS * scales.crest_speeds(case, rise)[1] / grid.dx
        return namespace(case, hulls).maximum(ends * (case.model.kind == "shallow-water"), flow)

    def step_conditions(self, case: Setup, hulls: dict[str, Hull]) -> Iterator[Condition]:
        grid = line_of(case)
        for name, corners in zip(hulls, grid.outline_corners, strict=True):
            yield Condition(
                _cells_round(case, hulls, name, grid) <= corners,
                f"bodies.{name}.shape",
                lambda: "has outgrown the grid that was settled for it; call resolve.",
            )
        yield from super().step_conditions(case, hulls)

    def own_cautions(
        self, case: Setup, hulls: dict[str, Hull], parts: Sequence[sea_response.Share]
    ) -> Iterator[str]:
        if case.model.kind != "shallow-water":
            yield from _smeared_walls(case, poses.static_hulls(case, hulls))
        yield from super().own_cautions(case, hulls, parts)

    def discretize(self, case: Setup, hulls: dict[str, Hull]) -> MovingContact:
        return make_moving_contact(case, hulls)


def _cells_round(case: Setup, hulls: dict[str, Hull], name: str, grid: LineResolution) -> Scalar:
    """How many cells the sides of a hull can reach over, in all."""
    h, turns = hulls[name], moves_sideways(case)
    if turns:
        size = case.domain.extent / grid.stretches[0].cells
    else:
        size = (h.right - h.left) / grid.hull_cells[grid.order.index(name)]
    return side_reach(h.rest.outline, turns).sum() / size


def _smeared_walls(case: Setup, hulls: dict[str, Hull]) -> Iterator[str]:
    """A caution for each wall-sided section that pitches on a grid that it moves through."""
    for name, h in hulls.items():
        start, end = sections.below(*sections.sides(h.rest.outline + h.rest.centre), 0.0)
        run, climb = namespace(start, end).abs(end - start).T
        walls = climb[run < _VERTICAL * climb]
        if "pitch" not in h.body.free or walls.sum() <= 2 * _WALL * h.half_width:
            continue
        if h.half_width > _SMOOTH_CELLS * case.resolution.dx:
            yield (
                f"On a grid this fine, the vertical sides of body '{name}' jolt the water as they "
                "pass from cell to cell. The motion holds, but if it pitches far its gradients are "
                "noise; take them on the default grid, and try them with diffwave.check."
            )
        if case.model.layered and case.waves is not None:
            yield (
                f"The vertical sides of body '{name}' are smeared over a few cells, so its pitch "
                "in waves converges slowly: a box's may be 30% too large on the default grid. "
                "See how far it moves on a finer one with diffwave.check."
            )
