"""Quantities against time, and coefficients against frequency."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from diffwave.case.case import Case
from diffwave.geometry.motions import DOFS, ROTATIONS
from diffwave.numerics.arrays import Array, absolute
from diffwave.plot.style import MOST_IN_A_LEGEND, extremes, legend, literal, panels
from diffwave.simulation.parts import parts
from diffwave.simulation.result import Result
from diffwave.studies.hydrodynamics import Hydrodynamics, at_frequencies

_ROUND_OFF = 1e-14  # of the largest coefficient of a kind
_MOST_NAMED = 10  # bodies in a legend; the colours then repeat
_LETTER, _LONGEST = 0.075, 60  # the inches that a letter of a legend takes, and the most letters
_MOST_POINTS = 100_000  # on one pair of axes
_DASHES = ("-", "--", ":", "-.")


def place(position: Any) -> str:
    """A gauge's position, in words."""
    return f"{', '.join(f'{x:g}' for x in np.ravel(position))} m"


def time_series(case: Case, result: Result) -> Figure:
    """Motions, joints, lines, chambers, gauges, vertical force, power and the energy budget."""
    per = "/m" if result.domain == "flume" else ""
    names = [literal(name) for name in result.bodies]
    bodies = list(enumerate(case.bodies.values()))
    groups: dict[str, dict[str, Any]] = {}
    for d, dof in enumerate(DOFS):
        label = f"{dof.capitalize()} [{'rad' if dof in ROTATIONS else 'm'}]"
        groups[label] = {
            names[b]: result.motion[:, b, d]
            for b, body in bodies
            if dof in body.moving
            and (body.joint is None or np.nan_to_num(result.motion[:, b, d]).any())
        }
    for part in parts(case, result):
        label = f"{part.quantity.capitalize()} [{part.unit}]"
        groups.setdefault(label, {})[literal(part.name)] = part.values
    gauges = zip(np.asarray(result.gauge_positions), result.gauge.T, strict=True)
    groups["Elevation [m]"] = {f"at {place(at)}": values for at, values in gauges}
    forces = {name: result.fluid_force[:, b, 2] for b, name in enumerate(names)}
    if len(names) == 1 and result.force_split:
        forces = {key.replace("_", " "): part[:, 0] for key, part in result.force_split.items()}
    groups[f"Vertical force [N{per}]"] = forces
    groups[f"Power [W{per}]"] = {
        names[b]: result.power[:, b] for b, body in bodies if body.delivers_power
    }
    words = {"total": "stored", "boundary": "net inflow", "bores": "lost in bores"}
    groups[f"Energy [J{per}]"] = {
        words.get(key, key): result.energy[key]
        for key in ("total", "boundary", "driven", "absorbed", "lost", "bores", "radiated")
        if key == "total" or np.nan_to_num(result.energy.get(key, 0.0)).any()
    }
    groups = {label: curves for label, curves in groups.items() if curves}
    named = [
        name for curves in groups.values() if len(curves) <= MOST_IN_A_LEGEND for name in curves
    ]
    right = 0.75 + _LETTER * min(max(map(len, named)), _LONGEST)
    figure, axes = panels(len(groups), 1, (6.2, 1.65), (1.0, right, 0.55, 0.3), sharex=True)
    time = np.asarray(result.time)
    for ax, (label, curves) in zip(axes, groups.items(), strict=True):
        for name, values in curves.items():
            kept = extremes(values := np.asarray(values), max(_MOST_POINTS // len(curves), 1000))
            ax.plot(time[kept], values[kept], label=name, linewidth=1.2)
        ax.set_ylabel(label)
        ax.yaxis.set_label_coords(-0.115, 0.5)
        ax.ticklabel_format(axis="y", scilimits=(-3, 4))
        legend(ax)
    axes[-1].set_xlabel("Time [s]")
    return figure


def without_round_off(values: Array) -> np.ndarray:
    """Coefficients, with 0 for those that vanish by symmetry and would be drawn as curves."""
    size = np.abs(values)
    return np.where(size < _ROUND_OFF * size.max(initial=0.0), 0.0, values)


def coefficients(hydro: Hydrodynamics, per: str) -> Figure:
    """The diagonal terms and the excitation: a column for each motion, a colour for each body."""
    hydro = at_frequencies(hydro, np.argsort(hydro.omega))
    owners, motions = ([dof.rpartition("__")[end] for dof in hydro.dofs] for end in (0, 2))
    shown, names = list(dict.fromkeys(motions)), list(dict.fromkeys(owners))
    scatters = hydro.transmission is not None
    figure, axes = panels(
        3 + scatters, max(len(shown), 1), (4.5 if len(shown) < 4 else 3.0, 1.9), sharex=True
    )
    axes = axes.reshape(3 + scatters, -1)
    masses, dampings, forces = map(
        without_round_off, (hydro.added_mass, hydro.radiation_damping, hydro.excitation_force)
    )
    for j, (owner, motion) in enumerate(zip(owners, motions, strict=True)):
        column, colour = axes[:, shown.index(motion)], f"C{names.index(owner)}"
        mass, force = ("kg m²", "N m") if motion.lower() in ROTATIONS else ("kg", "N")
        named = literal(owner) if owner and names.index(owner) < _MOST_NAMED else None
        column[0].plot(hydro.omega, masses[:, j, j], color=colour, label=named)
        column[1].plot(hydro.omega, dampings[:, j, j], color=colour)
        for i, direction in enumerate(hydro.wave_direction):
            towards = f"towards {np.degrees(direction):.0f}°" if owner == names[0] else None
            look = {"color": colour, "linestyle": _DASHES[i % len(_DASHES)]} if owner else {}
            several = len(hydro.wave_direction) > 1
            column[2].plot(
                hydro.omega, absolute(forces[:, i, j]), label=towards if several else None, **look
            )
        column[0].set(title=motion, ylabel=f"Added mass\n[{mass}{per}]")
        column[1].set_ylabel(f"Damping\n[{mass}/s{per}]")
        column[2].set_ylabel(f"Excitation\n[{force}/m{per}]")
    for ax in axes[:3].ravel():  # Without 0 in view, a level curve would show only its round-off.
        ax.update_datalim([(hydro.omega.min(), 0.0)], updatex=False)
        ax.autoscale_view()
        ax.ticklabel_format(axis="y", scilimits=(-3, 4))
    legend(axes[0, -1])
    legend(axes[2, -1])
    for ax in axes[-1]:
        ax.set_xlabel("Angular frequency [rad/s]")
        if scatters:
            ax.plot(hydro.omega, hydro.transmission, label="transmitted")
            ax.plot(hydro.omega, hydro.reflection, label="reflected")
            ax.set_ylabel("Amplitude ratio,\nbodies held [–]")
    legend(axes[-1, -1])
    return figure
