"""Run the README and the tutorial, and write again their output, pictures and notebook."""

import contextlib
import io
import re
import shlex
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import nbformat

import rsim
from scripts import common

README, TUTORIAL = common.ROOT / "README.md", common.ROOT / "docs" / "tutorial.md"
NOTEBOOK = TUTORIAL.with_suffix(".ipynb")
# For each page: a picture's file, the variable that it is of, and its name in rsim.plots.
PICTURES = {
    README: [("worst-cases", "result", "worst/service")],
    TUTORIAL: [
        ("tutorial-range", "result", "range"),
        ("tutorial-worst", "result", "change/gap"),
        ("tutorial-designs", "comparison", "designs"),
        ("tutorial-tipping", "tipping", "curve"),
    ],
}
_BLOCK = re.compile(r"^```(\w+)\n(.*?)^```\n", re.DOTALL | re.MULTILINE)


def _is_run(language: str, text: str) -> bool:
    """A block that begins with a file's name only shows part of that file."""
    return (language == "python" and not text.startswith("# ")) or text.startswith("rsim ")


def _printed(language: str, text: str, names: dict[str, Any]) -> str:
    if language == "sh":
        commands = ([sys.executable, "-m", *shlex.split(line)] for line in text.splitlines())
        return [subprocess.check_output(words, text=True) for words in commands][-1]
    with contextlib.redirect_stdout(io.StringIO()) as output:
        exec(text, names)
    return output.getvalue()


def refreshed(page: Path) -> tuple[str, dict[str, Any]]:
    """The page, with what its code prints in each block of text; and the code's variables.

    A block that ends with "..." shows only as many lines as it did.
    """
    names: dict[str, Any] = {"__name__": "__main__"}
    printed = [""]

    def renewed(block: re.Match[str]) -> str:
        language, text = block.groups()
        if _is_run(language, text):
            printed.append(_printed(language, text, names))
        if language != "text":
            return block[0]
        lines = printed[-1].splitlines(keepends=True)
        if text.endswith("\n...\n"):
            lines[text.count("\n") - 1 :] = ["...\n"]
        return f"```text\n{''.join(lines)}```\n"

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        return _BLOCK.sub(renewed, page.read_text("utf-8")), names


def notebook() -> Any:
    """The tutorial, without the output and pictures that running it will show."""
    cells, prose = [], ""
    parts = _BLOCK.split(re.sub(r"^!\[.*\n", "", TUTORIAL.read_text("utf-8"), flags=re.MULTILINE))
    for before, language, text in zip(parts[::3], parts[1::3], parts[2::3], strict=False):
        prose += before
        if _is_run(language, text):
            code = re.sub(r"^rsim ", "!rsim ", text.strip(), flags=re.MULTILINE)
            code = re.sub(r"^print\((\w+)\)\Z", r"\1", code, flags=re.MULTILINE)
            cells += [nbformat.v4.new_markdown_cell(prose.strip()), nbformat.v4.new_code_cell(code)]
            prose = ""
        elif language != "text":
            prose += f"```{language}\n{text}```\n"
    cells.append(nbformat.v4.new_markdown_cell((prose + parts[-1]).strip()))
    for number, cell in enumerate(cells := [cell for cell in cells if cell.source]):
        cell.id = f"cell-{number}"
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    return nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel})


def main() -> None:
    warnings.simplefilter("ignore", rsim.ConvergenceWarning)
    for page, pictures in PICTURES.items():
        text, names = refreshed(page)
        page.write_text(text, "utf-8")
        for file, variable, figure in pictures:
            rsim.plots(names[variable])[figure].savefig(common.IMAGES / f"{file}.png", dpi=110)
    nbformat.write(notebook(), NOTEBOOK)


if __name__ == "__main__":
    main()
