"""The command line, as a user meets it."""

import csv
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from pages import Page
from PIL import Image

import diffwave as dw
from diffwave.cli import main
from diffwave.examples import packaged_cases


def test_help_and_import_change_nothing_and_load_no_jax():
    program = (
        "import sys, diffwave; from diffwave.cli import main\n"
        "main(['--help']); main(['run', '--help']); main(['example'])\n"
        "assert 'jax' not in sys.modules\n"
        "diffwave.simulate; import jax; assert not jax.config.jax_enable_x64"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "--animate" in done.stdout and "paper-drop" in done.stdout


def test_a_printed_example_runs_and_its_resolved_case_reproduces_it(tmp_path, capsys):
    name = "=bouée $1 a/b$"
    assert main(["example", "floating"]) == 0
    text = capsys.readouterr().out.replace("[bodies.float]", f'[bodies."{name}"]')
    (tmp_path / "my case.toml").write_text(text, encoding="utf-8")
    first, second = tmp_path / "first", tmp_path / "second"
    options = ["--set", "waves.amplitude=0.5", "--set", "run.duration=50", "--animate"]
    assert main(["run", str(tmp_path / "my case.toml"), "-o", str(first), *options]) == 0
    assert f"{name} heave" in capsys.readouterr().out
    assert Image.open(first / "animation.gif").n_frames > 50
    assert all(
        Image.open(first / f"{figure}.png").width > 500 for figure in ("series", "snapshots")
    )

    result = dw.load_result(first)
    assert result.body.item() == name and 0.4 < result.heave.max() < 0.7
    with (first / "series.csv").open(encoding="utf-8") as file:
        assert next(csv.reader(file))[1] == f"'{name} heave [m]"
    np.testing.assert_allclose(
        dw.read_series(first / "series.csv", 1).values, result.heave[:, 0], atol=1e-15
    )
    assert main(["run", str(first / "case.toml"), "-o", str(second)]) == 0
    xr.testing.assert_identical(dw.load_result(second), result)


def test_a_failed_run_exits_with_1_and_spares_an_earlier_result(tmp_path, capsys):
    (tmp_path / "result.nc").write_text("earlier")
    deep = [f"--set=bodies.float.prescribed.heave.{key}" for key in ("amplitude=5", "offset=-5")]
    assert main(["run", "paper-forced", "-o", str(tmp_path), *deep]) == 1
    assert (
        "grounded" in capsys.readouterr().err and (tmp_path / "result.nc").read_text() == "earlier"
    )
    partial = dw.load_result(tmp_path / "failed")
    assert partial.status == 1 and np.isfinite(partial.heave[:30]).all()
    assert "grounded" in Page(tmp_path / "failed" / "report.html").text["warnings"][1]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run", "flaoting"], "Did you mean 'floating'"),
        (["run", "floating", "--set", "waves.amplitud=1"], "Did you mean 'amplitude'"),
        (["run", "floating", "--set", "waves.amplitude"], "PATH=VALUE"),
        (["hydro", "floating", "--set", "hydro.omgea=1"], "Did you mean 'omega'"),
        (["run", "floating", "--sett", "a=1"], "--sett"),
    ],
)
def test_a_mistake_exits_with_2_and_writes_nothing(arguments, words, tmp_path, capsys):
    assert main([*arguments, "-o", str(tmp_path / "out")]) == 2
    assert words in capsys.readouterr().err and not (tmp_path / "out").exists()


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(set(packaged_cases()) - {"rm3", "flap", "array"}))
def test_every_packaged_case_runs(name, tmp_path):
    """The three left out take longest, and the experiments on devices run them."""
    assert main(["run", name, "-o", str(tmp_path)]) == 0
    result = dw.load_result(tmp_path)
    assert np.isfinite(result.motion).all() and result.energy_total.max() > 0
    assert Page(tmp_path / "report.html").data["player"]["films"]
    assert (tmp_path / "snapshots.png").exists() == ("elevation" in result)
