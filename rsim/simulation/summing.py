"""For each kind of batch, the sums of one chunk: `rows` paths, from number `first`."""

import dataclasses
import functools

import numpy as np

from rsim.arrays import Floats, Integers
from rsim.simulation import kernels
from rsim.simulation.batches import Outcomes, Paths, Swaps, Values, Variants
from rsim.simulation.chords import Chords
from rsim.simulation.chunks import Chunk
from rsim.simulation.drawing import ChordDrawing, Drawing
from rsim.simulation.sums import GROUPS, Moments, Rows, Sample, Scores, Seen, Totals

# How many single paths are kept, which bounds a checkpoint's size.
_SEARCH_ROWS, _VALUE_NUMBERS = 2**16, 2**20


def _dealt(table: Floats, first: int) -> Floats:
    """Each group's total of a table that has a row for each path."""
    lead = first % GROUPS
    padded = np.zeros((-(-(lead + len(table)) // GROUPS) * GROUPS, *table.shape[1:]))
    padded[lead : lead + len(table)] = table
    return np.asarray(padded.reshape(-1, GROUPS, *table.shape[1:]).sum(axis=0))


def scores(drawing: Drawing, batch: Paths, first: int, rows: int) -> Scores:
    draw = functools.partial(drawing.chunk, first, rows)
    chunk = draw()
    features = batch.features(drawing.outputs(chunk, draw, first))
    moments = Moments.of(Seen.of(features), features)
    places = {source.name: index for index, source in enumerate(drawing.sources)}
    ends = np.cumsum([2 * len(atoms.masses) for atoms in batch.point.values()])
    pairs = np.zeros((len(batch.features), ends[-1]))
    for column, sums in zip((features - moments.means).T.copy(), pairs, strict=True):
        for name, start, end in zip(batch.point, (0, *ends), ends, strict=False):
            index = places[name]
            kernels.add_scores(drawing.picks[index], chunk.held(index), column, sums[start:end])
            for page in chunk.beyond(index):
                used, path_total = np.array([len(page.picks)]), column[page.row : page.row + 1]
                kernels.add_scores(page.picks[None], used, path_total, sums[start:end])
    return Scores(moments.seen, moments, moments.means, pairs[:, ::2], pairs[0, 1::2])


def variants(drawing: Drawing, batch: Variants, first: int, rows: int, some: range) -> Totals:
    """Only the variants in `some`: a dear model's path may be shared among workers."""
    base = drawing.chunk(first, rows)
    table = np.zeros((rows, len(batch.variants), len(batch.features)))
    for index in some:
        vary = functools.partial(drawing.varied, base, first, batch.variants[index])
        table[:, index] = batch.features(drawing.outputs(vary(), vary, first))
    paths = _dealt(np.full(rows, float(some.start == 0)), first)
    seen = Seen.of(table[:, some.start : some.stop])
    kept = batch.features.kept * (len(batch.variants) == 1)
    sample = Sample(table[:_SEARCH_ROWS, 0, :kept].copy(), _SEARCH_ROWS) if kept else Sample()
    return Totals(seen, _dealt(table, first), paths, np.zeros(len(batch.features)), sample)


def chords(ends: list[ChordDrawing], batch: Chords, numbers: range, most_rows: int) -> Rows:
    """A row for each of these chords, but for the difference between its ends' masses."""
    places = {source.name: index for index, source in enumerate(ends[0].sources)}
    total, seen, stop = np.zeros(1), [], numbers.stop * batch.paths
    for first in range(numbers.start * batch.paths, stop, most_rows):
        rows, found = min(most_rows, stop - first), []
        for drawing in ends:
            draw = functools.partial(drawing.chunk, first, rows)
            chunk = draw()
            picks = {name: drawing.picks[places[name]].copy() for name in batch.point}
            found.append((batch.features(drawing.outputs(chunk, draw, first)), chunk, picks))
        (features, one, its), (others, other, theirs) = found
        # A stream's extra draws at one end are an effect of the tilt, and no part of its size.
        one.used = other.used = [*map(np.minimum, one.used, other.used)]
        owners, counts = (first + np.arange(rows)) // batch.paths - numbers.start, []
        for name, atoms in batch.point.items():
            shape = (len(numbers), len(atoms.masses))
            counts.append(_hits(one, places[name], its[name], owners, shape))
            counts[-1] -= _hits(other, places[name], theirs[name], owners, shape)
        used = [one.used[places[name]] for name in batch.point]
        columns = np.column_stack([(features + others) / 2, features - others, *used])
        sums = np.zeros((len(numbers), columns.shape[1]))
        np.add.at(sums, owners, columns)
        total = total + np.hstack([sums[:, : -len(used)], *counts, sums[:, -len(used) :]])
        seen += [features.min(axis=0), features.max(axis=0), others.min(axis=0), others.max(axis=0)]
    return Rows(Seen.of(np.array(seen)), total / batch.paths)


def _hits(
    chunk: Chunk, index: int, picks: kernels.Picks, owners: Integers, shape: tuple[int, int]
) -> Floats:
    """For each chord, how many of the draws that were taken fell on each point."""
    hits = np.zeros(shape)
    kernels.add_hits(picks, chunk.held(index), owners, hits)
    for page in chunk.beyond(index):
        hits[owners[page.row]] += np.bincount(page.picks, minlength=shape[1])
    return hits


def values(drawing: Drawing, batch: Values, first: int, rows: int) -> Moments:
    base, features, columns = drawing.chunk(first, rows), [], []
    known = {
        index: (base.values[index].reshape(rows, source.draws, -1), source.mean, source.stream)
        for index, source in enumerate(drawing.sources)
        if source.mean is not None
    }
    # A stream's are running totals, since each variant may end it somewhere else.
    totals = {
        i: draws.cumsum(1) if stream else draws.sum(1) for i, (draws, _, stream) in known.items()
    }
    for variant, tables in zip(batch.variants, batch.tables, strict=True):
        vary = functools.partial(drawing.varied, base, first, batch.point | variant)
        chunk = vary()
        features.append(batch.features(drawing.outputs(chunk, vary, first)))
        columns.append(features[-1])
        for index, (source, picks) in enumerate(zip(drawing.sources, drawing.picks, strict=True)):
            if source.name in tables:
                columns.append(np.empty(rows))
                kernels.add_up(picks, chunk.held(index), tables[source.name], columns[-1])
                for page in chunk.beyond(index):
                    columns[-1][page.row] += tables[source.name][page.picks].sum()
        for index, (_, mean, stream) in known.items():
            used, total = chunk.used[index], totals[index]
            if stream:
                total = total[np.arange(rows), chunk.held(index) - 1] * (used > 0)[:, None]
                for page in chunk.beyond(index):
                    total[page.row] += page.values.sum(axis=0)
            columns.append(total - np.outer(used, mean))
    moments = Moments.of(Seen.of(np.array(features)), np.column_stack(columns))
    if not batch.features.kept:
        return moments
    single = np.hstack([table[:, : batch.features.kept] for table in features])
    most = max(_VALUE_NUMBERS // single.shape[1], _SEARCH_ROWS // GROUPS)
    return dataclasses.replace(moments, sample=Sample(single[:most], most))


def swaps(drawing: Drawing, batch: Swaps, first: int, rows: int, most_rows: int) -> Totals:
    base, index = drawing.chunk(first, rows), drawing.model.inputs.index(batch.name)
    taken = base.used[index]
    if batch.counted:
        # Draws past the last one taken change nothing, so the swap falls among those taken.
        copy = functools.partial(drawing.copied, base, np.arange(rows))
        drawing.outputs(plain := copy(), copy, first)
        taken = plain.used[index]
    strata = (first + np.arange(rows) + drawing.uniform) / batch.count
    places = (strata[:, None] + np.arange(batch.width)) / batch.width * taken[:, None]
    positions = np.minimum(places.astype(np.int64), taken[:, None] - 1)
    knots = batch.point[batch.name].values[batch.knots]

    def swapped(calls: Integers) -> Chunk:
        knot, row = np.divmod(calls, rows)
        chunk = drawing.copied(base, row)
        chunk.swap(index, positions[row], knots[knot])
        return chunk

    # A batch model shares one generator, which repeats only if the rows do.
    step = rows if drawing.model.shares_randomness(batch.side_effects) else most_rows
    parts = []
    for start in range(0, len(knots) * rows, step):
        swap = functools.partial(swapped, np.arange(start, min(start + step, len(knots) * rows)))
        parts.append(batch.features(drawing.outputs(swap(), swap, first)))
    table = np.concatenate(parts).reshape(len(knots), rows, -1).swapaxes(0, 1)
    changes = (table - table[:, :1]) * (taken / batch.width)[:, None, None]
    changed = changes.any(axis=1).sum(axis=0).astype(np.float64)
    return Totals(Seen.of(table), _dealt(changes, first), _dealt(np.ones(rows), first), changed)


def outcomes(drawing: Drawing, batch: Outcomes, first: int, rows: int) -> Rows:
    def combinations() -> Chunk:
        drawn, numbers = [], batch.numbers[first : first + rows]
        for source in reversed(drawing.sources):
            points = (source.atoms or batch.point[source.name]).values
            places = len(points) ** np.arange(source.draws)[::-1]
            drawn.append(points[numbers[:, None] // places % len(points)])
            numbers = numbers // len(points) ** source.draws
        used = [np.full(rows, source.draws) for source in drawing.sources]
        return Chunk(drawn[::-1], None, used, side_effects=batch.side_effects)

    features = batch.features(drawing.outputs(combinations(), combinations, first))
    return Rows(Seen.of(features), features)
