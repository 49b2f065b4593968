import argparse

from scripts import common
from scripts.speed import simulation, subproblems, whole

PARTS = {
    "core": simulation.one_core,
    "cores": simulation.more_cores,
    "overhead": simulation.overhead,
    "subproblems": subproblems.compare,
    "scaling": whole.scaling,
    "memory": whole.memory,
    "start": whole.start_up,
    "simpy": whole.simpy_queue,
    "mystic": whole.beside_mystic,
    "numpy": whole.beside_algorithm_one,
}

parser = argparse.ArgumentParser(description="Measure rsim beside its alternatives.")
parser.add_argument("parts", nargs="*", metavar="PART", help=f"default: all of {', '.join(PARTS)}")
names = parser.parse_args().parts or PARTS
common.quiet()
print(common.hardware(), end="\n\n")
for name in names:
    PARTS[name]()
