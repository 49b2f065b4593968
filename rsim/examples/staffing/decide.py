"""From a call log to the fewest agents that meet a target, and how wrong the log could be."""

import dataclasses
from pathlib import Path

import rsim

TARGET = 20  # seconds of mean wait
problem = rsim.read_problem(Path(__file__).with_name("problem.toml"))

levels = rsim.sweep(problem, {"model.params.agents": range(5, 9)}, seed=1, tolerance=0.05)
agents = min(
    cell.values["model.params.agents"]
    for cell in levels.cells
    if cell.result and cell.result.interval and cell.result.interval.high <= TARGET
)
print(
    levels, f"{agents} agents are the fewest that meet the target, at 95% confidence.", sep="\n\n"
)

staffed = dataclasses.replace(problem, params={"agents": agents})
print(rsim.tipping_point(staffed, TARGET, side="upper", seed=1))
