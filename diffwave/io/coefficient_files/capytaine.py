"""NetCDF in the layout of Capytaine's `export_dataset`, which `diffwave hydro` writes too.

It is in SI, with our own time factor and directions.
"""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float

from diffwave.errors import InputError, ValidityWarning
from diffwave.geometry.motions import DOFS
from diffwave.io.arrays import open_netcdf
from diffwave.io.source import check_bytes

if TYPE_CHECKING:
    import xarray as xr

_PAIR = ("influenced_dof", "radiating_dof")
_WATER = {"depth": "water_depth", "density": "rho", "gravity": "g"}
_AGAIN = "Export the whole dataset of Capytaine's fill_dataset, with radiation and diffraction."


def _texts(values: Any) -> list[str]:
    return [v.decode() if isinstance(v, bytes) else str(v) for v in np.atleast_1d(values)]


def _frequencies(dataset: "xr.Dataset") -> tuple[str, Float[np.ndarray, " omega"]]:
    """Their dimension, and their values in rad/s."""
    for name in (name for name in ("omega", "freq", "period") if name in dataset.variables):
        values = np.asarray(dataset[name].values, dtype=float)
        if values.ndim != 1 or len(values) < 2:
            raise InputError("at least two finite frequencies are needed. Compute more.")
        with np.errstate(divide="ignore"):
            omega = {"omega": values, "freq": 2 * np.pi * values, "period": 2 * np.pi / values}
        return str(dataset[name].dims[0]), omega[name]
    raise InputError(f"it has no omega, freq or period. {_AGAIN}")


def _values(dataset: "xr.Dataset", name: str, *dims: str) -> np.ndarray:
    """A variable along some dimensions, of which it may lack those that have one entry."""
    if name not in dataset.variables:
        raise InputError(f"it has no {name}. {_AGAIN}")
    array = dataset[name].variable
    for dim in (dim for dim in array.dims if dim not in dims):
        if array.sizes[dim] > 1:
            raise InputError(
                f"its {name} is given for {array.sizes[dim]} values of {dim}. Select one with "
                "dataset.sel before exporting it."
            )
        array = array.isel({dim: 0})
    for dim in (dim for dim in dims if dim not in array.dims and dataset.sizes.get(dim, 1) > 1):
        raise InputError(f"its {name} does not vary with {dim}. {_AGAIN}")
    return np.asarray(array.set_dims(dims).values, dtype=float)


def _force(dataset: "xr.Dataset", name: str, along: str) -> Float[np.ndarray, "_ _ _ 2"]:
    parts = _texts(dataset["complex"].values) if "complex" in dataset.variables else []
    found = _values(dataset, name, along, "wave_direction", _PAIR[0], "complex")
    if sorted(parts) != ["im", "re"]:
        raise InputError(f"its forces have no parts 're' and 'im'. {_AGAIN}")
    return found[..., [parts.index("re"), parts.index("im")]]


def _modes(dataset: "xr.Dataset") -> tuple[list[str], dict[int, str]]:
    """The bodies' names, and the label of each rigid motion by its number."""
    for name in (name for name in _PAIR if name not in dataset.variables):
        raise InputError(f"it has no {name}. {_AGAIN}")
    influenced, radiating = (_texts(dataset[name].values) for name in _PAIR)
    split = {label: label.rpartition("__") for label in influenced}
    rigid = {label: parts for label, parts in split.items() if parts[2].lower() in DOFS}
    names = list(dict.fromkeys(parts[0] for parts in rigid.values()))
    modes = {
        6 * names.index(body) + DOFS.index(dof.lower()) + 1: label
        for label, (body, _, dof) in rigid.items()
        if label in radiating
    }
    if not modes:
        raise InputError(
            f"none of its motions ({', '.join(radiating)}) is named Surge, Sway, Heave, Roll, "
            "Pitch or Yaw. Compute it with Capytaine's rigid_body_dofs."
        )
    return names, dict(sorted(modes.items()))


