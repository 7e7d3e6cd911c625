"""Linear coefficients over frequency."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Complex, Float, Int
from numpy.typing import ArrayLike

from diffwave.case.case import Case, require_case
from diffwave.case.cautions import coefficient_cautions
from diffwave.config import warn_of_single_precision
from diffwave.errors import SimulationError, ValidityWarning
from diffwave.fluid.linear import LinearProblem
from diffwave.geometry.immersed import in_space
from diffwave.multibody import poses, room
from diffwave.multibody.hull import Hull, inertia_matrix
from diffwave.multibody.joints import Motion
from diffwave.numerics.arrays import Array, Flag, Scalar, is_traced
from diffwave.schema import (
    ANY,
    Condition,
    KeyProblem,
    Numbers,
    Range,
    all_hold,
    require,
    suggest,
    within,
)
from diffwave.simulation import core
from diffwave.waves import dispersion
from diffwave.waves.trains import WaveTrain

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 1
_PARTS, _FEWEST = 4, 5  # in which frequencies are solved to show progress, and the least in each
_FREQUENCIES = Numbers(
    Range("positive, or inf", lambda x: x > 0), ((), (None,)), "angular frequencies in rad/s"
)


class Hydrodynamics(eqx.Module):
    """Linear coefficients, with the time factor exp(−iωt), about the centres of gravity of the
    bodies in their static pose.

    Attributes:
        added_mass, radiation_damping: (omega, force's dof, motion's dof)
        excitation_force: (omega, direction, dof), complex, per metre of wave amplitude.
        hydrostatic_stiffness, inertia_matrix: (dof, dof)
        transmission, reflection: (omega,), ratios of amplitudes with the bodies held. None
            outside a flume.
        centre_of_gravity, centre_of_buoyancy, volume: Of each of `bodies`; points are (x, y, z).
    """

    omega: Float[Array, " omega"]
    added_mass: Float[Array, "omega dof dof"]
    radiation_damping: Float[Array, "omega dof dof"]
    excitation_force: Complex[Array, "omega direction dof"]
    froude_krylov_force: Complex[Array, "omega direction dof"]
    hydrostatic_stiffness: Float[Array, "dof dof"]
    inertia_matrix: Float[Array, "dof dof"]
    transmission: Float[Array, " omega"] | None
    reflection: Float[Array, " omega"] | None
    wave_direction: Float[Array, " direction"]
    density: Scalar
    gravity: Scalar
    depth: Scalar
    centre_of_gravity: Float[Array, "body 3"]
    centre_of_buoyancy: Float[Array, "body 3"]
    volume: Float[Array, " body"]
    dofs: tuple[str, ...] = eqx.field(static=True)
    bodies: tuple[str, ...] = eqx.field(static=True)

    def to_xarray(self) -> "xr.Dataset":
        """The coefficients in Capytaine's layout, ready for its post-processing."""
        import xarray as xr

        pair, wave = (
            ("influenced_dof", "radiating_dof"),
            ("omega", "wave_direction", "influenced_dof"),
        )
        variables = {
            "added_mass": (("omega", *pair), self.added_mass),
            "radiation_damping": (("omega", *pair), self.radiation_damping),
            "excitation_force": (wave, self.excitation_force),
            "Froude_Krylov_force": (wave, self.froude_krylov_force),
            "diffraction_force": (wave, self.excitation_force - self.froude_krylov_force),
            "hydrostatic_stiffness": (pair, self.hydrostatic_stiffness),
            "inertia_matrix": (pair, self.inertia_matrix),
            "transmission": ("omega", self.transmission),
            "reflection": ("omega", self.reflection),
            "center_of_mass": (("body", "xyz"), self.centre_of_gravity),
            "center_of_buoyancy": (("body", "xyz"), self.centre_of_buoyancy),
            "volume": ("body", self.volume),
        }
        omega, depth, g = np.asarray(self.omega), float(self.depth), float(self.gravity)
        finite = np.isfinite(omega)
        k = dispersion.wavenumber(np.where(finite, omega, 1.0), min(depth, dispersion.DEEPEST), g)
        k = np.where(finite, k, np.inf)
        coords: dict[str, Any] = {
            "omega": ("omega", omega, {"units": "rad/s"}),
            "freq": ("omega", omega / (2 * np.pi), {"units": "Hz"}),
            "period": ("omega", 2 * np.pi / omega, {"units": "s"}),
            "wavenumber": ("omega", k, {"units": "rad/m"}),
            "wavelength": ("omega", 2 * np.pi / k, {"units": "m"}),
            "wave_direction": ("wave_direction", np.asarray(self.wave_direction), {"units": "rad"}),
            "g": g,
            "rho": float(self.density),
            "water_depth": depth,
            "forward_speed": 0.0,
            "body_name": "+".join(self.bodies),
            "body": np.array(self.bodies, dtype=str),
            "xyz": ["x", "y", "z"],
        } | {name: np.array(self.dofs, dtype=str) for name in pair}
        data = {
            name: (dims, np.asarray(v)) for name, (dims, v) in variables.items() if v is not None
        }
        return xr.Dataset(data, coords, {"diffwave_format": FORMAT_VERSION})


