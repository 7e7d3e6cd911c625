import csv
import time

import numpy as np
import pytest
import xarray as xr
from pages import Page
from sweeps import (
    DAMPING,
    DRAFT,
    OUTPUTS,
    TEXT,
    VALUES,
    finish,
    small_case,
    start_python,
    sweep_table,
    write_case,
)

import diffwave as dw
from diffwave.cli import main


def command(case, out, *more):
    return main(["sweep", str(case), "-o", str(out), *more])


def test_the_command_writes_what_python_returns(tmp_path, capsys):
    ranged = VALUES | {DRAFT: "{ from = 2.5, to = 3.5, count = 3 }"}
    case, out = (
        write_case(tmp_path, sweep_table(ranged, "quantiles = [0.1, 0.9]")),
        tmp_path / "out",
    )
    assert command(case, out) == 0
    assert "12 (3 bodies.float.draft" in capsys.readouterr().out
    expected = dw.sweep(small_case(), VALUES, outputs=OUTPUTS, quantiles=[0.1, 0.9])
    xr.testing.assert_equal(dw.load_result(out), expected)
    with (out / "members.csv").open() as file:
        rows = list(csv.DictReader(file))
    for row in rows:
        where = {DRAFT: row[f"{DRAFT} [m]"], DAMPING: row[f"{DAMPING} [N s/m per m]"]}
        member = expected.sel({k: float(v) for k, v in where.items()})
        member = member.sel({"waves.seed": int(row["waves.seed"])})
        assert float(row["heave_std float [m]"]) == member.heave_std.item()
    assert len(rows) == 12
    assert {"sweep.png", "bands.png", "case.toml"} < {path.name for path in out.iterdir()}
    median = next(
        x for x in Page(out / "report.html").traces("Spread over time") if "fill" not in x
    )
    members = expected.heave.isel(body=0).median(expected.status.dims)
    assert median["y"] == pytest.approx(members.values, abs=1e-6)

    change = "--set", "sweep.values.waves.seed=[3]"
    assert command(case, out, *change) == 2
    assert "different set of values" in capsys.readouterr().err
    xr.testing.assert_equal(dw.load_result(out), expected)
    assert command(case, out, *change, "--restart") == 0
    assert dw.load_result(out)["waves.seed"].values.tolist() == [3]


@pytest.mark.parametrize(
    ("table", "more", "message"),
    [
        ("", (), "no such table"),
        ("[sweep]\nvalue = 1", (), "Did you mean 'values'"),
        ("[sweep]\nvalues = [1]", (), "expected a table"),
        ("[sweep.values]\nwaves.hs = { from = 1, to = 2 }", (), "a range such as"),
        ("[sweep.values]\nwaves.hs = { from = 0, to = 2, count = 2, log = true }", (), "positive"),
        ("[sweep.values]\nwaves.hs = { from = 1, to = 2, count = 1e12 }", (), "choose one from"),
        ("[sweep.values]\nwaves.hs = [2020-01-01]", (), "waves.hs"),
        ("[sweep]\nprecision = 'half'", (), "unknown choice"),
        ("[sweep.random]\nwaves.hs.uniform = [1, 2]", (), "number of draws"),
        ("[sweep.power_matrix]\nhm0 = [1]", (), "te: missing"),
        ("[sweep.power_matrix]\noccurrence = 'lost.csv'", (), "lost.csv"),
        (sweep_table(), ("--coordinator", "127.0.0.1"), "HOST:PORT"),
        (sweep_table(), ("--coordinator=127.0.0.1:1", "--processes=2", "--process=2"), "from 0"),
    ],
)
def test_bad_input_exits_with_2(tmp_path, capsys, table, more, message):
    assert command(write_case(tmp_path, table), tmp_path / "out", *more) == 2
    assert message in capsys.readouterr().err


@pytest.mark.slow
def test_a_name_stays_text_and_a_sweep_without_survivors_exits_with_1(tmp_path):
    name, case, out = r"=$\oops/1$", tmp_path / "case.toml", tmp_path / "out"
    table = f"[sweep]\ndraws = 3\n[sweep.random]\n'bodies.{name}.draft'.uniform = [2.9, 3.1]"
    case.write_text(TEXT.replace("bodies.float", f"bodies.'{name}'") + table)
    assert command(case, out) == 0
    assert dw.load_result(out).body.item() == name
    assert f"heave_std {name} [m]" in (out / "members.csv").read_text()

    assert command(case, out, "--restart", "--set", "waves.hs=30") == 1
    assert dw.load_result(out / "failed").status.all()
    assert not dw.load_result(out).status.any()


@pytest.mark.slow
def test_a_killed_process_resumes_to_the_same_result(tmp_path, capsys):
    values = VALUES | {"waves.seed": list(range(80))}
    case, out = write_case(tmp_path, sweep_table(values)), tmp_path / "out"
    process = start_python("-m", "diffwave", "sweep", case, "-o", out)
    while process.poll() is None and len(list(out.glob("chunks/chunk-*"))) < 3:
        time.sleep(0.002)
    process.kill()
    finish(process)
    assert not (out / "result.nc").exists()

    assert command(case, out) == 0
    assert "came from saved chunks" in capsys.readouterr().out
    whole = dw.sweep(small_case(), values, outputs=OUTPUTS)
    xr.testing.assert_equal(dw.load_result(out), whole)
    assert np.isfinite(whole.mean_power).all()
