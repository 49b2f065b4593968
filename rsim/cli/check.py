"""`rsim check`: what each set came to, and what a run will cost."""

from typing import TextIO

import rsim
from rsim.cli.shared import Asked, given_options, replayable


def check(asked: Asked, output: TextIO) -> int:
    from rsim.problem.inputs import Period
    from rsim.problem.settings import Settings
    from rsim.results.wording import duration, joint_sentence
    from rsim.runs import describe
    from rsim.runs.run import prepared, warn
    from rsim.search import budget

    problem = rsim.read_problem(asked.problem)
    settings = Settings(seed=0).updated(problem.solver).updated(given_options(asked))
    with replayable(asked.problem):
        context, notes = prepared(problem, settings)
    warn(notes)
    lines = [describe.problem_text(problem, context)]
    if (level := describe.joint_level(context.space)) is not None:
        lines.append(joint_sentence(level, describe.is_nominal(context.space)))
    if any(part.support.sampled for part in context.space.inputs):
        lines.append(f"Sampled supports follow the seed, here {context.seed}.")
    outputs = ", ".join(f"{name} = {value:.6g}" for name, value in context.probe.outputs.items())
    outputs = outputs.removeprefix("y = ") if len(context.probe.outputs) == 1 else outputs
    seconds, usual = context.probe.seconds, describe.usual_answer_calls(context)
    lines += [
        f"The problem is valid. One call gave {outputs}, and took {duration(seconds)}.",
        f"A first answer takes about {usual:,} calls (--max-calls {usual}), or "
        f"{duration(usual * seconds)} on one core; the least is "
        f"{describe.first_answer_calls(context):,}. A noisy output needs more.",
    ]
    for name, used in context.probe.used.items():
        if isinstance(problem.inputs[name], Period):  # rsim reads those itself
            continue
        blocks = problem.inputs[name]._blocks
        cap, noun = (None, blocks.noun) if blocks else (problem.inputs[name].draws, "draws")
        taken = f"{used:,}{f' of the {cap:,}' if cap else ''} {noun}"
        lines.append(
            f"One call took up to {taken} of inputs.{name}."
            if used
            else f"inputs.{name} was never read in {context.probe.calls} calls. If it should be, "
            f"check that the model calls next({name}), and that nothing replaces it."
        )
    if not settings.limited and (most := budget.max_calls(context)):
        lines.append(
            f"With no limit given, a run of a model this slow stops at {most:,} calls, or "
            f"{duration(most * seconds)} on one core."
        )
    print(*lines, sep="\n", file=output)
    return 0
