"""The units of the values that are commonly swept, for labels."""

from diffwave.case.case import Case
from diffwave.case.scales import ROTATIONS

_KEYS = {
    "m": "amplitude breadth corner_radius depth draft dx gauges gravity_height gyration_radius "
    "height hs length offset points radius width x y",
    "s": "average_from dt duration period ramp sample_interval tp",
    "rad": "phase",
    "m/s2": "gravity",
    "1": "drag_coefficient efficiency gamma modes refine seed",
}
# Of a translation and of a rotation. In a flume they are per metre of crest.
_LOADS = {
    "mass": ("kg", "kg"),
    "extra_inertia": ("kg", "kg m2"),
    "damping": ("N s/m", "N m s/rad"),
    "linear": ("N s/m", "N m s/rad"),
    "quadratic": ("N s2/m2", "N m s2/rad2"),
    "stiffness": ("N/m", "N m/rad"),
    "force_limit": ("N", "N m"),
    "friction": ("N", "N m"),
}


def unit_of(case: Case, path: str) -> str | None:
    """The SI unit of a path, where its keys tell."""
    keys = [key for key in path.split(".") if not key.isdigit()]
    if path == "water.density":
        return "kg/m3"
    if keys[:1] == ["bodies"] and len(keys) > 2:
        keys = keys[2:]
        turns = any(key in ROTATIONS for key in keys)
        if load := _LOADS.get(keys[-1] if keys[0] != "extra_inertia" else keys[0]):
            return load[turns] + "/m" * (case.domain.KIND == "flume")
        if keys[0] == "initial" or keys[-1] in ("amplitude", "offset"):
            return "rad" if turns else "m"
    return next((unit for unit, known in _KEYS.items() if {*keys[-1:]} & {*known.split()}), None)
