"""A body at rest in its domain, and the sizes by which its loads and its motion scale."""

from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np
from jaxtyping import Float

from diffwave.geometry import sections, surfaces
from diffwave.geometry.domain import Domain
from diffwave.geometry.immersed import Immersed
from diffwave.geometry.motions import DOFS, ROTATIONS
from diffwave.geometry.shapes import WallSided
from diffwave.multibody.afloat import Afloat
from diffwave.multibody.body import Body
from diffwave.multibody.flotation import Flotation, float_body
from diffwave.numerics.arrays import Array, Evaluated, Numeric, Scalar, namespace
from diffwave.schema import Condition

_STUB = 1e-3  # of the draft: the wall given to a hull that slopes through its waterline
_CLEARANCE_POINTS = 33  # across a hull, besides its corners: more catch a narrower rise of the bed
_CLEARANCE_POINTS_IN_ALL = 20_000  # over the faces of a solid hull, unless it has more corners


class Hull(NamedTuple):
    """A body at rest in its domain."""

    body: Body
    rest: Flotation
    left: Scalar  # the x from which, and to which, the grid belongs to this body
    right: Scalar
    depth: Scalar  # of the water at its centre
    clearance: Scalar  # the least, between hull and bed
    wet: Immersed
    half_width: Scalar  # of the whole hull; in a basin, along the shorter of its own axes
    walled: bool  # Whether it stands upright, with its waterline on its vertical walls.
    # its static pose, from `rest`; None if it cannot differ
    offset: Float[Array, "6"] | None = None
    joint_offset: Float[Array, " coordinate"] | None = None  # that of its joint, if it has one
    start: Float[Array, "6"] | None = None  # its pose at time 0, if it has an `offset`
    shift: Float[Array, " axis"] | None = None  # of its centre from the datum, if it was moved

    @property
    def size(self) -> Scalar:
        """The smaller of half-width and draft."""
        return namespace(self.rest).minimum(self.half_width, self.rest.draft)

    def static_coordinates(self) -> dict[str, Scalar]:
        """Each of the body's `coordinates` in the static pose."""
        if self.joint_offset is not None:
            return dict(zip(self.body.coordinates, self.joint_offset, strict=True))
        pose = self.offset
        return {at: 0.0 if pose is None else pose[DOFS.index(at)] for at in self.body.coordinates}

    def bottom(self, share: Numeric) -> Evaluated:
        """The level of the bottom at rest, a share of the way from `left` to `right`."""
        shape, rest = self.body.shape, self.rest
        if self.walled and isinstance(shape, WallSided):
            return shape.bottom(share) - rest.draft
        x = cast(Array, self.left + (self.right - self.left) * share)  # `share` is a vector here.
        level = sections.underside(rest.outline + rest.centre, x)
        return namespace(level).minimum(level, -_STUB * rest.draft)

    def freeboard(self) -> Scalar:
        """How far above still water its highest point lies."""
        return self.rest.outline[..., -1].max() + self.rest.centre[-1]

    def corner_depth(self) -> Scalar:
        """How far under still water the shallower foot of a wall-sided hull's walls lies."""
        return -self.bottom(np.array([0.0, 1.0])).max()


def floated(case: Afloat, name: str, *, walled: bool) -> Hull:
    """One body of the case by itself. It is `walled` for a solver whose waterline is fixed."""
    body, domain = case.bodies[name], case.domain
    return placed(domain, body, float_body(body, domain, case.water, walled=walled), walled=walled)


def placed(domain: Domain, body: Body, rest: Flotation, *, walled: bool) -> Hull:
    """The hull of a body, given how it floats."""
    xp = namespace(rest, domain)
    if domain.PLAN:
        return _solid_hull(domain, body, rest)
    x, z = (rest.outline + rest.centre).T
    left, right = x.min(), x.max()
    half_width = right if domain.REVOLVED else (right - left) / 2
    along = xp.concatenate([x, left + (right - left) * np.linspace(0.0, 1.0, _CLEARANCE_POINTS)])
    keel = xp.concatenate([z, sections.underside(rest.outline + rest.centre, along[len(x) :])])
    return Hull(
        body,
        rest,
        left,
        right,
        domain.depth_at(rest.centre[0]),
        (domain.depth_at(along) + keel).min(),
        rest.immersed(domain.REVOLVED),
        half_width,
        walled,
    )


