"""A job's entry point. It is uploaded as a script, and needs only the standard library."""

import contextlib
import json
import os
import runpy
import shlex
import sys
from pathlib import Path


def _cluster_python() -> "str | None":
    """The interpreter of Ray's workers, which need not be the first on the PATH.

    The raylet's command line names it. Ray hides that process's id from a job, which descends
    from it.
    """
    process = os.getpid()
    with contextlib.suppress(OSError):  # past the first process, or where there is no /proc
        while True:
            status = Path(f"/proc/{process}/stat").read_bytes()
            process = int(status.rpartition(b")")[2].split()[1])
            for word in Path(f"/proc/{process}/cmdline").read_bytes().split(b"\0"):
                if word.startswith(b"--python_worker_command="):
                    return shlex.split(os.fsdecode(word).partition("=")[2])[0]
    return None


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
