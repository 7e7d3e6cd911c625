"""`diffwave run`."""

from pathlib import Path
from typing import Any

import jax
import numpy as np

from diffwave.case.case import Case
from diffwave.case.paths import replace
from diffwave.cli.common import listening, open_case, progress_bar, report
from diffwave.cli.output import REPORT, draw, optional, publish
from diffwave.errors import InputError, SimulationError
from diffwave.geometry.motions import DOFS, ROTATIONS
from diffwave.io.casefile import case_text
from diffwave.io.outputs import filling, write_csv, write_run
from diffwave.simulation.parts import parts
from diffwave.simulation.result import Result
from diffwave.simulation.run import simulate
from diffwave.waves.trains import WaveTrain

_FEWEST_FRAMES, _MOST_FRAMES = 75, 150  # of an animation, unless the case asks for more
_MOST_SNAPSHOTS = 2000, 240  # that one asks for: along a line, and in plan, where each is large
_STILL = 1e-9  # metres or radians: the round-off in a motion that a joint does not allow


def run_case(
    source: str, output: Path, settings: list[str], *, animate: bool, page: bool = True
) -> None:
    """Simulate, and save what there is even if the run fails."""
    with listening() as heard:
        file = open_case(source, settings, output)
        case, frames = _for_a_film(file.case) if animate else (file.case, None)
        with progress_bar("Simulating") as progress:
            result = jax.device_get(simulate(case, raise_on_failure=False, progress=progress))
    failure = result.message if result.status != 0 else None
    if failure and (output / "result.nc").exists():
        output = output / "failed"  # A failure does not replace an earlier result.
    text = case_text(case, file.studies)
    with filling(output) as folder:
        (folder / "case.toml").write_text(text, encoding="utf-8")
        write_run(result, folder / "result.nc")
        write_csv(_columns(case, result), folder / "series.csv")
        figures = _draw(case, result, folder)
        if animate and result.failure_time != 0:
            with optional("animation.gif"):
                _film(case, result, frames).save(folder / "animation.gif")
    lines = _summary(case, result)
    publish(
        output / REPORT,
        wanted=page,
        command="run",
        source=source,
        case=case,
        case_file=text,
        summary=lines,
        warnings=heard,
        failure=failure,
        figures=figures,
        result=result,
    )
    if failure:
        raise SimulationError(f"{failure} The results up to then are in {output}.")
    report(lines, output)


def _for_a_film(case: Case) -> tuple[Case, int | None]:
    """The case with enough snapshots to follow its motion, and how many of them to play."""
    from diffwave.plot.film import FRAMES_TO_A_PERIOD, period_of

    if case.run.snapshots >= _FEWEST_FRAMES:
        return case, None
    wanted = round(FRAMES_TO_A_PERIOD * case.duration / period_of(case))
    count = int(np.clip(wanted, _FEWEST_FRAMES, _MOST_SNAPSHOTS[case.domain.PLAN]))
    return replace(case, {"run.snapshots": count}) if case.solver.SNAPSHOTS else case, _MOST_FRAMES


def _view(case: Case) -> Any:
    """The module that draws this domain's snapshots."""
    from diffwave.plot import plan, scene

    return plan if case.domain.PLAN else scene


def _draw(case: Case, result: Result, folder: Path) -> dict[str, Any]:
    from diffwave.plot.series import time_series

    makers = {"series.png": ("Time series", lambda: time_series(case, result))}
    if result.snapshots is not None and result.failure_time != 0:
        makers["snapshots.png"] = "", lambda: _view(case).snapshots(case, result)
    return draw(folder, makers)


def _film(case: Case, result: Result, frames: int | None) -> Any:
    if result.snapshots is not None:
        return _view(case).animation(case, result, frames)
    if not case.domain.PLAN:
        raise InputError("this scheme keeps no snapshots; choose another numerics.scheme")
    from diffwave.plot.perspective import animation

    return animation(case, result)


def _columns(case: Case, result: Result) -> dict[str, Any]:
    from diffwave.plot.series import place

    per = "/m" if result.domain == "flume" else ""
    columns = {"time [s]": result.time}
    for b, (name, body) in enumerate(case.bodies.items()):
        for d, dof in enumerate(DOFS):
            unit = "rad" if dof in ROTATIONS else "m"
            if dof in body.moving or dof == "heave":
                columns[f"{name} {dof} [{unit}]"] = result.motion[:, b, d]
                columns[f"{name} {dof} velocity [{unit}/s]"] = result.velocity[:, b, d]
        for dof in case.domain.MOTIONS:
            heading = f"{name} {dof} fluid force [{'N m' if dof in ROTATIONS else 'N'}{per}]"
            columns[heading] = result.fluid_force[:, b, DOFS.index(dof)]
        if body.delivers_power:
            columns[f"{name} power [W{per}]"] = result.power[:, b]
    columns |= {f"{part.title} [{part.unit}]": part.values for part in parts(case, result)}
    for j, name in enumerate(result.joints):
        assert result.joint_force is not None
        for dof in case.domain.MOTIONS:
            heading = f"{name} joint {dof} force [{'N m' if dof in ROTATIONS else 'N'}{per}]"
            columns[heading] = result.joint_force[:, j, DOFS.index(dof)]
    for i, position in enumerate(result.gauge_positions):
        columns[f"gauge {i} at {place(position)} [m]"] = result.gauge[:, i]
    return columns | {f"energy [J{per}]": result.energy["total"]}


def _waves_have_crossed(case: Case) -> bool:
    assert isinstance(case.waves, WaveTrain)
    _, speed = case.incident.wave_at(2 * np.pi / case.waves.peak_period(), case.domain.depths.min())
    return bool(case.run.averaging_start() >= case.waves.ramp_time() + case.domain.extent / speed)


def _summary(case: Case, result: Result) -> dict[str, str]:
    resolution, flume = case.resolution, result.domain == "flume"
    lines = {
        "model": f"{case.model.kind}, {resolution.solver}",
        "grid": resolution.describe(),
    }
    if result.status != 0:
        return lines
    for b, (name, body) in enumerate(case.bodies.items()):
        for dof in body.moving:
            motion, unit = result.motion[:, b, DOFS.index(dof)], "rad" if dof in ROTATIONS else "m"
            if body.joint is None or np.abs(motion).max() > _STILL:
                lines[f"{name} {dof}"] = f"{np.min(motion):.4g} to {np.max(motion):.4g} {unit}"
    for part in parts(case, result):
        lines[part.title] = f"{np.min(part.values):.4g} to {np.max(part.values):.4g} {part.unit}"
    if any(body.delivers_power for body in case.bodies.values()):
        lines["mean power"] = f"{result.mean_power:.5g} W{'/m' * flume}"
        if (width := result.capture_width) is not None:
            lines["capture width"] = (
                f"{width:.1%} of the incident power" if flume else f"{width:.4g} m"
            )
    if result.reflection is not None and not _waves_have_crossed(case):
        lines["note"] = "the waves have not filled the flume by run.average_from"
    elif result.reflection is not None:
        lines["reflection"] = f"{result.reflection:.3f} of the incident amplitude"
        lines["transmission"] = f"{result.transmission:.3f} of the incident amplitude"
    return lines
