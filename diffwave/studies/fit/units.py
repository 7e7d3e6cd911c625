"""The unit of the number at a dotted path, for tables."""

from diffwave.case.case import Case
from diffwave.case.scales import ROTATIONS

_PLAIN = {
    "m": "x draft depth length radius width height breadth corner_radius gravity_height "
    "gravity_offset gyration_radius hs elevation gauges points hinge anchor attachment",
    "s": "period tp ramp time",
    "rad": "phase",
    "m/s²": "gravity",
}


def unit_of(case: Case, path: str) -> str:
    """The SI unit; empty for a pure number or one whose unit is not known."""
    keys = [key for key in path.split(".") if not key.isdigit()]
    keys = keys[2:] if keys[0] == "bodies" and not path.split(".")[1].isdigit() else keys[1:]
    turns = any(key in ROTATIONS for key in keys)
    motion, force, inertia = ("rad", "N m", "kg m²") if turns else ("m", "N", "kg")
    loads = {
        "mass": "kg",
        "extra_inertia": inertia,
        "linear": f"{force} s/{motion}",
        "damping": f"{force} s/{motion}",
        "quadratic": f"{force} s²/{motion}²",
        "stiffness": f"{force}/{motion}",
    } | dict.fromkeys(("friction", "force_limit", "pretension"), force)
    key = keys[0] if keys[0] in ("initial", "extra_inertia") else keys[-1]
    if key in loads:
        return loads[key] + " per m" * (case.domain.KIND == "flume")
    units = {name: unit for unit, names in _PLAIN.items() for name in names.split()}
    units |= dict.fromkeys(("initial", "amplitude", "offset", "stroke"), motion)
    return "kg/m³" if path == "water.density" else units.get(key, "")
