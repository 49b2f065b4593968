"""The random problems, family by family. All data is synthetic.

An input enters the output through one function of its draws whose mean is known exactly, and those
are added or multiplied. The output is then stretched and shifted, and may have noise of its own.
"""

import dataclasses

import numpy as np
from scipy import stats

import rsim
from scripts.benchmark import outputs, sets
from scripts.benchmark.truth import Case

_ANY = (*outputs.SMOOTH, *outputs.JUMPING)
_CURVED = ("kl", "kl", *sets.DIVERGENCES)


@dataclasses.dataclass(frozen=True)
class Family:
    """Each field lists the choices, all equally likely."""

    group: str = "balls"
    sets: tuple[str, ...] = _CURVED
    outputs: tuple[str, ...] = _ANY
    inputs: tuple[int, ...] = (1, 1, 1, 2, 2, 3)
    draws: tuple[int, ...] = (1, 3, 8, 30, 200)
    points: tuple[int, ...] = (5, 12, 30, 100)


FAMILIES = {
    "smooth outputs": Family(outputs=outputs.SMOOTH),
    "discontinuous outputs": Family(outputs=outputs.JUMPING),
    "queues and stocks": Family(
        outputs=("queue", "stock"), inputs=(1, 2), draws=(20, 50), points=(12, 30)
    ),
    "many inputs": Family(sets=("kl",), inputs=(8, 12), draws=(8, 30), points=(12, 30)),
    "streams": Family(outputs=("renewals",), inputs=(1, 2), draws=(4, 12, 30)),
    "continuous baselines": Family(
        sets=("continuous",), outputs=("exceeds", "excess", "wave"), draws=(3, 8, 30), points=(400,)
    ),
    "confidence": Family(sets=("data",)),
    "other objectives": Family(
        outputs=("var", "ratio", "quantile", "cvar"), inputs=(1,), draws=(3, 8, 30)
    ),
    "balls with a mean": Family(sets=("cut",), inputs=(1, 1, 2), points=(5, 12, 30)),
    "tv, ks, wasserstein": Family(sets=("tv", "ks", "wasserstein")),
    "moments": Family("polytopes", ("mean", "std")),
    "moments beside balls": Family("polytopes", ("kl", "mean", "std"), inputs=(2, 3)),
    "few outcomes": Family("listed", (*_CURVED, "tv", "mean", "std"), _ANY, (1,), (1, 2), (5, 12)),
}


def family(seed: int) -> str:
    return list(FAMILIES)[seed % len(FAMILIES)]


def _knowledge(rng, kind, points):
    """The keys of an input, its lattice, the masses at its centre, and its set's minimiser."""
    x, radius = np.arange(points, dtype=float), 10 ** rng.uniform(-2.7, -1)
    if kind == "continuous":
        law = [stats.gamma(rng.uniform(1, 6)), stats.beta(*rng.uniform(1, 5, 2))][rng.integers(2)]
        x *= law.isf(1e-7) / x[-1]
        masses = np.diff(law.cdf((x[1:] + x[:-1]) / 2), prepend=0, append=1).clip(1e-30)
        keys = {"baseline": law, "divergence": rsim.KL(radius)}
        return keys, x, masses, sets.ball("kl", masses, radius)
    masses = stats.beta(*rng.uniform(1, 5, 2)).pdf((x + 0.5) / points)
    masses /= masses.sum()
    mean = masses @ x
    spread = (masses @ (x - mean) ** 2) ** 0.5
    keys = {"support": x, "baseline": rsim.Discrete(x, masses)}
    match kind:
        case "data":
            data = rng.permutation(np.append(x, rng.choice(x, 100, p=masses)))
            return {"data": data}, x, np.bincount(data.astype(int)) / len(data), None
        case "mean":
            low, high = mean - 0.1 * spread, mean + 0.1 * spread
            keys, members = {"support": x, "mean": [low, high]}, sets.moments([x], [low], [high])
        case "std":
            keys = {"support": x, "mean": mean, "std": [0.8 * spread, spread]}
            rows = [(x - mean) / spread, ((x - mean) / spread) ** 2]
            members = sets.moments(rows, [0, 0.64], [0, 1])
        case "ks":
            keys["ks"], members = rsim.KS(radius), sets.band(masses, radius)
        case "wasserstein":
            radius *= 2 * spread
            keys["wasserstein"], members = rsim.Wasserstein(radius), sets.transport(masses, radius)
        case "cut":
            keys |= {"divergence": rsim.KL(radius), "mean": mean}
            members = sets.ball_with_mean(x, masses, radius)
        case _:
            keys["divergence"] = rsim.Divergence(kind, radius)
            flat = kind == "tv"
            members = sets.variation(masses, radius) if flat else sets.ball(kind, masses, radius)
    return keys, x, masses, members


