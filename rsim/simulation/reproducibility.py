"""Ways in which a model is not what rsim assumes, and what to say of each."""

import enum

from rsim.errors import RunError


class SideEffect(enum.IntFlag):
    """Stored as a number, so a value is never reused."""

    NONE = 0
    UNCONTROLLED = 1  # it does not repeat a path
    PYTHON = 2  # it draws from this global generator, which is then seeded for each path
    NUMPY = 4
    NUMBA = 8
    SEEDS = 16  # it makes generators whose seeds must come from each path's own number
    RESEEDS = 32  # it seeds with constants alone, so that number is mixed into them
    FROZEN = 64  # with a constant, where rsim cannot reach
    WRITES = 128  # it changes something that outlasts a call, perhaps a mere counter
    LEAKS = 256  # and its output shows it, so that is put back before each call
    PARAMS = 512  # compiled, it writes to its params, so each call needs a loop of its own
    UNEXPLAINED = 1024  # it does not repeat a path, and rsim cannot see why
    UNSURE_SEEDS = 2048  # some of its seeds may be constants, and all are left alone
    STRAYED = 4096  # a seed that was taken for a constant has changed, so none is mixed now


GLOBAL = SideEffect.PYTHON | SideEffect.NUMPY | SideEffect.NUMBA
SEEDED = GLOBAL | SideEffect.SEEDS  # with any of these, each path needs a seed
RANDOM = SideEffect.UNCONTROLLED | SEEDED  # with any of these, outcomes cannot be listed
UNREPEATABLE = SideEffect.UNCONTROLLED | SideEffect.UNEXPLAINED
# With any of these, nothing has converged.
UNSOUND = SideEffect.FROZEN | SideEffect.UNEXPLAINED | SideEffect.STRAYED

_USE_RNG = "give the model an argument named rng and draw from that, or seed your simulator from it"
_KEEP = 'set seeds = "keep" for the model'
_WARNINGS = {
    SideEffect.UNCONTROLLED: (
        "The model uses randomness that rsim does not control: a generator that it keeps between "
        "calls. If nothing else carries over from call to call, the bounds stay valid, but a seed "
        "no longer repeats a run, and rsim cannot rely on common random numbers, which can cost a "
        f"hundred times the model calls. To fix it, {_USE_RNG}."
    ),
    SideEffect.RESEEDS: (
        "The model reseeds itself with a constant, which would give every replication the same "
        "random numbers. rsim has mixed each replication's own number into that seed. To fix it, "
        f"{_USE_RNG}. If those numbers are meant to stay fixed, {_KEEP}."
    ),
    SideEffect.UNSURE_SEEDS: (
        "The model sets a seed that may be a constant, and rsim has left it alone. If it is one, "
        "every replication has the same random numbers there, and the bounds hold for those "
        f"numbers only: {_USE_RNG}. If that is meant, or the seed follows the draws, {_KEEP}."
    ),
    SideEffect.STRAYED: (
        "A seed of the model's seemed to be a constant, and then changed. rsim began again and "
        "left it alone, but can no longer check that the model repeats, so the bounds are not "
        f"called converged. If that seed follows the draws, {_KEEP}. If not, {_USE_RNG}."
    ),
    SideEffect.FROZEN: (
        "The model reseeds itself with a constant where rsim cannot prevent it, so every "
        "replication has the same random numbers, and the bounds hold for those numbers only. "
        f"Remove the seed, or {_USE_RNG}."
    ),
    SideEffect.LEAKS: (
        "The model keeps state between calls, and its output depends on that. rsim puts its "
        "variables back before each call as they were when the run began. To fix it, make or "
        "reset those global variables, class attributes or default arguments inside the model."
    ),
    SideEffect.UNEXPLAINED: (
        "The model did not repeat a replication: it has randomness that rsim does not control, or "
        "keeps state between calls where rsim cannot reset it. If it is state, the bounds are "
        "wrong, so they are not called converged. Make all that a call changes inside the model, "
        f"and {_USE_RNG}."
    ),
}


class NewSideEffect(RunError):
    """A batch met a side effect that it was not prepared for, so its sums are of no use."""

    def __init__(self, side_effects: int) -> None:
        super().__init__(side_effects)
        self.side_effects = side_effects


def after_mismatch(side_effects: int) -> int:
    """A path did not repeat: first try putting back what the model writes, and then give up."""
    if side_effects & SideEffect.WRITES and not side_effects & SideEffect.LEAKS:
        return side_effects | SideEffect.LEAKS
    return side_effects | UNREPEATABLE


def mixes_seeds(side_effects: int) -> bool:
    return bool(side_effects & SideEffect.RESEEDS and not side_effects & SideEffect.STRAYED)


def warnings(side_effects: int) -> list[str]:
    if side_effects & SideEffect.UNEXPLAINED:  # which says all that is known of either
        side_effects &= ~(SideEffect.UNCONTROLLED | SideEffect.LEAKS)
    return [text for side_effect, text in _WARNINGS.items() if side_effects & side_effect]
