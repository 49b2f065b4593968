"""A small process that tidies up after one that runs programs, however that one ends.

A worker that is stuck or no longer wanted is killed outright, and can then tidy nothing itself.
"""

import contextlib
import os
import subprocess
import sys
import tempfile
import weakref
from pathlib import Path

# It forks so as to be no descendant, which would be killed with its owner. Each line that it reads
# is the process group that is running, or 0, and its input ends when its owner does.
_SCRIPT = """
import os, sys
if os.fork() == 0:
    group = 0
    for line in sys.stdin:
        group = int(line)
    try:
        group and os.killpg(group, 9)
    finally:
        import shutil
        shutil.rmtree(sys.argv[1], ignore_errors=True)
"""


class Keeper:
    """It removes `folder` once this object or its process is gone."""

    def __init__(self) -> None:
        self.owner = os.getpid()
        self.folder = Path(tempfile.mkdtemp(prefix="rsim-calls-"))
        theirs, self._pipe = os.pipe()
        weakref.finalize(self, os.close, self._pipe)
        try:
            words, none = [sys.executable, "-I", "-S", "-c", _SCRIPT], subprocess.DEVNULL
            subprocess.run(
                [*words, self.folder],
                stdin=theirs,
                stdout=none,
                stderr=none,
                start_new_session=True,
            )
        finally:
            os.close(theirs)

    def watch(self, group: int) -> None:
        with contextlib.suppress(BrokenPipeError):
            os.write(self._pipe, b"%d\n" % group)
