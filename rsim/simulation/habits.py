"""Ways in which a model is not what rsim assumes, and what to say of each."""

import enum

from rsim.errors import RunError


class Habit(enum.IntFlag):
    """Stored as a number, so a value is never reused."""

    NONE = 0
    UNCONTROLLED = 1  # it does not repeat a path
    PYTHON = 2  # it draws from this global generator, which is then seeded for each path
    NUMPY = 4
    NUMBA = 8
    SEEDS = 16  # it seeds or makes generators, and each path's own number is mixed in
    RESEEDS = 32  # with a constant
    FROZEN = 64  # with a constant, where rsim cannot reach
    WRITES = 128  # it changes something that outlasts a call, perhaps a mere counter
    LEAKS = 256  # and its output shows it, so that is put back before each call
    PARAMS = 512  # compiled, it writes to its params, so each call needs a loop of its own
    UNEXPLAINED = 1024  # it does not repeat a path, and rsim cannot see why


GLOBAL = Habit.PYTHON | Habit.NUMPY | Habit.NUMBA
SEEDED = GLOBAL | Habit.SEEDS  # with any of these, each path needs a seed
RANDOM = Habit.UNCONTROLLED | SEEDED  # with any of these, outcomes cannot be listed
UNSOUND = Habit.FROZEN | Habit.UNEXPLAINED  # with any of these, no search is said to have converged

_USE_RNG = "give the model an argument named rng and draw from that, or seed your simulator from it"
_WARNINGS = {
    Habit.UNCONTROLLED: (
        "The model uses randomness that rsim does not control: a generator that it keeps between "
        "calls. If nothing else carries over from call to call, the bounds stay valid, but a seed "
        "no longer repeats a run, and rsim cannot rely on common random numbers, which can cost a "
        f"hundred times the model calls. To fix it, {_USE_RNG}."
    ),
    Habit.RESEEDS: (
        "The model reseeds itself with a constant, which would give every replication the same "
        "random numbers. rsim has mixed each replication's own number into that seed. To fix it, "
        f"{_USE_RNG}. If those numbers are meant to stay fixed, draw them outside the model."
    ),
    Habit.FROZEN: (
        "The model reseeds itself with a constant where rsim cannot prevent it, so every "
        "replication has the same random numbers, and the bounds hold for those numbers only. "
        f"Remove the seed, or {_USE_RNG}."
    ),
    Habit.LEAKS: (
        "The model keeps state between calls, and its output depends on that. rsim puts its "
        "variables back before each call as they were when the run began. To fix it, make or "
        "reset those global variables, class attributes or default arguments inside the model."
    ),
    Habit.UNEXPLAINED: (
        "The model did not repeat a replication: it has randomness that rsim does not control, or "
        "keeps state between calls where rsim cannot reset it. If it is state, the bounds are "
        "wrong, so they are not called converged. Make all that a call changes inside the model, "
        f"and {_USE_RNG}."
    ),
}


class NewHabit(RunError):
    """A batch met a habit that it was not prepared for, so its sums are of no use."""

    def __init__(self, habits: int) -> None:
        super().__init__(habits)
        self.habits = habits


def after_mismatch(habits: int) -> int:
    """A path did not repeat: first try putting back what the model writes, and then give up."""
    if habits & Habit.WRITES and not habits & Habit.LEAKS:
        return habits | Habit.LEAKS
    return habits | Habit.UNCONTROLLED | Habit.UNEXPLAINED


def warnings(habits: int) -> list[str]:
    if habits & Habit.UNEXPLAINED:  # which says all that is known of either
        habits &= ~(Habit.UNCONTROLLED | Habit.LEAKS)
    return [text for habit, text in _WARNINGS.items() if habits & habit]
