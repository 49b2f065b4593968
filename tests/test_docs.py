"""The manual's examples run as written, and its links lead somewhere."""

import os
import re
import shlex
import subprocess
import sys

import nbclient
import nbformat
import pytest

from scripts import manual
from tests.helpers import ROOT, command

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def follow(page, folder):
    """Save the named files, run the commands, then run the Python. Returns what that prints."""
    script = ""
    for language, text in blocks(page):
        if named := re.match(r"# (\w+\.(py|toml))\n", text):
            (folder / named[1]).write_text(text)
        elif language == "python":
            script += text
        elif language == "sh":
            for line in re.findall(r"^rsim (.*)", text, re.MULTILINE):
                command(*shlex.split(line, comments=True), cwd=folder)
    return subprocess.check_output([sys.executable, "-c", script], cwd=folder, text=True)


@pytest.mark.parametrize(
    ("name", "expected"), [("models", "search converged"), ("objectives", "met=True")]
)
def test_guides(name, expected, tmp_path):
    assert expected in follow(ROOT / "docs" / f"{name}.md", tmp_path)


@pytest.mark.filterwarnings("ignore::rsim.RsimWarning")
@pytest.mark.parametrize("page", manual.PICTURES, ids=lambda page: page.name)
def test_the_output_that_is_shown_is_real(page):
    """The digits may differ on another type of processor, but only by the errors shown."""

    def words(text):
        return re.sub(r"[\d.,]*\d( [µm]?s\b)?", "#", text).split()

    shown, (real, names) = page.read_text("utf-8"), manual.refreshed(page)
    assert words(real) == words(shown)
    ends = re.search(r"as low as (\S+) minutes and as high as (\S+) minutes", shown).groups()
    for bound, end in zip((names["result"].lower, names["result"].upper), ends, strict=True):
        assert abs(bound.value - float(end)) < 6 * bound.stderr
    if page == manual.TUTORIAL:  # what its prose concludes
        assert names["result"].limits[0] > 10
        assert names["comparison"].may_be_lowest == ["third doctor"]
        assert names["tipping"].limits[0] > 2


def test_the_notebook_is_the_tutorial_and_shows_pictures(tmp_path, monkeypatch):
    notebook = nbformat.read(manual.NOTEBOOK, 4)
    assert notebook.cells == manual.notebook().cells, "run python -m scripts.manual"
    (tmp_path / "rsim").write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -P -m rsim "$@"')
    (tmp_path / "rsim").chmod(0o755)
    (work := tmp_path / "work").mkdir()
    monkeypatch.setenv("PATH", os.pathsep.join([str(tmp_path), *os.get_exec_path()]))
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    nbclient.execute(notebook, cwd=work)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert "The problem is valid" in "".join(output.get("text", "") for output in outputs)
    pages = [output.data["text/html"] for output in outputs if "data" in output]
    assert [page.count("<img") for page in pages] == [1, 2, 1]
    assert "stays below 10 minutes" in pages[2]


def test_the_tutorial_shows_the_examples_own_files():
    shown, folder = dict(blocks(manual.TUTORIAL)[::-1]), ROOT / "rsim" / "examples" / "clinic"
    assert shown["toml"] in (folder / "problem.toml").read_text()
    assert shown["csv"] in (folder / "visits.csv").read_text()
    lines = [line for line in shown["python"].splitlines()[1:] if "def " not in line]
    assert set(lines) <= set((folder / "model.py").read_text().splitlines())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]
            assert anchor in slugs, f"{name}#{anchor}"
