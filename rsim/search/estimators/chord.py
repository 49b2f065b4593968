"""The chord estimator: tilt all inputs at once in random directions, and regress on the draws.

Each pair of calls speaks of every input and every point, smooth parts and rough alike. So its cost
follows neither the number of inputs nor the number of points.
"""

import math
from dataclasses import replace

import numpy as np

from rsim.arrays import Floats, Integers
from rsim.search import tuning
from rsim.search.estimators import regression
from rsim.search.estimators.estimate import Estimate, Task, rare_gain
from rsim.search.estimators.regression import Block
from rsim.search.space import Space
from rsim.simulation.chords import Chords, Directions
from rsim.simulation.sums import GROUPS, Rows


class ChordEstimator:
    """Some chords go along the influence known so far, and the rest across it.

    Paths differ most in how strongly they respond, and chords across it do not feel that.
    """

    def __init__(self, task: Task) -> None:
        space, at, iterate = task.context.space, task.local.at, task.local.iterate
        assert iterate is not None
        first, self._space, self._at = task.search.first or iterate, space, at
        self._rounds, self._earlier = task.chords, np.array([first.influence, iterate.influence])
        self._error = 1.0 if task.context.aims.constraints else first.noise  # of those, relatively
        most = int(np.clip(tuning.MOST_CELLS // len(at), tuning.FEWEST_CHORDS, tuning.MOST_CHORDS))
        paths = math.ceil(task.calls / 2 / most)
        count, fade = task.calls // (2 * paths), min(2 * most / task.calls, 1) ** tuning.TILT_FADE
        along, across = {}, {}
        for index, part in enumerate(space.inputs):
            along[part.name], across[part.name] = _directions(
                space, index, at[part.cells], iterate.influence[part.cells], fade
            )
        point, features, some = space.point(at), task.context.features, round(tuning.ALONG * count)
        self.batches = [
            Chords((*task.address, "along"), some, point, features, along, paths),
            Chords((*task.address, "across"), count - some, point, features, across, paths),
        ]

    def means(self, sums: list[Rows]) -> Floats:
        rows = np.vstack([kind.rows for kind in sums])
        return np.asarray(rows[:, : len(self.batches[0].features)].mean(axis=0))

    def estimate(self, sums: list[Rows], gradient: Floats, reach: float) -> Estimate:
        """The regression is of what a mix of the earlier influences leaves.

        Earlier rounds at this point are pooled, and those at others count as far as they agree.
        """
        rounds = [*self._rounds, (self._at, sums)]
        tables = [kind.rows for _, kinds in rounds for kind in kinds]
        labels = [kind + 2 * (at is self._at) for at, _ in rounds for kind in (0, 1)]
        kinds = np.repeat(labels, [*map(len, tables)])
        space, points, batch = self._space, len(self._at), self.batches[0]
        cuts = np.cumsum([len(gradient), len(gradient), points, len(space.inputs)])
        _, changes, counts, draws, meant = np.split(np.vstack(tables), cuts, axis=1)
        if not counts.any():
            return Estimate(self._earlier[[-1] * (1 + 2 * GROUPS)])
        taken = np.repeat(draws.mean(axis=0), [len(part.centre) for part in space.inputs])
        shifts, outputs = counts / np.where(taken > 0, taken, 1.0), changes @ gradient
        # With few effects seen, a rare event may hide: in the noise, and in the choice of vertex.
        few = np.count_nonzero(outputs[kinds > 1]) < tuning.FEW
        hidden = few * rare_gain(reach, batch.paths * len(outputs))
        unseen = hidden * reach / batch.paths
        prior, noise = _mixed(self._earlier, shifts, outputs, kinds, unseen)

        weights = np.concatenate([directions.weights for directions in batch.directions.values()])
        sizes = np.sqrt(space.by_input(space.centred(prior, weights) ** 2 * weights))
        # With nothing to go on, an influence may be as large as would explain the outputs alone.
        naive = (np.mean(outputs**2) + unseen) / (np.mean(shifts**2 @ (1 / weights)) or 1.0)
        sizes = np.maximum(sizes, tuning.PRIOR * max(sizes.mean(), math.sqrt(naive)))
        blocks = [
            block
            for index, size in enumerate(sizes)
            for block in _blocks(space, index, weights, prior, size, self._error)
        ]
        smooth = [block for block in blocks if isinstance(block.basis, np.ndarray)]
        if (kinds <= 1).any():  # the influence here may differ from what all the rounds share
            blocks += [replace(block, rows=kinds > 1) for block in blocks]
        # On short paths the luck of the draws interacts with the tilt, which would bias the fit.
        # So the part of each shift that was not meant may have a smooth effect of its own.
        blocks += [
            replace(block, cells=slice(points + cells.start, points + cells.stop))
            for block in smooth
            if (cells := block.cells)
        ]
        found = regression.posterior(
            blocks,
            np.hstack([shifts, shifts - meant]) / noise[:, None],
            (outputs - shifts @ prior) / noise,
            unseen / np.mean(noise**2),
            np.random.default_rng(batch.key),
        )[:, :points]
        found = found[0] + (found - found[0]) * (tuning.WIDENING if all(space.in_ball) else 1.0)
        rows = space.centred(prior + found, self._at)
        hidden *= not space.strictly_convex  # whose minimiser follows any noise, and so shows it
        return Estimate(rows, sound=True, unseen=hidden)


def _directions(
    space: Space, index: int, masses: Floats, influence: Floats, fade: float
) -> tuple[Directions, Directions]:
    part, even = space.inputs[index], np.full(len(masses), 1 / len(masses))
    # Mass is lent to points that have little, or the influence there would go unseen. An answer on
    # a polytope has none on most points; one in a ball lacks only a far draw now and then.
    lent = fade * tuning.LENT / math.sqrt(part.draws)
    anywhere = (
        fade * tuning.FAR_DRAWS / part.draws if space.factor_of[index].strictly_convex else lent
    )
    reference = masses + lent * part.centre + anywhere * even
    weights = reference / reference.sum()
    frame = space.layouts[index].frame(weights, space.first_directions(index))
    smooth = frame * np.resize(fade * tuning.CHORD_TILT * space.tilt_sizes[index], frame.shape[1])
    rough = fade * np.minimum(max(space.tilt_sizes[index]) / np.sqrt(weights), tuning.LARGEST_TILT)
    level, known = np.ones(len(masses)), influence - weights @ influence
    avoided = [
        column / math.sqrt(reference @ column**2) for column in (level, known) if column.any()
    ]
    return (
        Directions(reference, smooth, np.zeros(len(masses)), np.column_stack(avoided[:1])),
        Directions(reference, smooth, rough, np.column_stack(avoided)),
    )


def _mixed(
    earlier: Floats, shifts: Floats, outputs: Floats, kinds: Integers, unseen: float
) -> tuple[Floats, Floats]:
    """The mix of the earlier influences that fits best, and the noise of each row's kind."""
    from scipy.optimize import nnls

    residuals, latest = outputs, np.eye(len(earlier))
    for _ in range(2):  # each needs the other
        squares = np.bincount(kinds, residuals**2)[kinds] / np.bincount(kinds)[kinds]
        # A kind that has been quiet so far may yet meet a jump like the largest seen.
        noise = np.sqrt(squares + np.max(residuals**2) / len(outputs) + unseen)
        noise = noise if noise.all() else np.ones(len(noise))
        table = np.vstack([shifts @ earlier.T / noise[:, None], latest])
        prior = nnls(table, np.append(outputs / noise, latest[-1]))[0] @ earlier
        residuals = outputs - shifts @ prior
    return prior, noise


def _blocks(
    space: Space, index: int, weights: Floats, prior: Floats, size: float, error_bound: float
) -> list[Block]:
    """How one input's influence may differ from the `prior`, in shares of its `size`.

    The blocks are for its first directions, for waves, and for single points.
    """
    from scipy import sparse

    cells, layout = space.inputs[index].cells, space.layouts[index]
    weights, waves = weights[cells], layout.waves(tuning.WAVES)
    frame = layout.frame(weights, space.first_directions(index))
    first = np.column_stack([np.ones(len(weights)), frame])
    waves = waves - first @ (first.T * weights @ waves)
    # What limits on moments pin down says nothing of the size of the rest.
    reaches = np.resize(space.reaches[index], frame.shape[1])
    freedom = np.maximum(reaches / (reaches.max(initial=0.0) or 1.0), tuning.LEAST_FREEDOM)
    pinned = (prior[cells] * weights @ frame) ** 2 @ (1 - freedom**2)
    free = max(math.sqrt(max(1 - pinned / (size**2 or 1.0), 0.0)), tuning.LEAST_FREEDOM)
    rough = weights**-0.25  # halfway from the same on every point to the same in variance
    shares = (math.hypot(tuning.EXPECTED[0], error_bound), *tuning.EXPECTED[1:])
    bases = (frame * np.minimum(free / freedom, 1.0), free * waves, sparse.diags(free * rough))
    norms = (frame.shape[1], (weights @ waves**2).sum(), weights @ rough**2)
    return [
        Block(cells, basis * (share * size / math.sqrt(norm)), first * (basis is bases[2]), weights)
        for basis, share, norm in zip(bases, shares, norms, strict=True)
        if norm > 1e-12
    ]
