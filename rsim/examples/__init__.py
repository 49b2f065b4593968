"""The example problems. Each is a folder whose problem.toml opens with a line that describes it."""

import shutil
from pathlib import Path

from rsim.errors import ProblemError, suggest

_HOME = Path(__file__).parent


def titles() -> dict[str, str]:
    files = sorted(_HOME.glob("*/problem.toml"))
    return {file.parent.name: file.read_text("utf-8").splitlines()[0][2:] for file in files}


def copy(name: str, folder: Path) -> None:
    if name not in titles():
        raise ProblemError(f"There is no example {name!r}. {suggest(name, titles())}")
    files = [file for file in (_HOME / name).iterdir() if file.is_file()]
    for file in files:
        if (folder / file.name).exists():
            raise ProblemError(f"{folder / file.name} exists. Name another folder, or delete it.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for file in files:
            shutil.copyfile(file, folder / file.name)
    except OSError as error:
        raise ProblemError(f"{folder} cannot be written: {error.strerror}. Name another.") from None
