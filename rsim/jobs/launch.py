"""A job's entry point. It is uploaded as a script, and needs only the standard library."""

import json
import os
import runpy
import sys
from pathlib import Path


def _cluster_python() -> str | None:
    """The interpreter that Ray's workers use, which need not be the first on the PATH."""
    try:
        words = Path(f"/proc/{os.environ['RAY_RAYLET_PID']}/cmdline").read_text().split("\0")
    except (KeyError, OSError):
        return None
    commands = [word for word in words if word.startswith("--python_worker_command=")]
    return commands[0].partition("=")[2].split()[0] if commands else None


def _refuse(order: "dict[str, str]", cause: str) -> int:
    print(order["failure"] + cause, flush=True)
    return 2


def main() -> int:
    here = Path(__file__).absolute().parent
    order = json.loads((here / "order.json").read_text())
    # With packages, Ray has made an environment for the job and put it first on the PATH.
    python = None if order["packages"] else _cluster_python()
    if python and python != sys.executable and len(sys.argv) == 1 and os.path.exists(python):
        os.execv(python, [python, __file__, "again"])
    ours = "{}.{}".format(*sys.version_info)
    if sys.version_info[:2] < (3, 11) or order["python"] not in (None, ours):
        return _refuse(
            order, f"the cluster has Python {ours}, and this job needs {order['python'] or 3.11}."
        )
    try:
        node = runpy.run_path(str(here / "library" / "ray_node.py"))
        node["use_library"](order["library"], (here / "library" / "rsim.zip").read_bytes())
        from rsim.jobs.driver import carry_out
    except ImportError as error:
        return _refuse(
            order, f"the cluster lacks {error.name}. Install rsim's dependencies on every node."
        )
    return carry_out(here)


if __name__ == "__main__":
    sys.exit(main())
