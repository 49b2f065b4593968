"""Python runs this file as each of the tests' processes starts, Ray's too.

The tests start hundreds of processes. A third of each one's start and end went to searching the
modules that it had imported for garbage.
"""

import atexit
import gc

gc.set_threshold(100_000)
atexit.register(gc.freeze)
