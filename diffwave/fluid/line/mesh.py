"""The water round hulls whose waterline is fixed: its layers, and each way that a hull moves it."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Inexact

from diffwave.fluid.line import columns
from diffwave.fluid.line.cells import Line, OnFaces, hull_stations, outside_hulls
from diffwave.fluid.line.columns import Basis
from diffwave.fluid.line.resolution import line_of
from diffwave.fluid.setup import Setup
from diffwave.multibody.hull import Hull
from diffwave.numerics.arrays import Array, Scalar, Values
from diffwave.numerics.block_tridiagonal import Elements
from diffwave.numerics.weighted_elements import WeightedElements

Mode = tuple[str, str]
"""A body's name, and a degree of freedom or "flow": the discharge that passes under the hull."""


def modes_of(case: Setup) -> tuple[list[Mode], int]:
    """Every mode, with those that are not held first, and how many are not held."""
    flows = [] if case.domain.REVOLVED else [(name, "flow") for name in case.bodies]
    every = [(name, dof) for name in case.bodies for dof in case.domain.MOTIONS]
    moving = [mode for mode in every if mode[1] in case.bodies[mode[0]].moving]
    return flows + moving + [mode for mode in every if mode not in moving], len(flows + moving)


def stream(
    case: Setup, hull: Hull, dof: str, x: Float[Array, "*point"], z: Values
) -> Float[Array, "*point"]:
    """The stream function on a hull that moves at unit speed in one mode."""
    centre, area = hull.rest.centre, case.domain.area_to
    match dof:
        case "flow":
            return jnp.ones_like(x)
        case "surge":
            return z + jnp.zeros_like(x)
        case "heave":
            return area(centre[0]) - area(x)
    return ((x - centre[0]) ** 2 + (z - centre[1]) ** 2) / 2


def stiffness(case: Setup, hulls: dict[str, Hull], modes: list[Mode]) -> Float[Array, "mode mode"]:
    """The hydrostatic stiffness between modes."""

    def entry(first: Mode, second: Mode) -> Scalar:
        order = {"heave": 0, "pitch": 1}
        if first[0] != second[0] or first[1] not in order or second[1] not in order:
            return 0.0
        hull, power = hulls[first[0]], order[first[1]] + order[second[1]]
        if power == 0 and hull.walled:
            return case.domain.area_to(hull.right) - case.domain.area_to(hull.left)
        return (-1) ** power * hull.wet.waterplane[power] + (power == 2) * (
            hull.wet.volume * hull.wet.centre[1]
        )

    matrix = jnp.array([[entry(a, b) for b in modes] for a in modes]).reshape(2 * (len(modes),))
    return case.water.density * case.water.gravity * matrix


class MeshLayout(NamedTuple):
    """What is static about a mesh."""

    model: str
    hydrostatic: bool  # Whether the water under hulls is left without vertical velocity.
    basis: Basis
    hulls: tuple[tuple[int, int], ...]  # first and last face of each, from left to right
    faces: int
    stretched: tuple[int, int] = (0, 0)  # elements at each end that lie along complex x
    sloping: bool = False  # Whether the hulls' sides are part of their bottoms.
    level: bool = False  # Whether the bed is known to be level.

    def under(self) -> Bool[np.ndarray, " element"]:
        """A mask of the elements under a hull."""
        mask = np.zeros(self.faces - 1, dtype=bool)
        for first, last in self.hulls:
            mask[first:last] = True
        return mask

    def kept(self) -> Bool[np.ndarray, " face"]:
        """A mask of the faces that are stepped in time: all but those between a hull's walls."""
        return outside_hulls(self.faces, self.hulls)

    def pinned(self) -> Bool[np.ndarray, "face unknown"]:
        """A mask of the unknowns that are given: on hulls, at the ends, or not there at all."""
        mask = np.zeros((self.faces, self.basis.size), dtype=bool)
        upper = self.basis.upper_unknowns()
        mask[:, upper] = not self.basis.upper
        for first, last in self.hulls:
            mask[first : last + 1, upper] = mask[first : last + 1, 0] = True
        mask[[0, -1]] = True
        return mask


class Mesh(eqx.Module):
    """Faces with their layers. Under a hull only the lower layer exists."""

    x: Inexact[Array, " face"]
    area: Inexact[Array, " face"]  # the plan area from the origin to each face
    width: Inexact[Array, " face"]
    bed: OnFaces
    cut: OnFaces  # the top of the lower layer
    # The given values of the stream function on hulls, for a unit speed of each mode.
    lift: Float[Array, "face unknown mode"]
    heaving: Float[Array, "mode face"]  # 1 for the heave of the hull above
    plan: MeshLayout = eqx.field(static=True)

    def elements(self) -> Elements:
        """The element matrices of the kinetic energy at rest."""
        return self.energy().dense()

    def energy(
        self, surface: OnFaces | float = 0.0, cut: OnFaces | None = None
    ) -> WeightedElements:
        """The matrix of the kinetic energy, at rest or for a moved surface and cut."""
        plan, under = self.plan, self.plan.under()
        layered = plan.model in ("finite-depth", "euler")
        rule = np.where(under, columns.GAUSS, columns.BLENDED if layered else columns.LUMPED)
        rule[: plan.stretched[0]] = rule[len(rule) - plan.stretched[1] :] = columns.MIDPOINT
        vertical = (plan.model != "shallow-water") * np.where(under, not plan.hydrostatic, 1.0)
        if plan.model == "boussinesq" and plan.sloping:
            vertical *= columns.gentle(under * jnp.diff(self.cut) / jnp.diff(self.x))
        surface, cut = surface + jnp.zeros_like(self.bed), self.cut if cut is None else cut

        def layer(
            name: str, bottom: OnFaces, top: OnFaces, present: Bool[np.ndarray, " element"]
        ) -> WeightedElements:
            moments = columns.moments(plan.basis, name)
            weights, matrices = columns.elements(
                moments, self.area, self.width, bottom, top,
                rule=rule, vertical=vertical, slopes=layered, level=plan.level and name != "upper",
            )  # fmt: skip
            return WeightedElements(weights * present[None, None, None], matrices)

        if not plan.hulls:
            return layer("whole", self.bed, surface, ~under)
        if not plan.basis.upper:
            outside = layer("whole", self.bed, surface, ~under)
            return layer("lower", self.bed, cut, under).joined(outside)
        # Under a hull the upper layer is dropped; it only has to stay finite there.
        upper = layer("upper", cut, jnp.where(plan.kept(), surface, cut + 1.0), ~under)
        return layer("lower", self.bed, cut, np.ones_like(under)).joined(upper)


