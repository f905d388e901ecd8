"""A paper's claim beside what was measured, and the one rule that gives the verdict."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple

from numpy.typing import ArrayLike

from controller.experiments.estimates import Estimate, estimate

Verdict = Literal["reproduced", "not reproduced", "inconclusive", "not tested at the paper's size", "not measured"]
RULE = (
    "Each claim is turned into a range of accepted values. It is reproduced if the whole 95% confidence interval "
    "(Student's t over the trials, paired by seed) lies in that range, not reproduced if the whole interval lies "
    "outside it, and inconclusive otherwise. A single trial has no interval, and is judged by its value. Where a paper "
    "states a gain but no bound, three quarters of that gain or more are accepted; where it says “about”, a quarter "
    "either way. “Much” means twice, and “slightly” up to 10%. A scenario smaller than the paper's gives a figure but "
    "no verdict. A figure “where least”, “where most” or “at the best” point is judged by the intervals of all points."
)
_TOLERANCE = 0.25


class Range(NamedTuple):
    """`strict` leaves out the low end, so that a tie is no lead."""

    low: float = -math.inf
    high: float = math.inf
    strict: bool = False

    def text(self, unit: str) -> str:
        if self.low == self.high:
            return f"= {self.low:,g}{unit}"
        if math.isinf(self.high):
            return f"{'>' if self.strict else '≥'} {self.low:.4g}{unit}"
        return f"≤ {self.high:.4g}{unit}" if math.isinf(self.low) else f"{self.low:.4g} to {self.high:.4g}{unit}"

    def is_below(self, value: float) -> bool:
        return value <= self.low if self.strict else value < self.low


POSITIVE = Range(0, strict=True)


def gain_of(stated: float) -> Range:
    return Range(stated * (1 - _TOLERANCE))


def about(stated: float) -> Range:
    return Range(stated * (1 - _TOLERANCE), stated * (1 + _TOLERANCE))


class Reading(NamedTuple):
    """`where` names the point of the sweep at which it was taken. The verdict rests on `low` and `high`."""

    value: Estimate
    where: str
    low: float
    high: float


def reading(samples: ArrayLike, where: str = "") -> Reading:
    value = estimate(samples)
    margin = value.margin if value.trials > 1 else 0.0
    return Reading(value, where, value.mean - margin, value.mean + margin)


def lowest(points: Iterable[float], measure: Callable[[float], ArrayLike], where: str) -> Reading:
    """The point with the lowest mean, for a claim about all of them. `where` has a `{}` for it."""
    return _extreme(points, measure, where, min)


def highest(points: Iterable[float], measure: Callable[[float], ArrayLike], where: str) -> Reading:
    return _extreme(points, measure, where, max)


def _extreme(
    points: Iterable[float], measure: Callable[[float], ArrayLike], where: str, pick: Callable[[list[float]], float]
) -> Reading:
    """A point without a result comes first, so that a failure cannot hide.

    The true extreme may lie at a point with a wider interval, so both ends are taken over all points.
    """
    readings = [reading(measure(point), where.format(f"{point:,g}")) for point in points]
    if failed := [each for each in readings if not each.value.trials]:
        return failed[0]
    means = [each.value.mean for each in readings]
    low, high = pick([each.low for each in readings]), pick([each.high for each in readings])
    return readings[means.index(pick(means))]._replace(low=low, high=high)


@dataclass(frozen=True)
class Claim:
    """`statement` is what the paper says, and `measure` what the reading is of. `shrunk` withholds the verdict."""

    statement: str
    measure: str
    reading: Reading
    accepted: Range
    unit: str = "%"
    shrunk: bool = False

    @property
    def verdict(self) -> Verdict:
        value, _, low, high = self.reading
        if not value.trials:
            return "not measured"
        if self.shrunk:
            return "not tested at the paper's size"
        if self.accepted.is_below(high) or low > self.accepted.high:
            return "not reproduced"
        return "inconclusive" if self.accepted.is_below(low) or high > self.accepted.high else "reproduced"
