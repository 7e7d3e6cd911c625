"""Damaged meshes, coefficients and scatter tables: a clear error, or else the right numbers.

Every file here is synthetic. DIFFWAVE_FUZZ multiplies the number of seeds, for a longer search.
"""

import os
import warnings

import damage
import numpy as np
import pytest
import xarray as xr

import diffwave as dw
from diffwave.geometry import surfaces
from diffwave.io.occurrence import read_occurrence
from diffwave.io.scatter import read_scatter
from diffwave.io.stl import FACET

TIMES = int(os.environ.get("DIFFWAVE_FUZZ", "1"))
# These only take away from a file, so whatever is still read must be what was written.
LOSSES = [damage.cut_short, damage.line_lost, damage.number_unreadable]


def seeds(count):
    return ((seed, np.random.default_rng(seed)) for seed in range(count * TIMES))


def attempt(read, path, seed):
    """What is read with no warning, or None. Any other outcome than a named fault is an error."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            found = read(path)
        except dw.InputError as error:
            assert path.stem in str(error) and len(str(error)) < 1000, (seed, str(error))
            found = None
        except Exception as error:
            raise AssertionError(f"seed {seed} ends in a traceback") from error
    overflows = [f"{w.filename}:{w.lineno}" for w in caught if w.category is RuntimeWarning]
    assert not overflows, (seed, overflows)
    return None if any(w.category is dw.ValidityWarning for w in caught) else found


def rows(table, start="", between=" "):
    return "".join(start + between.join(f"{x:.9g}" for x in row) + "\n" for row in table)


def hull(rng):
    """Corners, four-cornered faces and volume of the wet part of a random flared hull."""
    count, draft, flare = rng.integers(3, 8), rng.uniform(0.5, 9.0), rng.uniform(1.1, 1.5)
    angle = 2 * np.pi * (np.arange(count) + rng.uniform(0, 0.4, count)) / count
    x, y = rng.uniform(2.0, 4.0, count) * [np.cos(angle), np.sin(angle)]
    bottom, rim = np.stack([x, y, 0 * x - draft], 1), flare * np.stack([x, y, 0 * x], 1)
    i, j = np.arange(count), (np.arange(count) + 1) % count
    faces = [[i, j, j + count, i + count], [j, i, 0 * i + 2 * count, j]]
    area = (x * y[j] - x[j] * y).sum() / 2
    volume = area * draft * (1 + flare + flare**2) / 3
    return np.vstack([bottom, rim, [0, 0, -draft]]), np.hstack(faces).T, volume


def mesh_file(kind, points, faces):
    numbered = rows(np.column_stack([np.arange(len(points)) + 1, points]))
    triangles = points[[t for f in faces for t in (f[:3], f[[0, 2, 3]]) if len(set(t)) == 3]]
    if kind == "binary.stl":
        facets = np.zeros(len(triangles), FACET)
        facets["corners"] = triangles
        return bytes(80) + len(facets).to_bytes(4, "little") + facets.tobytes()
    loops = (f"facet normal 0 0 0\nouter loop\n{rows(t, 'vertex ')}endloop\n" for t in triangles)
    panels = rows([i + 1, 4, *face] for i, face in enumerate(faces + 1))
    return {
        "text.stl": "solid\n" + "endfacet\n".join(loops) + "endfacet\nendsolid\n",
        "hull.obj": rows(points, "v ") + rows(map(dict.fromkeys, faces + 1), "f "),
        "hull.gdf": f"hull\n1 9.81\n0 0\n{len(faces)}\n" + rows(points[faces].reshape(-1, 3)),
        "hull.dat": f"2 0\n{numbered}0 0 0 0\n{rows(faces + 1)}0 0 0 0\n",
        "hull.pnl": f"#\n{len(faces)} {len(points)} 0 0\n#\n{numbered}#\n{panels}",
    }[kind].encode()


@pytest.mark.parametrize(
    "kind", ["binary.stl", "text.stl", "hull.obj", "hull.gdf", "hull.dat", "hull.pnl"]
)
def test_meshes(kind, write):
    for seed, rng in seeds(12):
        points, faces, volume = hull(rng)
        content = mesh_file(kind, points, faces)
        whole = dw.read_mesh(write(content, kind))
        assert surfaces.immersed(whole, 0.0).volume == pytest.approx(volume, rel=1e-6), seed
        for lose in LOSSES[: 2 if kind == "binary.stl" else None]:  # It has no numbers in text.
            found = attempt(dw.read_mesh, write(lose(content, rng), kind), seed)
            if found is not None:
                assert surfaces.immersed(found, 0.0).volume == pytest.approx(volume, rel=1e-6), seed
        for _ in range(4):
            found = attempt(dw.read_mesh, write(damage.at_random(content, rng), kind), seed)
            if found is not None:
                areas = np.asarray(surfaces.area_vectors(found))
                assert abs(areas.sum(axis=0)).max() < 1e-3 * abs(areas).sum(), seed
                assert (areas * found.mean(axis=1)).sum() > 0, seed


def coefficients(rng):
    """Periods, modes, headings, and A, B and the forces, of a few random motions."""
    periods = np.sort(rng.choice(np.arange(3.0, 20.0, 0.5), rng.integers(3, 6), replace=False))
    modes = np.sort(rng.choice(12, rng.integers(1, 4), replace=False)) + 1
    headings = 30.0 * np.arange(rng.integers(1, 3))
    pairs = rng.uniform(1.0, 9.0, (2, len(periods), len(modes), len(modes)))
    forces = rng.uniform(1.0, 9.0, (len(periods), len(headings), len(modes), 2)) @ [1, 1j]
    return periods, modes, headings, *pairs, forces


def wamit_files(periods, modes, headings, mass, damping, forces):
    one = "".join(
        f"{periods[p]:14.6E}{modes[i]:6}{modes[j]:6}{a:14.6E}{damping[p, i, j]:14.6E}\n"
        for (p, i, j), a in np.ndenumerate(mass)
    )
    three = "".join(
        f"{periods[p]:14.6E}{headings[h]:14.6E}{modes[i]:6}"
        + "".join(f"{x:14.6E}" for x in (abs(f), np.angle(f, deg=True), f.real, f.imag))
        + "\n"
        for (p, h, i), f in np.ndenumerate(forces)
    )
    return {"body.1": one.encode(), "body.3": three.encode()}


def assert_part_of(table, periods, modes, headings, mass, damping, forces):
    """Whichever periods, modes and headings a table has, their numbers are WAMIT's in SI."""
    omega = np.array(table.omega)
    p = [list(periods).index(t) for t in (2 * np.pi / omega).round(4)]
    h = [list(headings).index(a) for a in np.degrees(table.wave_direction).round(3)]
    i = [list(modes).index(mode) for mode in table.modes]
    damping = omega[:, None, None] * damping[np.ix_(p, i, i)]
    np.testing.assert_allclose(table.added_mass, 1000 * mass[np.ix_(p, i, i)], rtol=1e-5)
    np.testing.assert_allclose(table.radiation_damping, 1000 * damping, rtol=1e-5)
    np.testing.assert_allclose(table.excitation_force, 9810 * forces[np.ix_(p, h, i)].conj(), 1e-5)


