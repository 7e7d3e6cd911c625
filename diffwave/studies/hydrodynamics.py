"""Linear coefficients over frequency."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from diffwave import dispersion, limits
from diffwave.arrays import Array, is_traced, midpoints
from diffwave.case import scales
from diffwave.case.case import Case, require_case
from diffwave.case.schema import KeyProblem, Numbers, Range, suggest, within
from diffwave.case.validity import depth_caution
from diffwave.config import warn_of_single_precision
from diffwave.errors import ValidityWarning
from diffwave.solver import core, harmonic, incident
from diffwave.solver.grid import hull_stations
from diffwave.solver.mesh import Mode, modes_of, stiffness

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 1
_FREQUENCIES = Numbers(
    Range("positive, or inf", lambda x: x > 0), ((), (None,)), "angular frequencies in rad/s"
)


class Hydrodynamics(eqx.Module):
    """Linear coefficients, with the time factor exp(−iωt), about the centres of gravity.

    Attributes:
        added_mass, radiation_damping: (omega, force's dof, motion's dof)
        excitation_force: (omega, direction, dof), complex, per metre of wave amplitude.
        hydrostatic_stiffness, inertia_matrix: (dof, dof)
        transmission, reflection: (omega,), ratios of amplitudes with the bodies held. None
            outside a flume.
    """

    omega: Array
    added_mass: Array
    radiation_damping: Array
    excitation_force: Array
    froude_krylov_force: Array
    hydrostatic_stiffness: Array
    inertia_matrix: Array
    transmission: Array
    reflection: Array
    wave_direction: Array
    density: Array
    gravity: Array
    depth: Array
    dofs: tuple[str, ...] = eqx.field(static=True)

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
        }
        omega, depth, g = np.asarray(self.omega), float(self.depth), float(self.gravity)
        finite = np.isfinite(omega)
        k = np.where(finite, dispersion.wavenumber(np.where(finite, omega, 1.0), depth, g), np.inf)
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
        } | {name: np.array(self.dofs, dtype=str) for name in pair}
        data = {
            name: (dims, np.asarray(v)) for name, (dims, v) in variables.items() if v is not None
        }
        return xr.Dataset(data, coords, {"diffwave_format": FORMAT_VERSION})


def _label(case: Case, mode: Mode) -> str:
    return ("" if len(case.bodies) == 1 else f"{mode[0]}__") + mode[1].capitalize()


def _chosen(case: Case, dofs: Sequence[str] | None) -> tuple[Mode, ...]:
    every = [(name, dof) for name in case.bodies for dof in case.domain.MOTIONS]
    if dofs is None:
        # A hinge swings the centre of gravity, so its body needs all three.
        moving = {name: b.free if b.hinge is None else b.moving for name, b in case.bodies.items()}
        free = [mode for mode in every if mode[1] in moving[mode[0]]]
        return tuple(free or [mode for mode in every if mode[1] == "heave"])
    chosen: list[Mode] = []
    for label in dofs if isinstance(dofs, list | tuple) else [dofs]:
        name, _, dof = str(label).rpartition("__")
        found = [mode for mode in every if mode[1] == dof.lower() and name in ("", mode[0])]
        if not found:
            labels = [_label(case, mode) for mode in every]
            raise KeyProblem("dofs", f"this case has no {label!r}. {suggest(label, labels)}")
        chosen += found
    return tuple(dict.fromkeys(chosen))


def hydrodynamics(case: Case, omega: Array, dofs: Sequence[str] | None = None) -> Hydrodynamics:
    """Added mass, damping and excitation under the case's model. Differentiable.

    Args:
        omega: Angular frequencies, which may include `inf`. The grid is sized for them.
        dofs: Labels such as "Heave" or "float__Heave". By default the free ones, or heave if none
            is; for a hinged body, all three.
    """
    require_case(case)
    warn_of_single_precision()
    modes, resolution = _chosen(case, dofs), case.resolution
    with within("omega"):
        omega = _FREQUENCIES(omega).reshape(-1)
    dx = resolution.dx
    if not is_traced(omega) and np.isfinite(omega).any():
        highest = float(omega[np.isfinite(omega)].max())
        dx = harmonic.cell_size(case, highest)
        if not is_traced(case):
            for note in depth_caution(case, highest, "The highest frequency"):
                warnings.warn(note, ValidityWarning, stacklevel=2)
    if case.domain.depth.ndim or len(case.bodies) != 1 or "wall" in case.domain.ends:
        cells = sum(resolution.gaps) / dx
        limits.require("omega", cells, limits.CELLS // 10, "cells", "leave out the highest")
    else:
        dx = (
            resolution.hull_size if case.model.contact == "bernoulli" else dx
        )  # No water is gridded.
    hulls = None
    if not is_traced(case):
        hulls = core.checked_hulls(case, stepped=False)
        _warn_of_overhangs(case, hulls)
    return _hydrodynamics(case, hulls, omega, modes, dx)


def _warn_of_overhangs(case: Case, hulls: Any) -> None:
    for name, hull in hulls.items():
        wet, share = harmonic.wetted(hull), hull_stations(256, case.domain.REVOLVED)
        plan = np.diff(case.domain.area_to(wet.left + (wet.right - wet.left) * share))
        if -plan @ midpoints(wet.bottom(share)) > 1.03 * hull.wet.volume:
            warnings.warn(
                f"Body '{name}' is wider under water than at its waterline. Its coefficients are "
                "those of a hull with vertical walls above its widest point; use simulate instead.",
                ValidityWarning,
                stacklevel=3,
            )


@eqx.filter_jit
def _hydrodynamics(
    case: Case, hulls: Any, omega: Array, modes: tuple[Mode, ...], dx: float
) -> Hydrodynamics:
    case, hulls, omega = core.as_arrays((case, hulls, omega))
    sound = jnp.bool(True)
    if hulls is None:
        hulls = case.hulls()
        sound = jnp.stack([condition.holds for condition in case.requirements(hulls)]).all()
    hulls = {name: harmonic.wetted(hull) for name, hull in hulls.items()}
    solved = jax.lax.map(lambda each: harmonic.solve(case, hulls, dx, each), omega)
    # Like a failed run, an impossible traced case gives NaN rather than a plausible number.
    solved = jax.tree.map(lambda values: jnp.where(sound, values, jnp.nan), solved)
    rigid = [mode for mode in modes_of(case)[0] if mode[1] != "flow"]
    index = np.array([rigid.index(mode) for mode in modes], dtype=int)
    impedance = solved.impedance[:, index[:, None], index]
    inertia = [scales.own_inertia(hulls[name], dof) for name, dof in modes]
    return Hydrodynamics(
        omega=omega,
        added_mass=impedance.real,
        radiation_damping=jnp.where(jnp.isfinite(omega), omega, 0.0)[:, None, None]
        * impedance.imag,
        excitation_force=solved.excitation[..., index],
        froude_krylov_force=solved.froude_krylov[..., index],
        hydrostatic_stiffness=stiffness(case, hulls, list(modes)),
        inertia_matrix=jnp.diag(jnp.array(inertia)),
        transmission=solved.transmission,
        reflection=solved.reflection,
        wave_direction=jnp.zeros(solved.excitation.shape[1]),
        density=case.water.density,
        gravity=case.water.gravity,
        depth=incident.entry_depth(case),
        dofs=tuple(_label(case, mode) for mode in modes),
    )
