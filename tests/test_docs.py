"""The manual's examples run as written, and its links lead somewhere."""

import re
import shlex
import subprocess
import sys

import pytest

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
    ("name", "expected"),
    [
        ("tutorial", "Interval("),
        ("models", "search converged"),
        ("objectives", "met=True"),
    ],
)
def test_guides(name, expected, tmp_path):
    assert expected in follow(ROOT / "docs" / f"{name}.md", tmp_path)


def test_the_readme_shows_real_output(tmp_path):
    """The digits may differ on another type of processor, but only by the error shown."""
    printed, [shown, _] = (
        follow(PAGES[0], tmp_path),
        [t for kind, t in blocks(PAGES[0]) if kind == "text"],
    )
    for side in ("lower", "upper"):
        ours, theirs = (
            re.search(rf"^{side} +(\S+) +(\S+)", own, re.MULTILINE) for own in (printed, shown)
        )
        assert abs(float(ours[1]) - float(theirs[1])) < 6 * float(theirs[2])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