def test_wamits_files(write):
    for seed, rng in seeds(40):
        written = coefficients(rng)
        files = wamit_files(*written)
        for name, content in files.items():
            path, _ = (write(text, each) for each, text in files.items())
            whole = dw.read_coefficients(path)
            assert whole.excitation_force.shape == written[-1].shape, seed
            assert_part_of(whole, *written)
            for lose in LOSSES:
                write(lose(content, rng), name)
                if (found := attempt(dw.read_coefficients, path, seed)) is not None:
                    assert_part_of(found, *written)
            for _ in range(3):
                write(damage.at_random(content, rng), name)
                attempt(dw.read_coefficients, path, seed)


def capytaine_dataset(periods, modes, headings, mass, damping, forces):
    motions = ["Surge", "Sway", "Heave", "Roll", "Pitch", "Yaw"]
    dofs = [f"a__{motions[(mode - 1) % 6]}" for mode in range(1, len(modes) + 1)]
    pair = ("omega", "influenced_dof", "radiating_dof")
    wave = ("complex", "omega", "wave_direction", "influenced_dof")
    return xr.Dataset(
        {
            "added_mass": (pair, mass),
            "radiation_damping": (pair, damping),
            "excitation_force": (wave, [forces.real, forces.imag]),
            "rotation_center": ("space_coordinate", [0.0, 0.0, -1.0]),
        },
        {"omega": 2 * np.pi / periods, "wave_direction": np.radians(headings)}
        | {"influenced_dof": dofs, "radiating_dof": dofs, "complex": ["re", "im"]}
        | {"rho": 1000.0, "g": 9.81, "water_depth": 50.0},
    )


