"""An input's constraints in numbers, with each `confidence` turned into limits or a radius."""

import dataclasses
import functools
from collections.abc import Callable, Iterator

import numpy as np

from rsim.arrays import Floats
from rsim.errors import InfeasibleError, ProblemError
from rsim.problem import checks
from rsim.problem.constraints import KS, POWERS, Divergence, Moment, interval
from rsim.problem.distributions import Discrete
from rsim.problem.inputs import Input, listed
from rsim.sets import rows
from rsim.sets.conditioning import Expectation
from rsim.sets.hump import Hump
from rsim.sets.intersection import Ball
from rsim.sets.other_balls import CustomBall, VariationBall
from rsim.sets.power_ball import PowerBall
from rsim.sets.support import Support

MORE_POINTS = "Sample more points, or from a distribution with a heavier tail."
_COCHRAN = 25  # his rule: Student's interval needs this many observations per squared skewness


@dataclasses.dataclass(frozen=True)
class Constraint:
    """One constraint: linear rows, or a ball to be made around the baseline."""

    key: str
    text: str
    confidence_level: float | None = None
    linear: rows.Rows | None = None
    ball: Callable[[Floats], Ball | VariationBall] | None = None
    needs_mass: bool = False  # only points with baseline mass can have any
    radius: float = 0.0
    nominal: bool = False  # `confidence_level` holds only as the number of observations grows
    expectation: Expectation | None = None  # what `linear` was made from, if it is a moment
    plain: str = ""  # a moment or a mode, for a reader of the report

    def __str__(self) -> str:
        return f"{self.key} ({self.text})"


def constraints(given: Input, support: Support) -> Iterator[Constraint]:
    yield from _mean_and_spread(given, support)
    for index, moment in enumerate(listed(given.moments)):
        with checks.under(f"moments[{index}]."):
            values = moment._at(support.points)
            low, high = _moment_limits(moment, given.margin, support)
        name = moment.of if isinstance(moment.of, str) else getattr(moment.of, "__name__", "f")
        if moment.confidence is not None and (doubt := _doubt(moment, name, support)):
            support.warnings.append(f"moments[{index}] {doubt}")
        constraint = _expectation(f"moments[{index}]", f"E[{name}]", values, (low, high), support)
        yield dataclasses.replace(
            constraint, confidence_level=moment.confidence, nominal=bool(moment.confidence)
        )
    if given.mode is not None:
        yield _hump(given.mode, support)
    for divergence in listed(given.divergence):
        with checks.under("divergence."):
            constraint = _ball(divergence, support)
        yield constraint
    if given.ks is not None:
        yield _band(given.ks, support)
    if given.wasserstein is not None:
        assert support.baseline is not None
        points, radius = support.points, given.wasserstein.radius
        if points.size == len(points):
            linear = rows.line_transport_rows(points.ravel(), support.baseline, radius)
        else:
            linear = rows.transport_rows(points, support.baseline, radius)
        yield Constraint("wasserstein", f"radius {radius:.6g}", linear=linear, radius=radius)


def expectations(given: Input, support: Support) -> Iterator[Expectation]:
    """Its limits on moments, at points that need not be able to meet them."""
    yield from (each.expectation for each in _mean_and_spread(given, support) if each.expectation)
    for index, moment in enumerate(listed(given.moments)):
        with checks.under(f"moments[{index}]."):
            ends = _moment_limits(moment, given.margin, support)
            limit = Expectation(f"moments[{index}]", moment._at(support.points), *ends)
        yield limit


def _scalars(key: str, support: Support) -> Floats:
    if support.points.size != len(support.points):
        raise ProblemError(
            f'{key} is for single numbers, and this is a vector. Use moments, with of = "x[0]".'
        )
    return support.points.ravel()


def _hump(mode: float, support: Support) -> Constraint:
    points = _scalars("mode", support)
    low, high = support.cells.ends if support.cells else (points.min(), points.max())
    if not low <= mode <= high:
        raise InfeasibleError(
            f"mode = {mode} cannot be met: the support runs from {low:g} to {high:g}. "
            "Widen it or move the mode."
        )
    text = f"one hump, at {mode:.6g}"
    return Constraint("mode", text, linear=Hump(support, mode).rows, plain=text)


def _mean_and_spread(given: Input, support: Support) -> Iterator[Constraint]:
    if given.mean is None:
        return
    points = _scalars("mean", support)
    low, high = interval("mean", given.mean)
    margin = given.margin if low == high else 0.0
    if low - margin > points.max() or high + margin < points.min():
        raise InfeasibleError(
            f"mean = {given.mean} cannot be met: the support runs from {points.min():g} to "
            f"{points.max():g}. {MORE_POINTS if support.sampled else 'Widen it or move the mean.'}"
        )
    yield _expectation("mean", "E[x]", points, (low - margin, high + margin), support)
    if given.std is not None:
        least, most = interval("std", given.std)
        margin = given.margin if least == most else 0.0
        ends = (max(least - margin, 0.0) ** 2, (most + margin) ** 2)
        constraint = _expectation("std", f"E[(x - {low:g})**2]", (points - low) ** 2, ends, support)
        text, span = f"{given.std}, that is {constraint.text}", dict.fromkeys((least, most))
        plain = f"standard deviation {' to '.join(f'{end:.6g}' for end in span)}"
        yield dataclasses.replace(constraint, text=text, plain=plain)


