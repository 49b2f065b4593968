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
parser.add_argument("--quick", action="store_true", help="small and rough, to check that it runs")
asked = parser.parse_args()
if unknown := set(asked.parts) - PARTS.keys():
    parser.error(f"there is no part {', '.join(unknown)}: choose from {', '.join(PARTS)}")
common.quiet()
print(common.hardware(), end="\n\n")
for name in asked.parts or PARTS:
    PARTS[name](asked.quick)