def edited(dataset, rng):
    """A dataset with one variable dropped, emptied, cut down, retyped or given a wild value."""
    name, dim = rng.choice(list(dataset.variables)), rng.choice(list(dataset.dims))
    variable, wild = dataset[name].variable, rng.choice([np.nan, np.inf, 0.0, -1.0, 1e308])
    if variable.dtype.kind == "f":
        some = variable.where(rng.random(variable.shape) < 0.5, wild)
    else:
        some = variable.copy(data=rng.choice(variable.values, variable.shape))
    return [
        lambda: dataset.drop_vars(name),
        lambda: dataset.isel({dim: 0}),
        lambda: dataset.isel({dim: slice(0)}),
        lambda: dataset.assign({name: variable.astype(str).copy(data=np.full(some.shape, "x"))}),
        lambda: dataset.assign({name: some}),
        lambda: dataset.assign({name: some}),
    ][rng.integers(6)]()


def netcdf_damage(dataset, path, rng):
    """Write the file over and over, with other damage each time."""
    for engine in ("scipy", "h5netcdf"):
        dataset.to_netcdf(path, engine=engine)
        content = path.read_bytes()
        for spoil in (damage.cut_short, damage.bytes_changed):
            path.write_bytes(spoil(content, rng))
            yield
        edited(dataset, rng).to_netcdf(path, engine="h5netcdf")
        yield


def test_capytaines_files(tmp_path):
    path = tmp_path / "body.nc"
    for seed, rng in seeds(6):
        written = coefficients(rng)
        dataset = capytaine_dataset(*written)
        turned = dataset.transpose(*rng.permutation(list(dataset.dims)))
        turned.isel(omega=rng.permutation(len(written[0]))).to_netcdf(path, engine="scipy")
        whole = dw.read_coefficients(path)
        assert np.array_equal(whole.added_mass, written[3][::-1]), seed
        assert np.array_equal(whole.excitation_force, written[5][::-1]), seed
        for _ in netcdf_damage(dataset, path, rng):
            attempt(dw.read_coefficients, path, seed)


def scatter_file(layout, rng):
    """A file, and the weight of each of its sea states."""
    hs, tp = 0.75 + 0.5 * np.arange(rng.integers(3, 6)), 6.5 + np.arange(rng.integers(3, 6))
    weight, between = rng.integers(10, 900, (len(hs), len(tp))), rng.choice([*",;\t "])
    states = {(h, t): weight[i, j] for i, h in enumerate(hs) for j, t in enumerate(tp)}
    if layout == "matrix":
        text = rows([tp], f"Hs/Tp{between}", between)
        return (text + rows(np.column_stack([hs, weight]), "", between)).encode(), states
    text = between.join(["Hs", "Tp", "hours\n"])
    return (text + rows([(*sea, w) for sea, w in states.items()], "", between)).encode(), states


@pytest.mark.parametrize("layout", ["matrix", "list"])
def test_scatter_tables(layout, write):
    def states(scatter):
        return dict(zip(zip(scatter.hs, scatter.period, strict=True), scatter.weight, strict=True))

    def whole_lines(content, rng):  # Nothing can tell a last count of 12 from one of 123 cut short.
        return damage.cut_short(content, rng).rpartition(b"\n")[0]

    for seed, rng in seeds(15):
        content, written = scatter_file(layout, rng)
        assert states(read_scatter(write(content, "site.csv"))) == written, seed
        for lose in (whole_lines, *LOSSES[1:]):
            found = attempt(read_scatter, write(lose(content, rng), "site.csv"), seed)
            assert found is None or states(found).items() <= written.items(), seed
        for _ in range(3):
            path = write(damage.at_random(content, rng), "site.csv")
            if (table := attempt(read_occurrence, path, seed)) is not None:
                assert all(np.isfinite(part).all() and part.min() >= 0 for part in table), seed
            if (site := attempt(dw.read_site, path, seed)) is not None:
                assert np.isfinite(site.density).all() and site.weight.sum() == pytest.approx(1)


def test_hindcasts(tmp_path):
    path = tmp_path / "hindcast.nc"
    for seed, rng in seeds(4):
        hs, tp = rng.uniform([0.5, 7.0], [3.0, 14.0], (9, 1, 1, 2)).transpose(3, 0, 1, 2)
        along = ("time", "latitude", "longitude")
        dataset = xr.Dataset(
            {"swh": (along, hs, {"units": "m"}), "pp1d": (along, tp, {"units": "s"})},
            {"time": ("time", np.arange(9.0), {"units": "hours since 2020-01-01"})}
            | {"latitude": [50.0], "longitude": [-5.5]},
        )
        dataset.to_netcdf(path, engine="scipy")
        assert np.array_equal(read_scatter(path).hs, hs.ravel()), seed
        for _ in netcdf_damage(dataset, path, rng):
            if (site := attempt(dw.read_site, path, seed)) is not None:
                assert np.isfinite(site.density).all(), seed
