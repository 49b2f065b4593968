"""The compiled loops that sample and score.

Random bits come from SplitMix64 (Steele, Lea and Flood, 2014) used by counter: word number i of
a stream is a function of its key and i. Each stage is a simple loop of its own over a strip that
stays in the first-level cache, because that is what LLVM vectorises. Array indices are unsigned
where it matters, which spares the check for a negative one.
"""

import numpy as np
from numpy.typing import NDArray

from rsim.arrays import Floats, Integers, Words, compiled

Picks = NDArray[np.uint32]

_STRIP = 1024
_GAMMA = np.uint64(0x9E3779B97F4A7C15)
_ONE = np.uint64(0x3FF0000000000000)
_WHOLE = np.uint64(0x4330000000000000)  # 2**52, whose last bits count in ones
_ROOT_HALF = np.uint64(0x3FE6A09E667F3BCD)
_FRACTION = np.uint64((1 << 52) - 1)


@compiled
def fill_words(key: np.uint64, first: int, words: Words) -> None:
    state = key + np.uint64(first) * _GAMMA
    for index in range(len(words)):
        state += _GAMMA
        word = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        words[index] = word ^ (word >> np.uint64(31))


@compiled
def alias_table(probabilities: Floats) -> Words:
    """Walker's table, padded to a power of two: a threshold above, the alias in the low bits.

    One word then picks a cell with its low bits and tosses the coin with the rest, so a
    probability is honoured down to 2**-64, and a point of no mass is never drawn.
    """
    size = 2
    while size < len(probabilities):
        size *= 2
    scaled = np.zeros(size)
    total = probabilities.sum()
    for index in range(len(probabilities)):
        scaled[index] = probabilities[index] * size / total
    table = np.empty(size, np.uint64)
    stack = np.empty(size, np.int64)  # cells short of mass at the front, the others at the back
    short, full, heaviest = 0, size, 0
    for index in range(size):
        heaviest = index if scaled[index] > scaled[heaviest] else heaviest
        if scaled[index] < 1:
            stack[short], short = index, short + 1
        else:
            stack[full - 1], full = index, full - 1
    high_bits = ~np.uint64(size - 1)
    while short:
        short -= 1
        cell = stack[short]
        giver = stack[full] if full < size else heaviest
        table[cell] = (np.uint64(scaled[cell] * 2.0**64) & high_bits) | np.uint64(giver)
        if full < size:
            scaled[giver] = max((scaled[giver] + scaled[cell]) - 1, 0.0)
            if scaled[giver] < 1:
                stack[short], short, full = giver, short + 1, full + 1
    for index in range(full, size):
        table[stack[index]] = np.uint64(stack[index])
    return table


@compiled
def _gather(points: Floats, chosen: Picks, drawn: Floats) -> None:
    width = len(drawn) // len(chosen)
    if width == 1:
        for index in range(len(chosen)):
            drawn[index] = points[chosen[index]]
    else:
        for axis in range(width):
            for index in range(len(chosen)):
                source = np.uint64(chosen[index] * width + axis)
                drawn[np.uint64(index * width + axis)] = points[source]


@compiled
def fill_discrete(
    key: np.uint64, first: int, table: Words, points: Floats, picks: Picks, values: Floats
) -> None:
    """`points` and `values` are flat, with all coordinates of a point side by side."""
    words = np.empty(_STRIP, np.uint64)
    mask, width = np.uint64(len(table) - 1), len(values) // len(picks)
    for start in range(0, len(picks), _STRIP):
        chosen = picks[start : start + _STRIP]
        drawn = values[start * width : (start + _STRIP) * width]
        fill_words(key, first + start, words[: len(chosen)])
        for index in range(len(chosen)):
            word, entry = words[index], table[words[index] & mask]
            pick = (word if (word | mask) < (entry & ~mask) else entry) & mask
            chosen[index], drawn[index] = pick, points[pick]
        if width > 1:  # that loop served single numbers, which are far commoner
            _gather(points, chosen, drawn)


@compiled
def guide_table(masses: Floats) -> tuple[Words, Picks]:
    """Where each point's mass ends among 63-bit words, and the point at each of some even steps.

    Chen and Asau's (1974) table: a search that starts from it seldom has to move.
    """
    running = np.cumsum(masses)
    ends = (running / running[-1] * 2.0**63).astype(np.uint64)
    size = 2
    while size < min(16 * len(masses), 1 << 20):
        size *= 2
    guide, point = np.empty(size, np.uint32), 0
    for step in range(size):
        while ends[point] <= np.uint64(step * (2.0**63 / size)):
            point += 1
        guide[step] = point
    return ends, guide