def _solid_hull(domain: Domain, body: Body, rest: Flotation) -> Hull:
    assert rest.attitude is not None
    xp, corners = namespace(rest, domain), rest.outline.reshape(-1, 3)
    points = corners
    if domain.depths.size > 1:  # Over a level bed a corner is lowest.
        across = np.sqrt(_CLEARANCE_POINTS_IN_ALL / (len(rest.outline) / 2))
        points = surfaces.scattered(rest.outline, int(np.clip(across, 2, _CLEARANCE_POINTS)))
    x, y, z = (points + rest.centre[None]).T
    return Hull(
        body,
        rest,
        x.min(),
        x.max(),
        domain.depth_over(rest.centre[0], rest.centre[1]),
        (domain.depth_over(x, y) + z).min(),
        rest.immersed(revolved=False),
        xp.ptp(corners @ rest.attitude, axis=0)[:2].min() / 2,
        walled=False,
    )


def rigid_inertia(h: Hull, dof: str) -> Scalar:
    """A body's mass or moment of inertia."""
    if dof not in ROTATIONS:
        return h.rest.mass
    inertia = cast(Array, h.rest.inertia)  # In a section it has no axes.
    return inertia[(ROTATIONS.index(dof),) * np.ndim(inertia)]


def own_inertia(h: Hull, dof: str) -> Scalar:
    """A body's mass or moment of inertia, with its `extra_inertia`."""
    return rigid_inertia(h, dof) + h.body.extra_inertia.get(dof, 0.0)


def speed_scale(case: Afloat, h: Hull, dof: str) -> Scalar:
    """√(g × half-width), as an angular speed for a rotation."""
    speed = (case.water.gravity * h.half_width) ** 0.5
    return speed / h.half_width if dof in ROTATIONS else speed


def drag_area(case: Afloat, h: Hull, dof: str) -> Scalar:
    """The immersed area seen along a motion; for pitch, the plan's third absolute moment."""
    if case.domain.PLAN:
        assert h.wet.projected_areas is not None
        low, high = h.rest.outline.min(axis=(0, 1)), h.rest.outline.max(axis=(0, 1))
        (x, y, _), (ahead, abeam, below) = (
            (low**4 + high**4) / (4 * (high - low)),
            h.wet.projected_areas,
        )
        return [ahead, abeam, below, below * y, below * x, ahead * y + abeam * x][DOFS.index(dof)]
    if dof == "surge":
        return h.rest.draft
    left, right = sections.extent_below(h.rest.outline, -h.rest.centre[1])
    if dof == "pitch":
        return (left**4 + right**4) / 4
    return case.domain.area_to(right) - case.domain.area_to(left)


def buoyant_stiffness(case: Afloat, h: Hull, dof: str) -> Scalar:
    """The size of the hydrostatic stiffness of one degree of freedom."""
    d = DOFS.index(dof)
    return case.water.density * case.water.gravity * abs(h.wet.stiffness()[d, d])


def floating_conditions(name: str, h: Hull) -> Iterator[Condition]:
    """The conditions that a body floats, and starts clear of the bed."""
    body, rest, path = h.body, h.rest, f"bodies.{name}"
    held = f"{path}.{'mass' if body.draft is None else 'draft'}"
    if body.draft is None:
        yield Condition(
            rest.mass < rest.capacity,
            held,
            lambda: f"the body sinks; keep its mass under {rest.capacity:.6g} kg, or enlarge it.",
        )
    yield Condition(
        h.clearance > 0,
        held,
        lambda: (
            f"the body rests on the bed at a draft of {rest.draft:.4g} m; lighten it, or deepen "
            f"domain.depth by more than {-h.clearance:.4g} m."
        ),
    )
    yield Condition(
        h.clearance + body.initial.get("heave", 0.0) > 0,
        f"{path}.initial.heave",
        lambda: f"the body starts on the bed; make it more than {-h.clearance:.4g} m.",
    )


def inertia_matrix(h: Hull, dofs: tuple[str, ...]) -> Float[Array, "dof dof"]:
    """The mass matrix of a body at rest, with its `extra_inertia`, over some of its motions."""
    xp = namespace(h.rest, h.body)
    matrix = xp.diag(xp.stack([own_inertia(h, dof) for dof in dofs]))
    if h.rest.attitude is None:
        return matrix
    return matrix + xp.pad(h.rest.inertia * (1 - np.eye(3)), (3, 0))
