"""Ways in which a model is not what rsim assumes, and what to say of each."""

import enum


class Habit(enum.IntFlag):
    """Stored as a number, so a value is never reused."""

    NONE = 0
    UNCONTROLLED = 1  # it did not repeat a path


RANDOM = Habit.UNCONTROLLED  # with any of these, outcomes cannot be listed
UNSOUND = Habit.NONE  # with any of these, no search is said to have converged

_WARNINGS = {
    Habit.UNCONTROLLED: (
        "The model uses randomness that rsim does not control: it did not repeat one replication. "
        "The bounds stay valid, but a seed no longer repeats a run, and rsim cannot rely on common "
        "random numbers, which can cost a hundred times the model calls. To fix it, give the model "
        "an argument named rng and draw from that, or seed your simulator from it."
    )
}


def warnings(habits: int) -> list[str]:
    return [text for habit, text in _WARNINGS.items() if habits & habit]
