"""report.html: what it holds, how large it grows, and how it behaves in a browser."""

import dataclasses
import io
import json
from types import SimpleNamespace

import numpy as np
import pytest
from cases import BARGE, SIX, basin, regular
from pages import AWKWARD, Page, chromium, until, visit
from PIL import Image

import diffwave as dw
from diffwave.cli import main
from diffwave.examples import packaged_cases
from diffwave.geometry import rotations
from diffwave.plot.style import panels
from diffwave.report import page
from diffwave.report.page import Report, write_report


@pytest.fixture(scope="module")
def ran(tmp_path_factory):
    """The packaged run whose wave overtops its hull, under a name that is full of markup."""
    folder = tmp_path_factory.mktemp("ran")
    text = packaged_cases()["paper-wave"].read_text(encoding="utf-8")
    named = f"[bodies.{json.dumps(AWKWARD, ensure_ascii=False)}]"
    (folder / "<b>.toml").write_text(text.replace("[bodies.float]", named), encoding="utf-8")
    assert main(["run", str(folder / "<b>.toml"), "-o", str(folder)]) == 0
    return folder


@pytest.fixture(scope="module")
def browser():
    with chromium() as found:
        yield found


def test_a_run_leads_with_its_warnings_and_holds_its_result(ran):
    found, result = Page(ran / "report.html"), dw.load_result(ran)
    assert list(found.text) == ["warnings", "summary", "player", "case"]
    assert found.text["warnings"][1:] == result.warnings.split("\n")
    assert AWKWARD in result.warnings and not {"b", "a", "br"} & set(found.tags)
    heave, summary = result.heave.values[:, 0], found.text["summary"]
    line = summary[summary.index(f"{AWKWARD} heave") + 1]
    assert line == f"{heave.min():.4g} to {heave.max():.4g} m"
    np.testing.assert_allclose(found.traces("Time series")[0]["y"], heave, atol=1e-6)
    (film,) = found.data["player"]["films"]
    np.testing.assert_allclose(film["heights"], result.elevation.values.ravel(), atol=1e-5)
    then = result.heave.sel(time=film["time"], method="nearest")
    np.testing.assert_allclose(film["poses"][2::6], then[:, 0], atol=1e-6)


def test_a_report_that_fails_or_is_not_wanted_leaves_the_result_and_no_stale_page(
    ran, tmp_path, monkeypatch, capsys
):
    def full(*_):
        raise OSError("No space left on device")

    command = ["run", str(ran / "case.toml"), "-o", str(tmp_path)]
    monkeypatch.setattr(page, "write_report", full)
    for more, warned in (([], True), (["--no-report"], False)):
        (tmp_path / "report.html").write_text("of an earlier result")
        assert main(command + more) == 0
        assert ("report.html was not written" in capsys.readouterr().err) == warned
        assert not (tmp_path / "report.html").exists()
        assert dw.load_result(tmp_path).equals(dw.load_result(ran))
        (tmp_path / "result.nc").unlink()


def made_up(case, time, snapshots=None):
    """What the player reads of a result, with a motion that is large in every way."""
    rates = np.arange(1.0, 1 + 6 * len(case.bodies)).reshape(1, -1, 6) / 7
    motion = 0.4 * np.sin(rates * time[:, None, None])
    return SimpleNamespace(time=time, motion=motion, snapshots=snapshots)


def test_a_vast_result_makes_a_small_page_that_keeps_its_peaks(tmp_path):
    hull = {"shape": {"kind": "cylinder", "radius": 5.0, "height": 6.0}, "draft": 2.0, "y": 50.0}
    bodies = {f"b{i}": hull | {"x": 20.0 + 30 * i} for i in range(4)}
    case = basin(size=(130.0, 100.0), bodies=bodies, waves=regular(0.1, 20.0))
    time, random = np.arange(200_001) * 0.5, np.random.default_rng(0)
    field = np.broadcast_to(random.normal(size=(300, 300)), (1001, 300, 300))
    cells = {"x": np.linspace(0, 130, 300), "y": np.linspace(0, 100, 300)}
    shots = SimpleNamespace(time=time[::200], elevation=field, **cells)
    shots.pressure = np.broadcast_to(0.0, field.shape)
    figure, (curves, image) = panels(2, margins=(1, 1, 1, 1))
    histories = random.normal(size=(12, len(time)))
    for values in histories:
        curves.plot(1.7e9 + time, values)
    figure.colorbar(image.imshow(random.normal(size=(1500, 1500))))
    report = Report(command="run", source="vast", case=case, summary={}, figures={"All": figure})
    path = tmp_path / "report.html"
    write_report(dataclasses.replace(report, result=made_up(case, time, shots)), path)

    assert path.stat().st_size < 15e6
    found = Page(path)
    for trace, values in zip(found.traces("All"), histories, strict=False):
        assert trace["y"].max() == pytest.approx(values.max())
        assert trace["x"][trace["y"].argmin()] == 1.7e9 + time[values.argmin()]
    sampled, computed = found.data["player"]["films"]
    assert np.diff(sampled["time"]).max() < 1.0 and "plays only" in sampled["note"]
    assert "100 s apart" in computed["note"] and "thinned" in found.data["sections"][0]["note"]


