"""The open sea's speed and memory, and an array's coefficients, beside Capytaine's in one run.

python experiments/open_sea_benchmark.py [disc barge gradients array growth]
"""

import logging
import subprocess
import sys
import time
from pathlib import Path

import capytaine as cpt
import jax
import numpy as np
import pandas as pd
import xarray as xr
from common import peak_gigabytes
from open_sea_devices import MOTIONS, error, open_sea

import diffwave as dw

logging.getLogger("capytaine").setLevel(logging.ERROR)
TABLE = pd.read_csv(Path(__file__).parents[1] / "tests/reference/open-sea.csv")
NAMES = ("added_mass", "radiation_damping", "excitation_force")
DISC = {"kind": "cylinder", "radius": 10.0, "height": 5.0}
BARGE = {"kind": "box", "width": 30.0, "breadth": 14.0, "height": 7.0}
FLOAT = {"shape": {"kind": "cylinder", "radius": 5.0, "height": 6.0}, "draft": 3.0}


def timed(function, *arguments):
    started = time.perf_counter()
    return jax.block_until_ready(function(*arguments)), time.perf_counter() - started


def crowded(count):
    """Shares from 0 to 1 that lie closer at both ends, which is how Capytaine does best."""
    return (1 - np.cos(np.linspace(0.0, np.pi, count + 1))) / 2


def by_capytaine(body, depth, omega, method):
    problems = {
        "omega": omega,
        "radiating_dof": list(body.dofs),
        "wave_direction": [0.0],
        "water_depth": [depth],
    }
    found = cpt.BEMSolver(method=method).fill_dataset(
        xr.Dataset(coords=problems), body, progress_bar=False, hydrostatics=False
    )
    found = found.sel(influenced_dof=list(body.dofs), radiating_dof=list(body.dofs))
    return [found[name].transpose("omega", ..., "influenced_dof").values for name in NAMES]


def by_diffwave(case, omega, motions=MOTIONS):
    found = dw.hydrodynamics(case, omega, motions)
    return [np.asarray(getattr(found, name)) for name in NAMES]


def revolved_mesh(corners, rows, sectors):
    """Of an outline that runs from the inside to the outside, as (r, z)."""
    sides = zip(np.array(corners[:-1], float), np.array(corners[1:], float), strict=True)
    points = np.array([corners[0], *(a + t * (b - a) for a, b in sides for t in crowded(rows)[1:])])
    # The corners lie a little outside the circle, so that the facets hold its area.
    angle, count = 2 * np.pi / sectors, len(points)
    r, z = points[:, 0] * np.sqrt(angle / np.sin(angle)), points[:, 1]
    edges = [np.column_stack([r * np.cos(a), r * np.sin(a), z]) for a in (0.0, angle)]
    faces = [[i, i + count, i + count + 1, i + 1] for i in range(count - 1)]
    return cpt.RotationSymmetricMesh(cpt.Mesh(np.concatenate(edges), faces), n=sectors)


