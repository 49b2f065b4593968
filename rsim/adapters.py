"""Streams as the distributions of other simulation libraries."""

from collections.abc import Iterator
from typing import Any

from rsim.errors import ProblemError


def ciw_distribution(stream: Iterator[float]) -> Any:
    """A Ciw distribution that takes its values from an input with `stream = true`.

    Unlike Ciw's `Sequential`, it never starts over. It also serves for the sizes of batches.

    Args:
        stream: the iterator that the model was given for that input.

    Example:
        >>> import rsim
        >>> rsim.ciw_distribution(iter([2.5])).sample()
        2.5
    """
    import ciw

    if not isinstance(stream, Iterator):
        raise ProblemError("ciw_distribution needs a stream. Set stream = true on that input.")

    def sample(t: Any = None, ind: Any = None) -> float:
        value = next(stream)
        return int(value) if float(value).is_integer() else value  # as a batch's size must be

    distribution = ciw.dists.Distribution()
    # Ciw copies its distributions, and a function is shared by the copies.
    distribution.sample = sample
    return distribution