@compiled
def fill_inverted(
    key: np.uint64,
    first: int,
    ends: Words,
    guide: Picks,
    order: Integers,
    points: Floats,
    picks: Picks,
    values: Floats,
) -> None:
    """As `fill_discrete`, but a larger word always picks a later point of `order`."""
    words, width = np.empty(_STRIP, np.uint64), len(values) // len(picks)
    shift = np.uint64(63 - round(np.log2(len(guide))))
    for start in range(0, len(picks), _STRIP):
        chosen = picks[start : start + _STRIP]
        fill_words(key, first + start, words[: len(chosen)])
        for index in range(len(chosen)):
            word = words[index] >> np.uint64(1)
            point = np.uint64(guide[word >> shift])
            point += np.uint64(ends[point] <= word)  # the usual move, made without a branch
            while ends[point] <= word:
                point += np.uint64(1)
            chosen[index] = order[point]
        _gather(points, chosen, values[start * width : (start + _STRIP) * width])


@compiled
def fill_inside(
    key: np.uint64, first: int, table: Floats, smooth: bool, picks: Picks, values: Floats
) -> None:
    """A random entry of each pick's row of `table`; or if `smooth`, a value between two."""
    words, (_, count, width) = np.empty(_STRIP, np.uint64), table.shape
    for start in range(0, len(picks), _STRIP):
        chosen = picks[start : start + _STRIP]
        fill_words(key, first + start, words[: len(chosen)])
        for index in range(len(chosen)):
            place = (words[index] >> np.uint64(12)) * 2.0**-52 * (count - smooth)
            row, entry = chosen[index], int(place)
            for axis in range(width):
                value = table[row, entry, axis]
                step = table[row, entry + smooth, axis] - value
                values[(start + index) * width + axis] = value + (place - entry) * step


@compiled
def exponentials(words: Words, shift: float, scale: float, values: Floats) -> None:
    """shift − scale·log(u), for u = (word // 2 + ½) / 2**63, to 13 digits."""
    for index in range(len(values)):
        # u is 2**power times a fraction between √½ and √2, whose logarithm is a short series.
        # AVX2 cannot convert signed words, so both conversions stay with unsigned ones.
        moved = np.float64(np.float64(words[index] | np.uint64(1))).view(np.uint64) + (
            _ONE - _ROOT_HALF
        )
        fraction = np.uint64((moved & _FRACTION) + _ROOT_HALF).view(np.float64)
        power = np.uint64(moved >> np.uint64(52) | _WHOLE).view(np.float64) - (2.0**52 + 1023 + 64)
        ratio = (fraction - 1) / (fraction + 1)
        square = ratio * ratio
        fourth = square * square
        even = ((2 / 13 * fourth + 2 / 9) * fourth + 2 / 5) * fourth + 2
        odd = ((2 / 15 * fourth + 2 / 11) * fourth + 2 / 7) * fourth + 2 / 3
        logarithm = ratio * (even + square * odd) + power * 0.6931471805599453
        values[index] = shift - scale * logarithm


@compiled
def fill_continuous(
    key: np.uint64, first: int, exponential: bool, shift: float, scale: float, values: Floats
) -> None:
    """Exponential or uniform draws."""
    words = np.empty(_STRIP, np.uint64)
    for start in range(0, len(values), _STRIP):
        drawn = values[start : start + _STRIP]
        fill_words(key, first + start, words[: len(drawn)])
        if exponential:
            exponentials(words, shift, scale, drawn)
        else:
            for index in range(len(drawn)):
                unit = (np.int64(words[index] >> np.uint64(12)) + 0.5) * 2.0**-52
                drawn[index] = shift + scale * unit


@compiled
def add_scores(picks: Picks, used: Integers, outputs: Floats, sums: Floats) -> None:
    """For each point, add up the outputs of the draws that hit it, and count those draws."""
    pairs = sums.view(np.complex128)
    tallying = picks.shape[1] >= 3 * len(pairs)  # small integers add up faster
    counts = np.zeros(len(pairs) * tallying, np.uint32)
    for row in range(len(outputs)):
        chosen, output = picks[row], outputs[row]
        if tallying:
            for index in range(used[row]):
                counts[chosen[index]] += np.uint32(1)
            for point in range(len(counts)):
                pairs[point] += complex(output * counts[point], counts[point])
                counts[point] = 0
        else:
            for index in range(used[row]):
                pairs[chosen[index]] += complex(output, 1.0)


@compiled
def add_hits(picks: Picks, used: Integers, owners: Integers, hits: Floats) -> None:
    """Count the draws on each point, in the row of `hits` that owns each replication."""
    for row in range(len(owners)):
        for index in range(used[row]):
            hits[owners[row], picks[row, index]] += 1


@compiled
def add_up(picks: Picks, used: Integers, table: Floats, totals: Floats) -> None:
    """Each replication's total of `table` over the draws it used."""
    for row in range(len(totals)):
        chosen, total = picks[row], 0.0
        for index in range(used[row]):
            total += table[chosen[index]]
        totals[row] = total