def _in_words(name: str, low: float, high: float) -> str:
    of = name[2:-1].replace("**2", "²").replace("**3", "³").replace("**", "^").replace("*", "×")
    subject = "mean" if of == "x" else f"{'chance' if set(of) & set('<>=') else 'mean'} of ({of})"
    if np.isinf(low) or np.isinf(high):
        return f"{subject} at most {high:.6g}" if np.isinf(low) else f"{subject} at least {low:.6g}"
    return f"{subject} {' to '.join(dict.fromkeys(f'{end:.6g}' for end in (low, high)))}"


def _expectation(
    key: str, name: str, values: Floats, ends: tuple[float, float], support: Support
) -> Constraint:
    low, high = ends
    text = (f"{low:.6g} <= " if low > -np.inf else "") + name
    text += f" <= {high:.6g}" if high < np.inf else ""
    text, plain = f"{name} = {low:.6g}" if low == high else text, _in_words(name, low, high)
    slack = 1e-12 * np.abs(values).max()
    if low > values.max() + slack or high < values.min() - slack:
        advice = MORE_POINTS if support.sampled else "Widen the support or change the limit."
        advice += " A margin relaxes equalities." * bool(low == high)
        raise InfeasibleError(
            f"{key} ({text}) cannot be met: on the support it runs from {values.min():g} to "
            f"{values.max():g}. {advice}"
        )
    linear = rows.moment_rows(values, low, high)
    expectation = Expectation(key, values, low, high)
    return Constraint(key, text, linear=linear, expectation=expectation, plain=plain)


def _observations(confidence: float, support: Support) -> Floats:
    if support.observations is None:
        raise ProblemError(f"confidence = {confidence} needs data. Give data, or a number instead.")
    return support.observations


def _moment_limits(moment: Moment, margin: float, support: Support) -> tuple[float, float]:
    if moment.confidence is not None:
        from scipy.special import stdtrit

        values = moment._at(_observations(moment.confidence, support))
        quantile = stdtrit(len(values) - 1, (1 + moment.confidence) / 2)
        reach = quantile * values.std(ddof=1) / np.sqrt(len(values))
        return values.mean() - reach, values.mean() + reach
    if moment.equals is not None:
        return moment.equals - margin, moment.equals + margin
    return (
        -np.inf if moment.min is None else moment.min,
        np.inf if moment.max is None else moment.max,
    )


def _doubt(moment: Moment, name: str, support: Support) -> str | None:
    """Why Student's limits on this moment are likely to fall well short of their level."""
    assert moment.confidence is not None
    values = moment._at(_observations(moment.confidence, support))
    if np.ptp(values) == 0:
        return (
            f"has limits of no width, since {name} is {values[0]:g} in all {len(values):,} "
            "observations. That does not show that it always is. Give min and max instead."
        )
    skewness = float(np.mean(((values - values.mean()) / values.std()) ** 3))
    if len(values) >= _COCHRAN * skewness**2:
        return None
    return (
        f"is skewed: {name} has a skewness of {skewness:.2g} in {len(values):,} observations, and "
        f"Student's limits then need {_COCHRAN * skewness**2:,.0f} or more. They may hold the true "
        f"value much less often than the nominal {100 * moment.confidence:g}%, so the range may be "
        "too narrow. Get more data, limit a less skewed moment such as a probability, or use ks."
    )


def _ball(divergence: Divergence, support: Support) -> Constraint:
    assert support.baseline is not None
    kind, radius, confidence_level = divergence.kind, divergence.radius, divergence.confidence
    if callable(kind):
        theta, curvature = 1.0, _curvature(kind) if confidence_level else 1.0
    else:
        theta, curvature = POWERS.get(kind, (divergence.theta or 0.0, 1.0))
    if confidence_level is not None:
        from scipy.special import chdtri

        count = len(_observations(confidence_level, support))
        if kind == "tv":
            raise ProblemError(
                f'confidence = {confidence_level} has no χ² radius for "tv". Give a radius.'
            )
        # A range has no number of points, and its set must not change as they are placed.
        points = support.atoms.support if support.movable and support.atoms else support.points
        radius = curvature / (2 * count) * chdtri(max(len(points) - 1, 1), 1 - confidence_level)
    assert radius is not None
    text = f"{'your φ' if callable(kind) else kind}, radius {radius:.6g}"
    if kind == "tv":
        linear = rows.variation_rows(support.baseline, radius)
        variation = functools.partial(VariationBall, radius=radius)
        return Constraint("divergence", text, confidence_level, linear, variation, radius=radius)
    ball: Callable[[Floats], Ball]
    if callable(kind):
        ball = functools.partial(CustomBall, radius=radius, function=kind)
        ball(support.baseline)
    else:
        ball = functools.partial(PowerBall, radius=radius / curvature, theta=theta)
    needs_mass = theta >= 1 or radius == 0
    return Constraint(
        "divergence",
        text,
        confidence_level,
        None,
        ball,
        needs_mass,
        radius,
        nominal=bool(confidence_level),
    )


def _curvature(phi: Callable[[float], float]) -> float:
    """φ''(1), by a central difference."""
    return float(phi(1 + 1e-4) + phi(1 - 1e-4)) / 1e-8


def _band(band: KS, support: Support) -> Constraint:
    points, radius = _scalars("ks", support), band.radius
    if band.confidence is not None:
        from scipy.stats import kstwo

        with checks.under("ks."):
            count = len(_observations(band.confidence, support))
        radius = float(kstwo.ppf(band.confidence, count))
    assert radius is not None
    linear = rows.band_rows(points, support.atoms or Discrete(points, support.baseline), radius)
    return Constraint("ks", f"radius {radius:.6g}", band.confidence, linear, radius=radius)