def label(case: Case, mode: Motion) -> str:
    """Capytaine's name for a motion."""
    return ("" if len(case.bodies) == 1 else f"{mode[0]}__") + mode[1].capitalize()


def default_motions(case: Case) -> tuple[Motion, ...]:
    """The free ones, or else heave. A jointed body has all that its joints could give it."""
    moving = {name: b.moving if b.is_jointed else b.free for name, b in case.bodies.items()}
    free = tuple((name, dof) for name, dofs in moving.items() for dof in dofs)
    return free or tuple((name, "heave") for name in case.bodies)


def _chosen(case: Case, dofs: Sequence[str] | None) -> tuple[Motion, ...]:
    if dofs is None:
        return default_motions(case)
    every = [(name, dof) for name in case.bodies for dof in case.domain.MOTIONS]
    chosen: list[Motion] = []
    for given in dofs if isinstance(dofs, list | tuple) else [dofs]:
        name, _, dof = str(given).rpartition("__")
        found = [mode for mode in every if mode[1] == dof.lower() and name in ("", mode[0])]
        if not found:
            labels = [label(case, mode) for mode in every]
            raise KeyProblem("dofs", f"this case has no {given!r}. {suggest(given, labels)}")
        chosen += found
    return tuple(dict.fromkeys(chosen))


def hydrodynamics(
    case: Case,
    omega: ArrayLike,
    dofs: Sequence[str] | None = None,
    wave_direction: ArrayLike | None = None,
) -> Hydrodynamics:
    """Added mass, damping and excitation under the case's model. Differentiable.

    Args:
        omega: Angular frequencies, which may include `inf`. The grid is sized for them.
        dofs: Labels such as "Heave" or "float__Heave". By default the free ones, or heave if none
            is; for a jointed body, all that its joints could give it. Any rigid motions may be
            named, whatever the joints.
        wave_direction: In a basin or the open sea, the angles from the x axis that waves travel
            towards. By default that of the case's waves, or 0.
    """
    return _hydrodynamics(case, *posed(case, omega, dofs, wave_direction))


class Posed(NamedTuple):
    """A linear problem, checked and laid out."""

    hulls: dict[str, Hull] | None  # None if the case is traced
    omega: Float[Array, " omega"]
    directions: Float[Array, " direction"]
    modes: tuple[Motion, ...]
    problem: LinearProblem


def posed(
    case: Case,
    omega: ArrayLike,
    dofs: Sequence[str] | None,
    wave_direction: ArrayLike | None,
    points: Float[np.ndarray, "point 2"] | None = None,
) -> Posed:
    """The problem for some frequencies; with `points`, one that gives the waves there."""
    require_case(case)
    warn_of_single_precision()
    modes, directions, highest = _chosen(case, dofs), _directions(case, wave_direction), None
    with within("omega"):
        omega = _FREQUENCIES(omega).reshape(-1)
    if not is_traced(omega) and np.isfinite(omega).any():
        highest = float(omega[np.isfinite(omega)].max())
    hulls = core.checked_hulls(case, stepped=False)
    static = None if hulls is None else poses.static_hulls(case, hulls)
    if points is None:
        problem = case.solver.linear_problem(case, static, highest)
    else:
        problem = case.solver.scattering_problem(case, static, highest, points)
    problem.refuse(case, static, modes, omega, directions)
    if hulls is not None:
        require(_conditions(case, hulls, problem))
        known = [] if is_traced(directions) else directions.tolist()
        notes = coefficient_cautions(case, hulls, modes, highest, known)
        for note in [*notes, *problem.cautions(case, hulls)]:
            warnings.warn(note, ValidityWarning, stacklevel=3)
    return Posed(hulls, omega, directions, modes, problem)


def solved(case: Case, whole: Posed) -> Hydrodynamics:
    """The coefficients of a problem, all at once."""
    found = _hydrodynamics(case, *whole)
    if whole.hulls is not None and not is_traced(found) and np.isnan(found.added_mass).any():
        raise SimulationError(
            "The solve for the coefficients did not converge. Between walls a frequency may lie on "
            "a resonance of the tank; move it a little, or open a side.",
            found,
        )
    return found


