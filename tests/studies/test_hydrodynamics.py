"""Linear coefficients, against eigenfunction solutions, measurements and Capytaine."""

import numpy as np
import pytest
from cases import ARC, BOX, CYLINDER, around_axis, flume, reference
from pages import Page

import diffwave as dw
from diffwave.cli import main
from diffwave.waves.dispersion import group_speed, hankel, wavenumber

G = 9.81
ALL = ["surge", "heave", "pitch"]
NTNU = {
    "x": 5.0,
    "shape": {"kind": "box", "width": 0.4, "height": 0.256, "corner_radius": 0.0512},
    "draft": 0.2,
    "gravity_height": 0.108,
    "gyration_radius": 0.144,
}


def geometries():
    for name, key in (("box-section", "width"), ("cylinder", "radius")):
        rows = reference(name)
        for size in dict.fromkeys(rows[key]):
            for refine in (1, 2):
                marks = [pytest.mark.slow] * (refine > 1)
                yield pytest.param(
                    rows[rows[key] == size], refine, id=f"{key}-{size}-{refine}", marks=marks
                )


@pytest.mark.parametrize(("rows", "refine"), list(geometries()))
def test_the_reference_coefficients(rows, refine, measured):
    draft, depth, omega = rows["draft"][0], rows["depth"][0], rows["omega"]
    k, is_box = wavenumber(omega, depth, G), "width" in rows.dtype.names
    excitation = rows["excitation_re"] + 1j * rows["excitation_im"]
    if is_box:
        width = rows["width"][0]
        body = {"x": 4 * width, "shape": {"kind": "box", "width": width, "height": 2 * draft}}
        case = flume("finite-depth", 9 * width, depth, bodies={"b": body | {"draft": draft}})
        excitation *= np.exp(4j * k * width)
    else:
        shape = {"kind": "cylinder", "radius": rows["radius"][0], "height": 2 * draft}
        case = around_axis(
            radius=5 * shape["radius"], depth=depth, bodies={"b": {"shape": shape, "draft": draft}}
        )
    hydro = dw.hydrodynamics(dw.resolve(case, refine=refine), omega)
    found = [
        hydro.added_mass[:, 0, 0],
        hydro.radiation_damping[:, 0, 0],
        hydro.excitation_force[:, 0, 0],
    ]
    errors = np.abs(
        np.array(found) / [rows["added_mass"], rows["radiation_damping"], excitation] - 1
    )
    assert measured("worst error", errors.max()) < (0.02 if refine == 1 else 0.005)
    haskind = (
        np.abs(found[2]) ** 2 / (2000 * G * group_speed(omega, depth, G)) * (1 if is_box else k / 2)
    )
    assert measured("Haskind", np.abs(haskind / found[1] - 1).max()) < 0.01
    if is_box:
        assert (
            measured("transmission", np.abs(hydro.transmission - rows["transmission"]).max()) < 0.01
        )
        np.testing.assert_allclose(hydro.reflection, rows["reflection"], atol=0.01)


def test_the_hankel_function_is_scipys():
    from scipy.special import hankel1

    x = np.geomspace(1e-4, 500.0, 40)
    for order in (0, 1):
        np.testing.assert_allclose(hankel(order, x), hankel1(order, x), rtol=1e-12)


def test_the_papers_hull_has_the_papers_coefficients():
    body = {"x": 50.0, "shape": ARC, "mass": 91322.2955}
    omega = np.array([2 * np.pi / 15, 2 * np.pi / 6, np.inf])
    hydro = dw.hydrodynamics(flume(depth=15.0, bodies={"b": body}), omega)
    np.testing.assert_allclose(hydro.added_mass[:, 0, 0], 60088.5, rtol=2e-3)
    np.testing.assert_allclose(
        hydro.radiation_damping[:2, 0, 0], 9810 * 200 / np.sqrt(G * 15), rtol=1e-3
    )
    np.testing.assert_allclose(hydro.transmission, [0.8947, 0.6253, 0.0], atol=5e-4)
    assert hydro.radiation_damping[2] == 0 and hydro.excitation_force[2] == 0


def test_shallow_water_has_the_papers_added_mass_matrix(measured):
    """ρ ∫ N* N*ᵀ / h dx over the wetted part, with the mean weighted by 1/h taken out of N."""
    corners = [[-6.0, 4.0], [-3.0, 0.0], [2.0, 0.5], [7.0, 4.0]]
    body = {
        "x": 50.0,
        "shape": {"kind": "polygon", "points": corners},
        "draft": 2.5,
        "gravity_height": 1.0,
        "gravity_offset": 0.3,
    }
    case = flume(depth=6.0, bodies={"b": body})
    x = np.linspace(-3 - 3 * 2.5 / 4, 2 + 5 * 2 / 3.5, 20001)
    z = np.interp(x, *np.transpose(corners)) - 2.5
    streams = np.array([z, -x, ((x - 0.3) ** 2 + (z + 1.5) ** 2) / 2])
    streams -= np.trapezoid(streams / (6 + z), x)[:, None] / np.trapezoid(1 / (6 + z), x)
    exact = 1000 * np.trapezoid(streams[:, None] * streams[None] / (6 + z), x)
    scale = np.sqrt(np.outer(np.diag(exact), np.diag(exact)))
    errors = [
        np.abs(
            (dw.hydrodynamics(dw.resolve(case, refine=n), np.inf, ALL).added_mass[0] - exact)
            / scale
        ).max()
        for n in (1, 3)
    ]
    assert measured("errors", errors)[0] < 0.01 and errors[1] < errors[0] / 3


