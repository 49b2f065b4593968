"""Run the tests with each dependency at the lowest version that pyproject.toml allows.

Other arguments go to pytest. Before you give --ray a version that has not been tried, read what it
contacts by default, and compare that with the guards in rsim/executors/ray_connection.py.
"""

import argparse
import re
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).parents[1]
NOT_FOR_TESTS = ("import-linter", "mypy", "ruff", "treat-sim", "types-psutil")


def requirements(ray: str | None = None) -> list[str]:
    table = tomllib.loads((ROOT / "pyproject.toml").read_text())
    extras = table["project"]["optional-dependencies"].values()
    pins = []
    for line in [*table["project"]["dependencies"], *(line for own in extras for line in own)]:
        bound = re.match(r"(.+?)>=([\d.]+)", line)
        if bound is None:
            raise SystemExit(f"pyproject.toml: {line!r} has no lower bound. Give it one, with >=.")
        pins.append(f"{bound[1]}=={ray if ray and line.startswith('ray[') else bound[2]}")
    return pins + [name for name in table["dependency-groups"]["dev"] if name not in NOT_FOR_TESTS]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--ray", metavar="VERSION", help="this Ray in place of the lowest")
    parser.add_argument("--folder", type=Path, help="keep the environment here, to use it again")
    asked, for_pytest = parser.parse_known_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = (asked.folder or Path(scratch)).absolute()
        python = folder / "bin" / "python"
        if not python.exists():
            venv.create(folder, with_pip=True, symlinks=True)
        install = [python, "-m", "pip", "install", "--quiet", "--prefer-binary"]
        return subprocess.call([*install, *requirements(asked.ray)]) or subprocess.call(
            [python, "-m", "pytest", "--quiet", *for_pytest], cwd=ROOT
        )


if __name__ == "__main__":
    sys.exit(main())
