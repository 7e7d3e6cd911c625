"""The manual is true: its examples run, and its links lead somewhere."""

import re
import tomllib
from pathlib import Path

import pytest

import diffwave as dw

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.stem)
def test_the_python_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for text in blocks(page, "toml"):
        if name := re.match(r"# (\S+\.toml)\n", text):  # A case that the reader is told to save.
            Path(name[1]).write_text(text, encoding="utf-8")
    exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), {"__name__": "example"})
    printed = capsys.readouterr().out
    assert printed.strip() and not re.search(r"\bnan\b", printed)


def test_every_fragment_of_a_case_is_toml():
    assert all(tomllib.loads(text) for page in PAGES for text in blocks(page, "toml"))


def test_the_example_case_file_loads(tmp_path):
    (tmp_path / "case.toml").write_text(blocks(ROOT / "docs/case-file.md", "toml")[0])
    assert dw.get(dw.load_case(tmp_path / "case.toml"), "bodies.float.draft") == 3.0


def anchors(page):
    words = re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.S | re.M)
    headings = re.findall(r"^#+ (.*)", words, re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_lead_somewhere_and_every_public_name_is_documented():
    text = ""
    for page in PAGES:
        text += (words := page.read_text(encoding="utf-8"))
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", words):
            linked = page.parent / target if target else page
            assert linked.exists(), f"{page.name} links to {target}"
            assert not anchor or anchor in anchors(linked), f"{page.name}: {target}#{anchor}"
    assert [name for name in dw.__all__ if not re.search(rf"[`.]{name}\b", text)] == []