@pytest.mark.parametrize(
    "model", ["finite-depth", pytest.param("boussinesq", marks=pytest.mark.slow)]
)
def test_matrices_are_symmetric_and_damping_takes_energy(model):
    shape = {"kind": "profile", "points": [[-4, 1.0], [-1, 0.0], [2, 0.3], [4, 1.4]], "height": 6.0}
    bodies = {
        "a": {"x": 30.0, "shape": shape, "draft": 3.0},
        "b": {"x": 50.0, "shape": BOX, "draft": 2.0},
    }
    case = flume(model, 70.0, [[0.0, 10.0], [70.0, 7.0]], bodies=bodies)
    hydro = dw.hydrodynamics(case, [0.3, 0.7, 1.1], ALL)
    assert hydro.dofs[:2] == ("a__Surge", "b__Surge")
    for matrices in (hydro.added_mass, hydro.radiation_damping):
        np.testing.assert_allclose(
            matrices, matrices.swapaxes(1, 2), atol=1e-8 * np.abs(matrices).max()
        )
    values = np.linalg.eigvalsh(hydro.radiation_damping)
    assert values.min() > -1e-4 * values.max()
    speeds = [group_speed(hydro.omega, depth, G, model) for depth in (10.0, 7.0)]
    np.testing.assert_allclose(
        hydro.reflection**2 + hydro.transmission**2 * speeds[1] / speeds[0], 1, atol=5e-3
    )


def test_the_fixed_ntnu_section(measured):
    """Measured by Sundsdal, Greco, Hanssen and Lugni (2025), as first harmonics per amplitude."""
    case = flume("finite-depth", 10.0, 1.0, bodies={"b": NTNU})
    hydro = dw.hydrodynamics(case, 2 * np.pi / np.array([1.516, 1.269, 1.113]), ALL)
    along, up, _ = np.abs(hydro.excitation_force[:, 0]).T / (1000 * G * 0.4)
    np.testing.assert_allclose(
        measured("vertical", up / np.array([0.627, 0.499, 0.407])), 1, atol=0.1
    )
    np.testing.assert_allclose(
        measured("horizontal", along / np.array([0.746, 0.796, 0.774])), 1, atol=0.1
    )
    miss = hydro.transmission - np.array([0.754, 0.486, 0.288])
    assert np.abs(measured("transmission", miss)).max() < 0.06


def test_the_ntnu_sections_natural_periods(measured):
    """Roll is that of the section free to sway too, as it was on its soft springs."""
    case = flume("finite-depth", 10.0, 1.0, bodies={"b": NTNU})
    omega = np.linspace(4.0, 6.5, 26)
    hydro = dw.hydrodynamics(case, omega, ALL)
    inertia = np.asarray(hydro.inertia_matrix + hydro.added_mass)
    roll = inertia[:, 2, 2] - inertia[:, 0, 2] ** 2 / inertia[:, 0, 0]
    stiffness = np.diag(hydro.hydrostatic_stiffness)
    periods = [
        2 * np.pi / np.interp(c, omega**2 * m, omega)
        for c, m in ((stiffness[1], inertia[:, 1, 1]), (stiffness[2], roll))
    ]
    np.testing.assert_allclose(measured("periods", periods), [1.17, 1.26], rtol=0.05)


def test_capytaine_computes_a_response_from_our_file(tmp_path):
    capytaine = pytest.importorskip("capytaine")
    import xarray as xr
    from capytaine.io.xarray import merge_complex_values

    case = around_axis(bodies={"b": {"shape": CYLINDER, "draft": 2.0}})
    dw.save_case(case, tmp_path / "case.toml")
    arguments = ["--set", "hydro.omega=[0.3, 0.55, 0.8, 1.1, 1.4]", "-o", str(tmp_path / "out")]
    assert main(["hydro", str(tmp_path / "case.toml"), *arguments]) == 0
    ours = merge_complex_values(xr.load_dataset(tmp_path / "out" / "result.nc"))
    xr.testing.assert_allclose(
        ours.excitation_force, dw.load_result(tmp_path / "out").excitation_force
    )
    drawn = Page(tmp_path / "out" / "report.html").traces("Coefficients")[0]
    np.testing.assert_allclose(drawn["y"], ours.added_mass.values.ravel(), rtol=1e-6)

    rows = reference("cylinder")[:5]
    omega, area = rows["omega"], np.pi * 25
    impedance = (
        1000 * G * area
        - omega**2 * (2000 * area + rows["added_mass"])
        - 1j * omega * rows["radiation_damping"]
    )
    expected = (rows["excitation_re"] + 1j * rows["excitation_im"]) / impedance
    np.testing.assert_allclose(np.ravel(capytaine.post_pro.rao(ours)), expected, rtol=0.02)


@pytest.mark.slow
def test_a_sphere_against_capytaine(measured):
    pytest.importorskip("capytaine")
    import against_capytaine

    errors = against_capytaine.sphere_errors()
    assert measured("added mass, damping, excitation, Froude-Krylov", errors).max() < 0.02


def test_bad_frequencies_and_dofs_are_named():
    case = flume(bodies={"b": {"x": 50.0, "shape": BOX, "draft": 2.0}})
    with pytest.raises(dw.InputError, match=r"omega.*positive"):
        dw.hydrodynamics(case, [0.0, 1.0])
    with pytest.raises(dw.InputError, match="Did you mean 'Heave'"):
        dw.hydrodynamics(case, [1.0], ["Haeve"])
