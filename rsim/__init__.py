"""Bounds on a simulation's expected output, given only what is known of its inputs."""

import importlib
from typing import TYPE_CHECKING, Any

from rsim.errors import (
    ConvergenceWarning,
    InfeasibleError,
    Interrupted,
    ModelError,
    ProblemError,
    RsimError,
    RsimWarning,
    RunError,
)
from rsim.version import __version__

if TYPE_CHECKING:
    from rsim.adapters import ciw_distribution
    from rsim.files.problem_file import read_problem
    from rsim.jobs.client import Cluster, Job
    from rsim.problem.commands import command
    from rsim.problem.constraints import (
        KL,
        KS,
        Divergence,
        Grid,
        Moment,
        Range,
        Sample,
        Wasserstein,
    )
    from rsim.problem.distributions import Discrete, Mixture
    from rsim.problem.inputs import Input
    from rsim.problem.problem import Problem
    from rsim.report.figures import plots
    from rsim.results.comparison import Comparison
    from rsim.results.result import Result
    from rsim.results.sweep import Sweep
    from rsim.results.tipping import TippingPoint
    from rsim.runs.bounds import bounds
    from rsim.runs.comparing import compare
    from rsim.runs.stored import load, resume
    from rsim.runs.sweeps import sweep
    from rsim.runs.tipping import tipping_point
    from rsim.simulation.queues import builtin

# Each is imported on first use, so that `rsim --help` does not wait for NumPy and numba.
_HOMES = {
    "adapters": "ciw_distribution",
    "files.problem_file": "read_problem",
    "jobs.client": "Cluster Job",
    "problem.commands": "command",
    "problem.constraints": "KL KS Divergence Grid Moment Range Sample Wasserstein",
    "problem.distributions": "Discrete Mixture",
    "problem.inputs": "Input",
    "problem.problem": "Problem",
    "report.figures": "plots",
    "results.comparison": "Comparison",
    "results.result": "Result",
    "results.sweep": "Sweep",
    "results.tipping": "TippingPoint",
    "runs.bounds": "bounds",
    "runs.comparing": "compare",
    "runs.stored": "load resume",
    "runs.sweeps": "sweep",
    "runs.tipping": "tipping_point",
    "simulation.queues": "builtin",
}

__all__ = [
    "KL",
    "KS",
    "Cluster",
    "Comparison",
    "ConvergenceWarning",
    "Discrete",
    "Divergence",
    "Grid",
    "InfeasibleError",
    "Input",
    "Interrupted",
    "Job",
    "Mixture",
    "ModelError",
    "Moment",
    "Problem",
    "ProblemError",
    "Range",
    "Result",
    "RsimError",
    "RsimWarning",
    "RunError",
    "Sample",
    "Sweep",
    "TippingPoint",
    "Wasserstein",
    "__version__",
    "bounds",
    "builtin",
    "ciw_distribution",
    "command",
    "compare",
    "load",
    "plots",
    "read_problem",
    "resume",
    "sweep",
    "tipping_point",
]


def _imported(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names.split():
            return globals().setdefault(
                name, getattr(importlib.import_module(f"rsim.{home}"), name)
            )
    raise AttributeError(f"module 'rsim' has no attribute {name!r}")


if not TYPE_CHECKING:  # a type checker would otherwise accept any name
    __getattr__ = _imported


def __dir__() -> list[str]:
    return __all__
