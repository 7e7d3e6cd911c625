"""The experiments on fitting, held to their targets."""

import importlib
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow


@pytest.fixture
def experiment(monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "experiments")
    monkeypatch.chdir(tmp_path)
    return importlib.import_module


def test_intervals_cover_the_truth(experiment):
    assert all(88 <= count <= 99 for count in experiment("fit_coverage").coverage())


def test_kramers_sphere_is_weighed(experiment, data):
    data("kramer-sphere/drop-01D.csv")
    mass, rms = experiment("fit_kramer").weigh("euler", 0.85)
    assert abs(mass) < 0.02
    assert rms <= 0.008


def test_ntnu_losses_predict_another_run(experiment, data):
    data("ntnu-section/4061_1.csv")
    errors = experiment("fit_ntnu").main()
    assert abs(errors["Heave column"]) < 0.1
    assert abs(errors["accelerometers"]) < 0.1