def cut_weights(line: Line) -> Float[Array, "face wall"]:
    """Weights that interpolate the cut between layers linearly from one wall's foot to the next."""
    walls = np.array([face for span in line.hulls.values() for face in span])
    on_axis = int(walls[0] == 0)  # Only there does a hull begin at the first face.
    walls = walls[on_axis:]
    x = jnp.real(line.x)
    weights = [jnp.interp(x, x[walls], unit) for unit in np.eye(len(walls))]
    if len(walls) == 1:
        weights = [jnp.ones_like(x)]
    return jnp.stack([jnp.zeros_like(x)] * on_axis + weights, axis=1)


def build_mesh(
    case: Setup,
    hulls: dict[str, Hull],
    line: Line,
    modes: list[Mode],
    stretched: tuple[int, int] = (0, 0),
) -> Mesh:
    """Divide the water into layers, along a line that may leave the real axis at its ends."""
    domain, model, basis = case.domain, case.model, basis_of(case, walls=bool(hulls))
    x = jnp.real(line.x)
    inside = slice(stretched[0], len(x) - stretched[1])
    depth = jnp.pad(domain.depth_around(x[inside]), stretched, mode="edge")
    bottoms = {
        name: hulls[name].bottom(jnp.asarray(hull_stations(last - first, first == 0)))
        for name, (first, last) in line.hulls.items()
    }
    cut = jnp.zeros_like(depth)
    if bottoms:
        feet = [
            z[end] / depth[face]
            for z, span in zip(bottoms.values(), line.hulls.values(), strict=True)
            for end, face in zip((0, -1), span, strict=True)
        ]
        cut = depth * (cut_weights(line) @ jnp.stack(feet))
    for name, (first, last) in line.hulls.items():
        cut = cut.at[first : last + 1].set(bottoms[name])

    lift = jnp.zeros((len(x), basis.size, len(modes)))
    heaving = np.zeros((len(modes), len(x)))
    for j, (name, dof) in enumerate(modes):
        first, last = line.hulls[name]
        heaving[j, first : last + 1] = dof == "heave"
        along, z = x[first : last + 1], bottoms[name]
        wall = np.isin(np.arange(len(z)), (0, len(z) - 1))
        top = stream(case, hulls[name], dof, along, jnp.where(wall, 0.0, z))
        values = [top, stream(case, hulls[name], dof, along, z) - top]
        lift = lift.at[first : last + 1, :2, j].set(jnp.stack(values, axis=1))
        if dof == "pitch" and basis.upper > 1:
            curve = wall * z**2 / (2 * columns.FIRST_BUBBLE)
            lift = lift.at[first : last + 1, basis.lower + 1, j].set(curve)

    hydrostatic = model.contact == "hydrostatic" and not model.layered
    sloping = not all(hull.walled for hull in hulls.values())
    plan = MeshLayout(
        model.kind,
        hydrostatic,
        basis,
        tuple(line.hulls.values()),
        len(x),
        stretched,
        sloping,
        not domain.depth.ndim,
    )
    area, width = domain.area_to(line.x), domain.width_at(line.x)
    return Mesh(line.x, area, width, -depth, cut, lift, jnp.asarray(heaving), plan)


def basis_of(case: Setup, *, walls: bool) -> Basis:
    """The vertical modes of a case's resolution."""
    resolution = line_of(case)
    upper = resolution.wall_modes if walls and case.model.layered else 0
    return Basis(resolution.modes, upper, resolution.crowding)


def dispersive_flux(mesh: Mesh, revolved: bool) -> Inexact[Array, "face mode"]:
    """The force on each mode, per unit acceleration of each face's discharge, of
    the non-hydrostatic pressure (h/3) ζ_tt that the Boussinesq model has at the walls."""
    total = jnp.zeros((mesh.plan.faces, mesh.lift.shape[2]), dtype=mesh.area.dtype)
    size = jnp.diff(mesh.area)
    for span in mesh.plan.hulls:
        for face, side in list(zip(span, (-1, 1), strict=True))[int(revolved) :]:
            near, far = face + min(side, 0), face + min(side, 0) + side
            reach = size[near] / (size[near] + size[far])
            for cell, weight in ((near, 1 + reach), (far, -reach)):
                term = -side * weight * mesh.bed[face] / (3 * size[cell]) * mesh.lift[face, 0]
                total = total.at[cell + 1].add(term).at[cell].add(-term)
    return total
