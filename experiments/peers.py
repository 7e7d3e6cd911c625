"""One shallow-water problem in three other ways: a spectral reference, PyClaw, and Numba.

A hump of water is let go in the middle of a closed tank, and the run ends before it breaks.
"""

import numba
import numpy as np

LENGTH, DEPTH, GRAVITY, DURATION = 400.0, 10.0, 9.81, 100.0


def hump(x):
    return 0.1 * np.exp(-(((x - LENGTH / 2) / 25.0) ** 2))


def spectral(cells, points=1024):
    """The final cell means, from Fourier derivatives and an adaptive eighth-order step."""
    from scipy.integrate import solve_ivp

    k = 2 * np.pi * np.fft.rfftfreq(points, LENGTH / points)

    def slope(_, state):
        level, q = state.reshape(2, -1)
        fluxes = [q, q**2 / (DEPTH + level) + GRAVITY * (DEPTH + level) ** 2 / 2]
        return -np.fft.irfft(1j * k * np.fft.rfft(fluxes)).ravel()

    start = np.append(hump(np.arange(points) * LENGTH / points), np.zeros(points))
    end = solve_ivp(slope, (0, DURATION), start, "DOP853", [DURATION], rtol=1e-10, atol=1e-12).y
    modes = np.fft.rfft(end[:points, 0]) * np.sinc(k * LENGTH / cells / (2 * np.pi))
    centres = (np.arange(cells) + 0.5) * LENGTH / cells
    return (np.exp(1j * np.outer(centres, k)) @ np.where(k > 0, 2 * modes, modes)).real / points


def pyclaw(start):
    """Its classic second-order solver, with Fortran kernels and its default Courant number."""
    from clawpack import pyclaw, riemann

    solver = pyclaw.ClawSolver1D(riemann.shallow_roe_with_efix_1D)
    solver.limiters, solver.max_steps = pyclaw.limiters.tvd.MC, 10**7
    solver.bc_lower[0] = solver.bc_upper[0] = pyclaw.BC.wall
    domain = pyclaw.Domain(pyclaw.Dimension(0.0, LENGTH, len(start), name="x"))
    state = pyclaw.State(domain, 2)
    state.problem_data["grav"] = GRAVITY
    state.q[0], state.q[1] = DEPTH + start, 0.0
    solution = pyclaw.Solution(state, domain)
    solver.dt = 0.8 * LENGTH / len(start) / np.sqrt(GRAVITY * DEPTH)
    solver.evolve_to_time(solution, DURATION)
    return solution.q[0] - DEPTH


@numba.njit(error_model="numpy")
def compiled_loop(start, dt, steps):
    """The second-order staggered scheme with a viscosity, for a level bed and an even grid."""
    n = len(start)
    rate = n / LENGTH
    level, q = start.copy(), np.zeros(n + 1)
    trial_level, trial_q, next_level, next_q = level.copy(), q.copy(), level.copy(), q.copy()
    depth, u, jump = np.zeros(n + 1), np.zeros(n + 1), np.zeros(n + 2)
    flux, viscosity, rise, push = np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(n + 1)
    for _ in range(steps):
        for stage, (reach, weight) in enumerate(((0.5, 1.0), (0.5, 2.0), (1.0, 2.0), (0.0, 1.0))):
            for i in range(n - 1):
                depth[i + 1] = DEPTH + (trial_level[i] + trial_level[i + 1]) / 2
                u[i + 1] = trial_q[i + 1] / depth[i + 1]
            if stage == 0:
                for i in range(n):
                    jump[i + 1] = u[i + 1] - u[i]
                for i in range(n):
                    h, left, right = (
                        DEPTH + level[i],
                        jump[i + 1] - jump[i],
                        jump[i + 2] - jump[i + 1],
                    )
                    rough = ((i > 0) * left**2 + (i < n - 1) * right**2) ** 2
                    mean = (jump[i] + 2 * jump[i + 1] + jump[i + 2]) / 2
                    steady = (mean**2 * (0.15 if mean < 0 else 4.0) + 9e-6 * GRAVITY * h) ** 2
                    viscosity[i] = rough / (rough + steady) * np.sqrt(GRAVITY * h) * h / 2
            for i in range(n):
                carried = (trial_q[i] + trial_q[i + 1]) * (u[i] + u[i + 1]) / 4
                flux[i] = carried - viscosity[i] * (u[i + 1] - u[i])
                rise[i] = -rate * (trial_q[i + 1] - trial_q[i])
            for i in range(n - 1):
                pressure = GRAVITY * depth[i + 1] * (trial_level[i + 1] - trial_level[i])
                push[i + 1] = -rate * (flux[i + 1] - flux[i] + pressure)
            for i in range(n):
                trial_level[i], trial_q[i] = (
                    level[i] + reach * dt * rise[i],
                    q[i] + reach * dt * push[i],
                )
                next_level[i] += weight * dt / 6 * rise[i]
                next_q[i] += weight * dt / 6 * push[i]
        for i in range(n):
            level[i] = trial_level[i] = next_level[i]
            q[i] = trial_q[i] = next_q[i]
    return level
