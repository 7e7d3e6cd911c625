"""A warm `diffwave run` does not trace, and gives what a traced run gives."""

import jax
import numpy as np
import pytest
import xarray as xr
from cases import BOX, flume, regular

import diffwave as dw
from diffwave.io.outputs import write_netcdf, write_run
from diffwave.simulation import watched
from diffwave.simulation.kept_programs import KEEP_PROGRAMS


def small(**run):
    body = {"x": 50.0, "shape": BOX, "draft": 2.0, "pto": {"heave": {"damping": 1e4}}}
    run = {"duration": 4.0, "snapshots": 2, "gauges": [20.0]} | run
    return flume(waves=regular(0.2, 9.0), bodies={"bøje": body}, run=run)


@pytest.fixture
def traces(monkeypatch, tmp_path):
    """Keep programs in a new folder, and list the cases that had to be traced."""
    listed, trace, before = [], watched._traced, jax.config.values["jax_compilation_cache_dir"]
    monkeypatch.setenv(KEEP_PROGRAMS, "1")
    monkeypatch.setattr(watched, "_traced", lambda *given: listed.append(1) or trace(*given))
    jax.config.update("jax_compilation_cache_dir", str(tmp_path))
    yield listed
    jax.config.update("jax_compilation_cache_dir", before)


def watch(case):
    return jax.device_get(dw.simulate(case, progress=lambda share: None))


def test_programs_are_kept_for_other_numbers_but_not_if_damaged(traces, tmp_path):
    case = small()
    watch(case)
    other = dw.replace(case, {"bodies.bøje.draft": 2.5, "waves.amplitude": 0.3})
    kept = watch(other)
    assert len(traces) == 1
    xr.testing.assert_allclose(kept.to_xarray(), dw.simulate(other).to_xarray(), atol=1e-9)

    (path,) = tmp_path.glob("traced/*/block")
    path.write_bytes(path.read_bytes()[:-9])
    np.testing.assert_array_equal(watch(other).motion, kept.motion)
    assert len(traces) == 2


def test_whatever_changes_the_program_changes_its_place(traces):
    from diffwave.simulation.kept_programs import _folder

    case = small()
    changes = [
        {},
        {"model.contact": "hydrostatic"},
        {"run.duration": 5.0},
        {"run.gauges": [20.0, 30.0]},
        {"domain.right": "wall"},
        {"bodies.bøje.dofs": []},
    ]
    folders = {_folder(dw.replace(case, change)) for change in changes}
    assert len(folders - {None}) == len(changes)
    assert _folder(dw.replace(case, {"bodies.bøje.draft": 2.5})) in folders
    assert _folder((case, lambda: None)) is None


@pytest.mark.parametrize("bare", [False, True])
def test_a_run_is_saved_as_xarray_would_save_it(bare, tmp_path):
    result = jax.device_get(dw.simulate(flume(run={"duration": 1.0}) if bare else small()))
    write_run(result, tmp_path / "direct.nc")
    write_netcdf(result.to_xarray(), tmp_path / "labelled.nc")
    direct, labelled = (dw.load_result(tmp_path / f"{name}.nc") for name in ("direct", "labelled"))
    xr.testing.assert_identical(direct, labelled)