def in_parts(case: Case, whole: Posed, progress: Callable[[float], None]) -> Hydrodynamics:
    """The coefficients, a few frequencies at a time. The parts share one compiled program."""
    count, done = len(whole.omega), []
    parts = int(np.clip(count // _FEWEST, 1, _PARTS))
    index = np.minimum(np.arange(parts * math.ceil(count / parts)), count - 1)
    for own in index.reshape(parts, -1):
        done.append(jax.device_get(solved(case, whole._replace(omega=whole.omega[own]))))
        progress(len(done) / parts)
    columns = zip(*map(_by_frequency, done), strict=True)
    return eqx.tree_at(_by_frequency, done[0], [np.concatenate(c)[:count] for c in columns])


def at_frequencies(
    hydro: Hydrodynamics, chosen: slice | Int[np.ndarray, " omega"]
) -> Hydrodynamics:
    """The coefficients at some of their frequencies."""
    return eqx.tree_at(_by_frequency, hydro, replace_fn=lambda values: values[chosen])


def _by_frequency(hydro: Hydrodynamics) -> list[Array]:
    waves = hydro.excitation_force, hydro.froude_krylov_force, hydro.transmission, hydro.reflection
    every = hydro.omega, hydro.added_mass, hydro.radiation_damping, *waves
    return [values for values in every if values is not None]


def static_hulls(
    case: Case, hulls: dict[str, Hull] | None, problem: LinearProblem
) -> tuple[dict[str, Hull], Flag]:
    """The hulls that the problem is linear about, and whether traced ones are possible."""
    if hulls is not None:
        return poses.static_hulls(case, hulls), jnp.bool(True)
    hulls = case.hulls()
    sound = all_hold([*case.requirements(hulls), *_conditions(case, hulls, problem)])
    return poses.static_hulls(case, hulls), sound


def indices(case: Case, modes: tuple[Motion, ...]) -> Int[np.ndarray, " dof"]:
    """Where some motions stand among all that the bodies have."""
    rigid = [(name, dof) for name in case.bodies for dof in case.domain.MOTIONS]
    return np.array([rigid.index(mode) for mode in modes], dtype=int)


def _conditions(case: Case, hulls: dict[str, Hull], problem: LinearProblem) -> Iterator[Condition]:
    """That the hulls rest in the water, and suit the problem that was laid out for them."""
    for name, h in hulls.items():
        if h.offset is not None:
            yield from room.room_at_rest(case, name, h)
            yield Condition(
                (poses.moved(case, h, h.offset).rest.draft > 0) | (h.rest.draft <= 0),
                f"bodies.{name}",
                lambda: "is held clear of the water, so it has no coefficients; hold it lower.",
            )
    yield from problem.conditions(case, poses.static_hulls(case, hulls))


def _directions(case: Case, given: ArrayLike | None) -> Float[Array, " direction"]:
    with within("wave_direction"):
        if given is None:
            given = case.waves.bearing() if isinstance(case.waves, WaveTrain) else 0.0
        given = Numbers(ANY, ((), (None,)), "angles in radians")(given).reshape(-1)
        if not case.domain.PLAN and (is_traced(given) or given.tolist() != [0.0]):
            raise KeyProblem("", "only a basin or the open sea has more than one; leave it out.")
    return given


@eqx.filter_jit
def _hydrodynamics(
    case: Case,
    hulls: Any,
    omega: Float[Array, " omega"],
    directions: Float[Array, " direction"],
    modes: tuple[Motion, ...],
    problem: LinearProblem,
) -> Hydrodynamics:
    case, hulls, omega, directions = core.as_arrays((case, hulls, omega, directions))
    hulls, sound = static_hulls(case, hulls, problem)
    solved, restoring = (
        problem.solve(case, hulls, omega, directions),
        problem.stiffness(case, hulls),
    )
    inertia = jax.scipy.linalg.block_diag(
        np.zeros((0, 0)),
        *(inertia_matrix(hulls[name], case.domain.MOTIONS) for name in case.bodies),
    )
    # Like a failed run, an impossible traced case gives NaN rather than a plausible number.
    solved = jax.tree.map(lambda values: jnp.where(sound, values, jnp.nan), solved)
    index, own = indices(case, modes), [hulls[name] for name in case.bodies]
    centres = jnp.reshape(jnp.array([in_space(h.rest.centre) for h in own]), (-1, 3))
    impedance = solved.impedance[:, index[:, None], index]
    return Hydrodynamics(
        omega=omega,
        added_mass=impedance.real,
        radiation_damping=jnp.where(jnp.isfinite(omega), omega, 0.0)[:, None, None]
        * impedance.imag,
        excitation_force=solved.excitation[..., index],
        froude_krylov_force=solved.froude_krylov[..., index],
        hydrostatic_stiffness=restoring[index[:, None], index],
        inertia_matrix=inertia[index[:, None], index],
        transmission=solved.transmission,
        reflection=solved.reflection,
        wave_direction=directions[: solved.excitation.shape[1]],
        density=case.water.density,
        gravity=case.water.gravity,
        depth=case.incident.entry_depth() if case.domain.BOUNDED else case.domain.depth,
        centre_of_gravity=centres,
        centre_of_buoyancy=centres
        + jnp.array([in_space(h.wet.centre) for h in own]).reshape(-1, 3),
        volume=jnp.array([h.wet.volume for h in own]),
        dofs=tuple(label(case, mode) for mode in modes),
        bodies=tuple(case.bodies),
    )