@pytest.mark.slow
def test_in_a_browser_names_stay_text_plots_zoom_and_the_motion_plays(ran, browser):
    from selenium.webdriver import ActionChains, Keys

    visit(browser, ran / "report.html")
    result, script = dw.load_result(ran), browser.execute_script
    assert browser.title == "<b>.toml: diffwave run"
    legends = script("return [...document.querySelectorAll('.legendtext')].map(x => x.textContent)")
    assert legends.count(AWKWARD) == 2  # in the player, and beside the heave
    assert script("return document.querySelectorAll('b, svg text a').length") == 0

    browser.find_element("id", "slider").send_keys(Keys.END)
    assert browser.find_element("id", "clock").text == "t = 40 s"
    hull = script("return view.data.find(trace => trace.fillcolor == '#e8a33d').y")
    draft = dw.hydrostatics(dw.load_case("paper-wave")).draft
    assert min(hull) == pytest.approx(float(result.heave[-1, 0] - draft), abs=1e-3)
    browser.find_element("id", "play").click()
    until(browser, "slider.value > 0 && slider.value < Number(slider.max)")
    browser.find_element("id", "play").click()
    assert "Drawn to scale" in browser.find_element("id", "caption").text
    browser.find_element("id", "stretch").click()
    factor = script("return view.layout.yaxis.scaleratio")
    assert factor > 1 and f"stretched {factor} times" in browser.find_element("id", "caption").text

    area = browser.find_element("css selector", ".plots .nsewdrag")
    script("arguments[0].scrollIntoView({block: 'center'})", area)
    ActionChains(browser).drag_and_drop_by_offset(area, 60, 0).perform()
    last = "document.querySelector('.plots').lastChild.layout.xaxis.range"
    until(browser, f"Math.abs({last}[0] - 20) < 1 && {last}[1] < 35")


@pytest.mark.slow
def test_in_a_browser_a_hull_turns_in_space_under_its_waves(browser, tmp_path):
    from selenium.webdriver import ActionChains, Keys
    from selenium.webdriver.common.actions.wheel_input import ScrollOrigin

    line = {"attachment": [10.0, 5.0, 0.0], "anchor": [40.0, 20.0, -20.0], "stiffness": 1e4}
    body = {"shape": BARGE, "draft": 2.0, "heading": 0.5, "dofs": SIX, "mooring": {"a": line}}
    case = dw.Case(
        domain=dw.OpenSea(depth=np.inf),
        waves=regular(0.8, 6.0, direction=0.7, phase=0.4),
        bodies={AWKWARD: body},
        run={"duration": 20.0},
    )
    result, path = made_up(case, np.linspace(0.0, 20.0, 41)), tmp_path / "report.html"
    write_report(Report(command="run", source="a", case=case, summary={}, result=result), path)
    visit(browser, path)
    browser.find_element("id", "slider").send_keys(Keys.END)
    until(browser, "clock.value == 't = 20 s'")
    hull, water, _, rope = browser.execute_script(
        "return view.data.slice(0, 4).map(t => [t.x, t.y, t.z].map(v => Array.from(v)))"
    )
    rest, pose = case.hulls()[AWKWARD].rest, result.motion[-1, 0]

    def placed(arms):
        return arms @ rotations.attitude(pose[3:]).T + rest.centre + pose[:3]

    corners = placed(rest.outline.reshape(-1, 3))
    gaps = np.linalg.norm(corners[:, None] - np.transpose(hull)[None], axis=2)
    assert max(gaps.min(axis=0).max(), gaps.min(axis=1).max()) < 1e-4
    ends = [line["anchor"], placed(rest.locate(np.array(line["attachment"])))]
    np.testing.assert_allclose(np.array(rope, float).T[:2], ends, atol=1e-4)
    (x, y), omega = np.meshgrid(*water[:2]), 2 * np.pi / 6
    along = omega**2 / 9.81 * (x * np.cos(0.7) + y * np.sin(0.7))
    np.testing.assert_allclose(water[2], 0.8 * np.cos(omega * 20 - along + 0.4), atol=1e-4)

    picture = Image.open(io.BytesIO(browser.find_element("id", "view").screenshot_as_png))
    red, _, blue = np.asarray(picture.convert("RGB"), int).transpose(2, 0, 1)[..., :700]
    assert (red > blue + 80).sum() > 2000 and (blue > red + 40).sum() > 10_000

    eye = "view._fullLayout.scene._scene.getCamera().eye.y"
    first, view = browser.execute_script(f"return {eye}"), browser.find_element("id", "view")
    ActionChains(browser).scroll_from_origin(ScrollOrigin.from_element(view), 0, -200).perform()
    until(browser, f"{eye} / {first} < 0.9")
    browser.find_element("id", "slider").send_keys(Keys.HOME)
    until(browser, "clock.value == 't = 0 s'")
    assert browser.execute_script(f"return {eye}") / first < 0.9  # It stays zoomed.
