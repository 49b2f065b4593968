"""The rate of sampling, simulating and scoring."""

import contextlib
import functools
import re
import time
from collections.abc import Callable, Mapping

import numba
import numpy as np

import rsim
from rsim.executors.local import Inline, local_executor
from rsim.executors.ray_actors import RayActors
from rsim.simulation import kernels
from scripts import common
from scripts.speed import rivals
from tests import cases, exact


def medians(works: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """Taken in turns, after one round of warming up, so that a noisy machine treats all alike."""
    times = [[common.seconds(work) for work in works.values()] for _ in range(rounds + 1)]
    return dict(zip(works, np.median(times[1:], axis=0), strict=True))


def one_core(quick: bool) -> None:
    rng = np.random.default_rng(0)
    simpy = rsim.read_problem(common.ROOT / "rsim/examples/simpy/problem.toml").model
    draws = rng.exponential([[0.6], [1]], (2, 500)).tolist()
    works = {
        "Ciw (simulating only)": (rivals.ciw_queue, 1),
        "SimPy (simulating only)": (lambda: simpy(*map(iter, draws), 500), 1),
        "NumPy": (lambda: rivals.numpy_scores(exact.BASELINE, 8192, rng), 8192),
    }
    for name, model in (
        ("your own numba function", cases.mean_wait),
        ("built-in", rsim.builtin("mean_wait")),
    ):
        context = common.prepared(cases.queue(model))
        work = functools.partial(common.score, context, Inline([context.simulator]), 100_000, 3e-6)
        works[f"rsim, {name}"] = (work, 100_000)
    times = medians({name: work for name, (work, _) in works.items()}, 2 if quick else 15)
    each = {name: 1e9 * times[name] / (500 * paths) for name, (_, paths) in works.items()}
    rows = [(name, f"{own:,.1f}", f"{each['NumPy'] / own:.3g}") for name, own in each.items()]
    common.table(["one core", "ns a customer", "times NumPy's rate"], rows)
    for kernel in (kernels.fill_words, kernels.exponentials):
        fresh = numba.jit(**kernel.targetoptions)(kernel.py_func)  # cached code has no listing
        words = np.zeros(8, np.uint64)
        fresh(
            *(
                (np.uint64(0), 0, words)
                if kernel is kernels.fill_words
                else (words, 0.0, 1.0, np.zeros(8))
            )
        )
        listing = fresh.inspect_asm(fresh.signatures[0])
        found = re.findall(r"(vpmul\w+|vfmadd\d*pd|vdivpd)\s.*%([yz]mm)", listing)
        print(
            f"Vector instructions in {kernel.__name__}: {sorted({' '.join(own) for own in found})}"
        )
    print()


def more_cores(quick: bool) -> None:
    rows = []
    for name, model, calls, each in (
        ("compiled", cases.mean_wait, 800_000, 3e-6),
        ("Python", cases.mean_wait.py_func, 8_000, 3e-4),
    ):
        context, calls = common.prepared(cases.queue(model)), calls // (20 if quick else 1)
        simulators = [context.simulator]
        with contextlib.ExitStack() as stack:
            pools = {"one": Inline(simulators), "two": local_executor(simulators, 2)}
            stack.callback(pools["two"].close)
            works = {
                key: functools.partial(common.score, context, pool, calls, each)
                for key, pool in pools.items()
            }
            local = medians(works, 1 if quick else 7)
            pools["ray"] = stack.enter_context(
                contextlib.closing(RayActors(simulators, "local", 2, print))
            )
            del pools["one"]
            works = {
                key: functools.partial(common.score, context, pool, 4 * calls, each)
                for key, pool in pools.items()
            }
            long = medians(works, 1 if quick else 3)
        rows.append(
            (name, f"{local['one'] / local['two']:.2f}", f"{long['two'] / long['ray']:.0%}")
        )
    common.table(["model", "two cores over one", "Ray's share of that rate"], rows)


def overhead(quick: bool) -> None:
    inside = [0.0]

    def model(service: np.ndarray, gap: np.ndarray) -> float:
        started = time.perf_counter()
        output = cases.mean_wait(service, gap)
        while (now := time.perf_counter()) < started + 1e-4:
            pass
        inside[0] += now - started
        return output

    rows = []
    for options in (
        {},
        {"tolerance": 1e-4, "max_calls": 30_000},
        {"method": "fwsa", "max_calls": 30_000},
    ):
        work = functools.partial(rsim.bounds, cases.queue(model), seed=1, workers=1, **options)
        shares = []
        for _ in range(2 if quick else 4):
            inside[0] = 0.0
            shares.append(common.seconds(work) / inside[0] - 1)
        rows.append(
            (options or "defaults", f"{inside[0] / 1e-4:,.0f}", f"{np.median(shares[1:]):.1%}")
        )
    common.table(["whole run of a 100 µs model", "calls", "rsim adds"], rows)
