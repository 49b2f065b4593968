"""From a call log to the fewest agents that meet a target, and how wrong the log could be."""

import dataclasses
from pathlib import Path

import rsim

TARGET = 20  # seconds of mean wait
problem = rsim.read_problem(Path(__file__).with_name("problem.toml"))

levels = rsim.sweep(problem, {"model.params.agents": range(5, 9)}, seed=1, tolerance=0.05)
limits = {
    cell.values["model.params.agents"]: cell.result.limits for cell in levels.cells if cell.result
}
agents = min(count for count, (_, high) in limits.items() if high <= TARGET)
print(levels, end="\n\n")
print(f"{agents} agents are the fewest that surely meet the target, at 95% confidence.")
for count, (low, _) in limits.items():
    if count < agents and low <= TARGET:
        print(f"{count} may be enough: the log is too short to tell.")

staffed = dataclasses.replace(problem, params={"agents": agents})
print(rsim.tipping_point(staffed, TARGET, side="upper", seed=1))
