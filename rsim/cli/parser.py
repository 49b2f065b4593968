"""Commands and flags. Nothing heavy is imported here, so that help is instant."""

import argparse
import os
from typing import NoReturn

from rsim.errors import suggest
from rsim.version import __version__

OPTIONS = (
    *("seed", "side", "method", "tolerance", "max_calls", "max_replications", "max_seconds"),
    *("starts", "gradient", "a", "b", "beta", "centre", "workers", "ray", "subproblems"),
)
_STARTING = ("run", "sweep", "compare", "tipping-point", "submit")


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: object) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **options)  # type: ignore[arg-type]

    def error(self, message: str) -> NoReturn:
        if message.startswith("unrecognized arguments: --"):
            flags = [f"--{name.replace('_', '-')}" for name in (*OPTIONS, "out", "json", "vary")]
            word = message.split()[2].partition("=")[0]
            if word not in flags:
                message += f". {suggest(word, flags)}"
        super().error(message)


def count(text: str) -> int:
    """A whole number, which may be written 3e6."""
    try:
        return int(text)
    except ValueError:
        if not float(text).is_integer():
            raise
        return int(float(text))


def _budget(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("when to stop").add_argument
    add("--tolerance", type=float, metavar="X", help="the gap to reach, as a share of the move")
    add("--max-calls", type=count, metavar="N", help="model calls in all")
    add("--max-replications", type=count, metavar="N", help="model calls for each side's search")
    add("--max-seconds", type=float, metavar="S", help="wall time")


def _solver(parser: argparse.ArgumentParser) -> None:
    _budget(parser)
    add = parser.add_argument_group("how to search").add_argument
    add("--seed", type=count, metavar="N", help="default: drawn and recorded")
    add("--side", choices=["lower", "upper", "both"])
    add("--method", choices=["adaptive", "fwsa"], help="default: adaptive")
    add("--starts", type=count, metavar="N", help="default: as many as seem to be needed")
    add("--gradient", choices=["auto", "tilt", "swap", "score"], help="adaptive: the estimator")
    add("--a", type=float, help="fwsa: the step is a/k (default 1.5)")
    add("--b", type=float, help="fwsa: the batch is b·k^beta (default 30)")
    add("--beta", type=float, help="fwsa: default 2.75")
    add("--centre", action=argparse.BooleanOptionalAction, help="fwsa: centre the output")


def _execution(parser: argparse.ArgumentParser, ray: bool = True) -> None:
    add = parser.add_argument_group("where to run, which never changes the answer").add_argument
    add("--workers", type=count, metavar="N", help="default: all cores")
    if ray:
        add("--ray", metavar="local|auto|ADDRESS", help="start a private Ray, or join a cluster")
    add("--subproblems", choices=["auto", "driver", "workers"], help="on Ray: who solves them")


def _vary(parser: argparse.ArgumentParser, required: bool, key: str = "KEY") -> None:
    what = "a dotted key of the problem file or a solver setting" if key == "KEY" else "a param"
    parser.add_argument(
        "--vary",
        action="append",
        required=required,
        metavar=f"{key}=V1,V2",
        help=f"{what}, and its values; repeatable",
    )


def _address(parser: argparse.ArgumentParser) -> None:
    usual = os.environ.get("RAY_API_SERVER_ADDRESS")
    text = "Ray's Jobs API, such as http://127.0.0.1:8265 (default: RAY_API_SERVER_ADDRESS)"
    parser.add_argument("--address", metavar="URL", default=usual, required=not usual, help=text)


def parser() -> argparse.ArgumentParser:
    top = _Parser(
        prog="rsim",
        description="Find the lowest and highest expected output of a simulation, given only "
        "what is known of its inputs.",
        epilog="To begin: rsim example queue && rsim run queue/problem.toml --out first-run",
    )
    top.add_argument("--version", action="version", version=f"rsim {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str, subject: str | None = None) -> argparse.ArgumentParser:
        subparser = commands.add_parser(name, help=text, description=text)
        if subject:
            subparser.add_argument(
                subject, metavar={"problem": "PROBLEM.toml", "folder": "DIR"}[subject]
            )
        if name in _STARTING:
            subparser.add_argument(
                "--out", metavar="DIR", help="a new folder or URI for everything"
            )
        if name in (*_STARTING, "resume"):
            subparser.add_argument("--json", action="store_true", help="print the result as JSON")
        return subparser

    run = command("run", "find the bounds", "problem")
    check = command("check", "check a problem, and show what each set comes to", "problem")
    check.add_argument("--seed", type=count, metavar="N", help="for sampled supports")
    example = command("example", "list the examples, or copy one to a folder")
    example.add_argument("name", nargs="?", metavar="NAME")
    example.add_argument("folder", nargs="?", metavar="DIR", help="default: NAME")
    resume = command("resume", "continue what a folder holds, or give it more budget", "folder")
    resume.add_argument("--problem", metavar="PROBLEM.toml", help="if it has moved")
    resume.add_argument("--force", action="store_true", help="although the model has changed")
    _budget(resume)
    command("report", "rebuild a folder's report.html", "folder")
    sweep = command("sweep", "find the bounds for every combination of some values", "problem")
    _vary(sweep, required=True)
    compare = command("compare", "bound the differences between designs", "problem")
    _vary(compare, required=True, key="model.params.KEY")
    tipping = command(
        "tipping-point", "find how wrong the inputs must be to reach VALUE", "problem"
    )
    tipping.add_argument("value", type=float, metavar="VALUE", help="the target")
    replay = command("replay", "run a failed replication again, in this process", "problem")
    replay.add_argument("replication", metavar="REPLICATION.npz")
    submit = command(
        "submit", "run any of those, or resume one, as a job on a Ray cluster", "problem"
    )
    _address(submit)
    submit.add_argument("--wait", action="store_true", help="follow the job, then fetch its result")
    _vary(submit, required=False)
    question = submit.add_mutually_exclusive_group().add_argument
    question("--compare", action="store_true", help="take the values of --vary as designs")
    question("--tipping-point", type=float, metavar="VALUE", help="find the tipping point")
    for runner in (run, sweep, compare, tipping, submit):
        _solver(runner)
    for runner in (run, resume, sweep, compare, tipping, submit):
        _execution(runner, ray=runner is not submit)

    actions = command("jobs", "manage submitted jobs").add_subparsers(dest="action", required=True)
    for name, text in {
        "list": "list rsim's jobs",
        "status": "print a job's status",
        "logs": "print a job's log",
        "stop": "stop a job, keeping its checkpoint",
        "fetch": "bring back a job's run folder",
    }.items():
        action = actions.add_parser(name, help=text, description=text)
        _address(action)
        if name != "list":
            action.add_argument("job", metavar="JOB")
        if name == "logs":
            action.add_argument("--follow", action="store_true", help="until the job ends")
        if name == "fetch":
            action.add_argument("--out", metavar="DIR", help="default: JOB")
            action.add_argument("--json", action="store_true", help="print the result as JSON")
    return top