def _centres(dataset: "xr.Dataset", names: list[str]) -> np.ndarray | None:
    """The point that each body's rotations are about, if the file says."""
    name = "center_of_mass" if "diffwave_format" in dataset.attrs else "rotation_center"
    if name not in dataset.variables:
        return None
    array = dataset[name].variable
    points = np.asarray(array.transpose("body", ..., missing_dims="ignore").values, dtype=float)
    listed = _texts(dataset["body"].values) if "body" in array.dims else []
    if points.size == 3 and len(names) == 1:
        points = points.reshape(1, 3)
    elif set(names) <= set(listed):
        points = points[[listed.index(each) for each in names]]
    else:
        return None
    return points if np.isfinite(points).all() else None


def read(content: bytes) -> dict[str, Any]:
    """The keys of a table."""
    with open_netcdf(content) as dataset:
        check_bytes(dataset.nbytes)
        if "transmission" in dataset.variables:
            raise InputError("its coefficients are per metre of a flume. Compute the open sea's.")
        if "forward_speed" in dataset.variables and dataset["forward_speed"].values.any():
            raise InputError("its bodies have a forward speed. Compute it for bodies at rest.")
        (along, omega), (names, modes) = _frequencies(dataset), _modes(dataset)
        rows, columns = (
            np.array([_texts(dataset[dim].values).index(label) for label in modes.values()])
            for dim in _PAIR
        )
        keys: dict[str, Any] = {
            name: _values(dataset, name, along, *_PAIR)[:, rows[:, None], columns]
            for name in ("added_mass", "radiation_damping")
        }
        forces = {}
        if "Froude_Krylov_force" in dataset.variables:
            incident = _force(dataset, "Froude_Krylov_force", along)
            forces = {} if np.isnan(incident).all() else {"froude_krylov": incident}
        if forces and "excitation_force" not in dataset.variables:
            diffracted = _force(dataset, "diffraction_force", along)
            forces["excitation"] = forces["froude_krylov"] + diffracted
        else:
            forces["excitation"] = _force(dataset, "excitation_force", along)
        angles = _values(dataset, "wave_direction", "wave_direction")
        stated: dict[str, Any] = {
            key: float(_values(dataset, name))
            for key, name in _WATER.items()
            if name in dataset.variables
        }
        stated |= {"about": _centres(dataset, names), "bodies": names if all(names) else None}

    if not (angles.size and np.isfinite(angles).all()):
        raise InputError(f"its wave_direction is empty, or is not a number. {_AGAIN}")
    if np.ptp(angles) > 2 * np.pi + 1e-6 or abs(angles).max() > 4 * np.pi:
        raise InputError("its wave_direction spans more than a turn. Compute it in radians.")
    turned = angles.min() + (angles - angles.min() + 1e-6) % (2 * np.pi) - 1e-6
    once = np.unique(turned.round(5), return_index=True)[1]
    keys |= {name: values[:, once][:, :, rows] for name, values in forces.items()}
    limit = [mass for mass in keys["added_mass"][omega == np.inf] if np.isfinite(mass).all()]
    finite = np.unique(omega, return_index=True)[1]
    finite = finite[(omega[finite] > 0) & np.isfinite(omega[finite])]
    solved = np.all([np.isfinite(v).reshape(len(v), -1).all(axis=1) for v in keys.values()], axis=0)
    if not solved[finite].all():
        listed = ", ".join(f"{each:.4g}" for each in omega[finite[~solved[finite]]])
        note = f"The file has no solution at {listed} rad/s, so those frequencies are left out."
        warnings.warn(note, ValidityWarning, stacklevel=3)
    finite = finite[solved[finite]]
    return {name: values[finite] for name, values in keys.items()} | {
        "omega": omega[finite],
        "wave_direction": turned[once],
        "modes": list(modes),
        "infinite_added_mass": limit[0] if limit else None,
        **stated,
    }