def random_case(seed: int) -> Case:
    rng, own = np.random.default_rng([seed, 18]), FAMILIES[family(seed)]
    inputs, lattices, centres, members, parts, words = {}, {}, [], [], [], []
    objective, streams, count = None, own.outputs == ("renewals",), rng.choice(own.inputs)
    for name in "abcdefghijkl"[:count]:
        draws, points = int(rng.choice(own.draws)), int(rng.choice(own.points))
        kind, output = str(rng.choice(own.sets)), str(rng.choice(own.outputs))
        keys, lattices[name], masses, minimise = _knowledge(rng, kind, points)
        inputs[name] = rsim.Input(None if streams else draws, stream=streams, **keys)
        if streams:
            parts.append(outputs.renewals(round(draws * (1 + masses @ lattices[name]))))
        elif output in ("var", "ratio", "quantile", "cvar"):
            objective, exact = outputs.statistic(output, draws, float(rng.choice([0.8, 0.9, 0.95])))
            parts.append(outputs.Output(lambda x: x.sum(axis=1), exact))
        else:
            parts.append(outputs.of_draws(rng, output, draws, masses))
        centres.append(masses)
        members.append((points, minimise))
        words.append(f"{output} of {draws} on {points}, {kind}")
    level = 0.95 if own.sets == ("data",) else None
    if level:
        counts = [centre * (len(centre) + 100) for centre in centres]
        members = [(sum(map(len, counts)), sets.likelihood(counts, level))]

    # Among many inputs some matter little, and some not at all.
    weights = rng.random(count) ** 2 * (rng.random(count) < 0.8) if count > 3 else np.ones(count)
    product = 1 < count <= 3 and rng.random() < 0.4
    stretch = 1.0 if objective else rng.choice([1, 1, -1, 1e-4, -1e3])
    shift = 0.0 if objective else abs(stretch) * rng.choice([0, 0, 100, -1e6])
    noise = 0.0 if objective else rng.choice([0, 0.1, 1])

    def combined(numbers):
        return stretch * ((1 + numbers).prod(axis=0) if product else weights @ numbers)

    def listable(**draws):
        scaled = (draws[n] if streams else draws[n] / x[1] for n, x in lattices.items())
        return shift + combined(
            np.array([p.simulate(x) for p, x in zip(parts, scaled, strict=True)])
        )

    def model(rng, **draws):
        found = listable(**draws)
        if objective:
            return found + rng.random(len(found))
        return found + stretch * noise * rng.normal(size=np.shape(found))

    def value(masses):
        pieces = np.split(masses, np.cumsum([len(centre) for centre in centres])[:-1])
        means, slopes = zip(
            *(own.exact(p) for own, p in zip(parts, pieces, strict=True)), strict=True
        )
        means = np.array(means)
        rates = [np.delete(1 + means, n).prod() for n in range(count)] if product else weights
        return combined(means), stretch * np.concatenate([*map(np.multiply, rates, slopes)])

    function = listable if own.group == "listed" else model
    problem = rsim.Problem(
        function, inputs, batch=not streams, confidence=level, objective=objective
    )
    text, starts = (" × " if product else " + ").join(words), 8 if own.group != "balls" else 2
    return Case(problem, text, value, lattices, members, np.concatenate(centres), starts, shift)
