"""Each computed figure of the paper. Pass --lax-friedrichs to use the paper's own scheme."""

import sys
import warnings

import jax
import numpy as np
from common import save

import diffwave as dw
from diffwave.plot.scene import Scene
from diffwave.plot.style import legend, panels


def decays():
    """The nonlinear return to equilibrium beside its linearisation, for a hull of density 0.8."""
    case = dw.replace(dw.load_case("paper-drop"), {"bodies.float.mass": 0.8 * 182_644.591})
    time = np.linspace(0.0, 15.0, 301)
    figure, axes = panels(2, 2, (4.5, 2.4), sharex=True)
    for ax, start in zip(axes, (-4.0, -1.0, 1.0, 4.0), strict=True):
        dropped = dw.replace(case, {"bodies.float.initial.heave": start})
        ax.plot(time, dw.exact.return_to_equilibrium(dropped, time), label="nonlinear")
        linear = dw.exact.return_to_equilibrium(dropped, time, linear=True)
        ax.plot(time, linear, "--", label="linear")
        ax.set(xlabel="Time [s]", ylabel="Heave [m]")
    legend(axes[1])
    save(figure, "paper-decays")


def roots():
    """The three roots of τ³ − √h₀ τ² + r, of which τ₀ gives the elevation at a wall."""
    figure, (ax,) = panels(1, size=(6.5, 3.5))
    branches = {"τ₀": (2 / 3, 1.2, "--"), "τ₁": (0.0, 2 / 3, ":"), "τ₂": (-0.45, 0.0, "-.")}
    for label, (low, high, style) in branches.items():
        tau = np.sqrt(15.0) * np.linspace(low, high, 200)
        ax.plot(np.sqrt(15.0) * tau**2 - tau**3, tau, style, label=label)
    ax.set(xlabel="r [m^(3/2)]", ylabel="τ [m^(1/2)]")
    legend(ax)
    save(figure, "paper-roots")


def simulation(name, changes):
    """Six instants with the discharge over 5, and for a free body in waves its forces."""
    case = dw.replace(dw.load_case(name), changes)
    result = jax.device_get(dw.simulate(case))
    scene, shots = Scene(case, result), result.snapshots
    figure, axes = panels(3, 2, (5.5, 2.2), sharex=True, sharey=True)
    for ax, frame in zip(axes, np.linspace(0, len(shots.time) - 1, 7)[1:].astype(int), strict=True):
        scene.draw(ax, frame)
        ax.plot(
            shots.x, shots.discharge[frame] / 5, "k--", linewidth=0.8, label="q/5 [m²/s]", zorder=5
        )
        ax.set(xlim=shots.x[[0, -1]], ylim=(-15.0, 13.0))
    for ax in axes[-2:]:
        ax.set_xlabel("x [m]")
    legend(axes[1])
    save(figure, name)

    if case.waves is not None and case.bodies["float"].free:
        figure, (ax,) = panels(1, size=(9.0, 3.5))
        for part, force in result.force_split.items():
            ax.plot(result.time, force[:, 0] / 1e3, linewidth=1, label=part.replace("_", " "))
        ax.plot(result.time, sum(result.force_split.values())[:, 0] / 1e3, "k", label="sum")
        ax.set(xlabel="Time [s]", ylabel="Vertical force [kN/m]")
        legend(ax)
        save(figure, f"{name}-forces")


if __name__ == "__main__":
    dw.configure()
    warnings.simplefilter("ignore", dw.ValidityWarning)
    scheme = {"numerics.scheme": "lax-friedrichs"} if "--lax-friedrichs" in sys.argv else {}
    decays()
    roots()
    for name in ("fixed", "forced", "drop", "wave", "solitary"):
        simulation(f"paper-{name}", scheme)
