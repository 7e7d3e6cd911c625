"""`diffwave hydro`."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from diffwave.case.case import Case
from diffwave.cli.common import listening, open_case, progress_bar, report, study_table
from diffwave.cli.output import REPORT, draw, publish
from diffwave.errors import ValidityWarning
from diffwave.geometry.motions import DOFS, ROTATIONS
from diffwave.io.casefile import case_text
from diffwave.io.coefficients import write_nemoh_hydrostatics, write_wamit
from diffwave.io.outputs import filling, write_csv, write_netcdf
from diffwave.numerics.arrays import Array, absolute
from diffwave.plot.series import coefficients, without_round_off
from diffwave.schema import KeyProblem, within
from diffwave.studies.hydrodynamics import Hydrodynamics, at_frequencies, in_parts, posed
from diffwave.studies.natural_periods import periods_within
from diffwave.waves import dispersion


def run_hydro(source: str, output: Path, settings: list[str], *, page: bool = True) -> None:
    """Compute and save the coefficients that the file's [hydro] table asks for."""
    with listening() as heard:
        file = open_case(source, settings, output)
    case, table = file.case, study_table(file, "hydro", ("omega", "dofs", "wave_direction"))
    if not case.bodies:
        raise KeyProblem("bodies", "there are no coefficients without a body; add one.")
    omega, dofs = table.get("omega", _frequencies(case)), table.get("dofs", _motions(case))
    with listening(heard), progress_bar("Solving") as progress, within("hydro"):
        asked = posed(case, omega, dofs, table.get("wave_direction"))
        for name in (name for name in case.bodies if "+" in name):
            note = f"WEC-Sim would read '{name}' as two bodies; for it, use a name with no '+'."
            warnings.warn(note, ValidityWarning, stacklevel=2)
        # OpenFAST needs every motion, and the added mass at infinite frequency.
        complete = len(asked.modes) == len(DOFS) * len(case.bodies)
        limit = [np.inf] * (complete and np.inf not in asked.omega)
        whole = in_parts(case, asked._replace(omega=np.append(asked.omega, limit)), progress)
    hydro = at_frequencies(whole, slice(len(asked.omega)))
    per = "/m" if case.domain.PER_METRE else ""
    text = case_text(case, file.studies)
    with filling(output) as folder:
        (folder / "case.toml").write_text(text, encoding="utf-8")
        write_netcdf(hydro.to_xarray(), folder / "result.nc", characters=True)
        write_nemoh_hydrostatics(hydro, folder)
        if complete:
            write_wamit(whole, folder / "wamit")
        write_csv(_columns(hydro, per), folder / "coefficients.csv")
        figures = draw(
            folder, {"coefficients.png": ("Coefficients", lambda: coefficients(hydro, per))}
        )
    omega = hydro.omega
    lines = {
        "model": case.model.kind if case.domain.BOUNDED else "linear potential flow",
        "frequencies": f"{len(omega)}, from {omega.min():.3g} to {omega.max():.3g} rad/s",
    }
    for j, dof in enumerate(hydro.dofs):
        mass = without_round_off(hydro.added_mass)[:, j, j]
        lines[f"{dof} added mass"] = f"{mass.min():.4g} to {mass.max():.4g} {_units(dof)[0]}{per}"
    for i, (label, period) in enumerate(periods_within(case, hydro, asked.modes), start=1):
        lines[f"natural period {i}"] = f"{period:.4g} s, mostly {label}"
    publish(
        output / REPORT,
        wanted=page,
        command="hydro",
        source=source,
        case=case,
        studies=file.studies,
        case_file=text,
        summary=lines,
        warnings=heard,
        figures=figures,
    )
    report(lines, output)


def _motions(case: Case) -> tuple[str, ...] | None:
    """All six where they cost no more than one, and otherwise the free ones."""
    every = tuple(f"{name}__{dof}" for name in case.bodies for dof in DOFS)
    return None if case.domain.BOUNDED or case.coefficients is not None else every


def _frequencies(case: Case) -> Float[Array, " omega"]:
    """Forty, up to where the hulls stop making waves or the model stops being valid."""
    if case.coefficients is not None:
        return np.array(case.coefficients.omega)
    depth, g = min(case.domain.depths.max(), dispersion.DEEPEST), case.water.gravity
    k = 2.5 / min(h.size if h.size > 0 else h.half_width for h in case.hulls().values())
    k = min(k, 0.99 * case.solver.greatest_kh(case) / depth)
    return dispersion.frequency(k, depth, g) * np.arange(1, 41) / 40


def _units(dof: str) -> tuple[str, str]:
    return ("kg m2", "N m") if dof.lower().endswith(ROTATIONS) else ("kg", "N")


def _columns(hydro: Hydrodynamics, per: str) -> dict[str, Any]:
    columns: dict[str, Any] = {"omega [rad/s]": hydro.omega}
    for j, dof in enumerate(hydro.dofs):
        mass, force = _units(dof)
        columns[f"{dof} added mass [{mass}{per}]"] = hydro.added_mass[:, j, j]
        columns[f"{dof} damping [{mass}/s{per}]"] = hydro.radiation_damping[:, j, j]
        for i, direction in enumerate(hydro.wave_direction):
            wave, name = hydro.excitation_force[:, i, j], f"{dof} excitation at {direction:g} rad"
            columns[f"{name} [{force}/m{per}]"] = absolute(wave)
            columns[f"{name} phase [rad]"] = np.angle(wave)
    if hydro.transmission is not None:
        columns |= {"transmission": hydro.transmission, "reflection": hydro.reflection}
    return columns