def barge_mesh(rows):
    """A quarter and its mirror images, with so many rows of panels up a side."""
    x, y = (
        half * np.sin(np.linspace(0, np.pi / 2, n * rows // 2 + 1)) for half, n in ((15, 4), (7, 2))
    )
    z, quads = -4 * crowded(rows)[::-1], []
    for us, vs, place in (
        (y, x, lambda u, v: (v, u, -4)),
        (y, z, lambda u, v: (15, u, v)),
        (z, x, lambda u, v: (v, 7, u)),
    ):
        for i, j in np.ndindex(len(us) - 1, len(vs) - 1):
            quads += [place(us[i + a], vs[j + b]) for a, b in ((0, 0), (1, 0), (1, 1), (0, 1))]
    quarter = cpt.Mesh(np.array(quads, float), np.arange(len(quads)).reshape(-1, 4))
    half = cpt.ReflectionSymmetricMesh(quarter, plane="xOz")
    return cpt.ReflectionSymmetricMesh(half, plane="yOz")


def table_error(name, found):
    """The worst of all. The damping in roll counts half, since the table knows it less well."""
    errors = []
    for dof, rows in TABLE[TABLE.hull == name].groupby("dof"):
        j, force = MOTIONS.index(dof), rows.excitation_re + 1j * rows.excitation_im
        errors.append(error(found[0][:, j, j], rows.added_mass))
        errors.append(error(found[1][:, j, j], rows.radiation_damping) / (1 + (dof == "Roll")))
        errors.append(error(found[2][:, 0, j], force) if abs(force).max() > 10 else 0.0)
    return max(errors)


def race(name, shape, draft, depth, level, mesh):
    """40 frequencies in six motions, with Capytaine on its coarsest mesh that is within 2.5%."""
    listed = TABLE[TABLE.hull == name].omega.unique()
    omega = np.linspace(listed.min(), listed.max(), 40)
    case = open_sea(
        depth, {name: {"shape": shape, "draft": draft, "gravity_height": draft + level}}
    )
    first, ours = (timed(by_diffwave, case, omega - lap * 1e-6)[1] for lap in range(2))
    share = table_error(name, by_diffwave(case, listed))
    print(f"{name}: diffwave {share:.1%}, {ours:.2f} s (first call {first:.1f} s)", flush=True)
    for rows in range(3, 16):
        body = cpt.FloatingBody(mesh(rows), dofs=cpt.rigid_body_dofs(rotation_center=(0, 0, level)))
        share, method = min(
            (table_error(name, by_capytaine(body, depth, listed, method)), method)
            for method in ("direct", "indirect")
        )
        if share < 0.025:
            break
    theirs = timed(by_capytaine, body, depth, omega, method)[1]
    print(
        f"  Capytaine, {method}, {body.mesh.nb_faces} panels: {share:.1%}, {theirs:.1f} s, "
        f"{theirs / ours:.1f} times as long",
        flush=True,
    )


def disc():
    outline = [(0, -7), (10, -7), (10, -2), (0, -2)]
    race("submerged-disc", DISC, 7.0, 30.0, -4.5, lambda n: revolved_mesh(outline, n, 4 * n))


def barge():
    race("barge", BARGE, 4.0, 25.0, -1.0, barge_mesh)


def gradients(*chosen):
    """A reverse-mode gradient's time in solves, by 3 numbers of a hull and by about 100."""
    angles = np.linspace(0.0, np.pi / 2, 48)
    bowl = [*np.column_stack([5 * np.sin(angles), 3 - 3 * np.cos(angles)]), [5, 6], [0, 6]]
    skin = np.asarray(
        open_sea(25.0, {"b": {"shape": BARGE, "draft": 4.0}}).bodies["b"].shape.surface()
    )
    drawn = {"kind": "mesh", "triangles": skin, "lattice": np.zeros((4, 3, 3, 3))}
    hulls = {
        "cylinder": (FLOAT["shape"], ["shape.radius", "shape.height", "draft"]),
        "outline": ({"kind": "polygon", "points": np.array(bowl)}, ["shape.points"]),
        "barge": (BARGE, ["shape.width", "shape.breadth", "draft"]),
        "lattice": (drawn, ["shape.lattice"]),
    }
    for name in chosen or hulls:
        shape, keys = hulls[name]
        case = open_sea(25.0, {"b": {"shape": shape, "draft": 4.0}})
        values = {f"bodies.b.{key}": dw.get(case, f"bodies.b.{key}") for key in keys}

        def damping(values, count=16, case=case):
            omega = np.linspace(0.3, 1.4, count)
            return dw.hydrodynamics(dw.replace(case, values), omega).radiation_damping.sum()

        programs = [jax.jit(f).lower(values).compile() for f in (damping, jax.grad(damping))]
        solve, gradient = (min(timed(f, values)[1] for _ in range(2)) for f in programs)
        more = jax.jit(jax.grad(lambda v, f=damping: f(v, 160))).lower(values).compile()
        small, large = (f.memory_analysis().temp_size_in_bytes / 1e6 for f in (programs[1], more))
        print(
            f"{name}, {sum(map(np.size, values.values()))} parameters: {gradient / solve:.1f} "
            f"solves of {solve:.2f} s; {small:.0f} MB at 16 frequencies and {large:.0f} MB at 160",
            flush=True,
        )


def array():
    """Five floats, against Capytaine on two meshes, extrapolated at second order."""
    places, omega = [(0, 0), (20, 0), (-20, 0), (10, 17), (-10, 17)], np.array([0.6, 1.0, 1.4])
    bodies = {f"f{i}": FLOAT | {"x": x, "y": y} for i, (x, y) in enumerate(places)}
    ours, runs = by_diffwave(open_sea(np.inf, bodies), omega, ["Surge", "Heave"]), []
    for rows in (6, 12):
        mesh = revolved_mesh([(0, -3), (5, -3), (5, 0)], rows, 4 * rows).merged()
        dofs = cpt.rigid_body_dofs(only=["Surge", "Heave"])
        floats = [
            cpt.FloatingBody(mesh.translated([x, y, 0]), dofs=dofs, name=name)
            for name, (x, y) in zip(bodies, places, strict=True)
        ]
        runs.append(by_capytaine(cpt.Multibody(floats), np.inf, omega, "direct"))
    for name, found, coarse, fine in zip(NAMES, ours, *runs, strict=True):
        order = np.arange(10).reshape(2, 5).T.ravel()  # Ours has every surge first.
        found = found[..., order] if name == "excitation_force" else found[:, order[:, None], order]
        for j, dof in enumerate(("surge", "heave")):
            a, b, c = (each[..., j::2] for each in (found, coarse, fine))
            print(
                f"five floats, {dof} {name}: {error(a, (4 * c - b) / 3):.2%} "
                f"(Capytaine's meshes differ by {error(b, c):.2%})"
            )


def growth():
    """Each size in a process of its own, to read its peak memory."""
    for side in range(2, 6):
        subprocess.run([sys.executable, __file__, f"square:{side}"], check=True)


def square(side):
    places = 20.0 * np.array(list(np.ndindex(int(side), int(side))))
    case = open_sea(40.0, {f"f{i}": FLOAT | {"x": x, "y": y} for i, (x, y) in enumerate(places)})
    first, again = (timed(by_diffwave, case, [0.6, 1.0, 1.4])[1] for _ in range(2))
    peak = peak_gigabytes()
    print(
        f"{len(places)} floats, 3 frequencies: {again:.1f} s (first {first:.0f} s), {peak:.1f} GB"
    )


if __name__ == "__main__":
    dw.configure(cache=False)
    parts = {part.__name__: part for part in (disc, barge, gradients, array, growth, square)}
    for word in sys.argv[1:] or list(parts)[:-1]:
        name, *arguments = word.split(":")
        parts[name](*arguments)
