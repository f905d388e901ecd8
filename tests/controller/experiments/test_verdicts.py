import math

import numpy as np
import pytest
from scipy import stats

from controller.experiments.claims import POSITIVE, Claim, Range, about, gain_of, highest, lowest, reading
from controller.experiments.estimates import estimate


def test_the_interval_is_students():
    samples = [3.0, 4.5, 9.0, 7.25]
    low, high = stats.ttest_1samp(samples, 0).confidence_interval(0.95)
    mean, margin, trials = estimate([*samples, math.nan])
    assert (mean - margin, mean + margin, trials) == pytest.approx((low, high, 4))


def test_the_interval_covers_the_true_mean_19_times_in_20():
    estimates = [estimate(row) for row in np.random.default_rng(1).normal(5, 2, (2000, 3))]
    assert 0.935 < np.mean([abs(each.mean - 5) <= each.margin for each in estimates]) < 0.965


@pytest.mark.parametrize(
    ("samples", "text"), [([], "none"), ([1329], "1,329"), ([2, 2], "2 ± 0"), ([10, 11, 12], "11.0 ± 2.5")]
)
def test_an_estimate_shows_no_interval_that_it_lacks(samples, text):
    assert estimate(samples).text() == text


@pytest.mark.parametrize(
    ("samples", "accepted", "verdict"),
    [
        ([16, 16.1, 16.2], gain_of(20), "reproduced"),
        ([50, 51, 52], gain_of(20), "reproduced"),
        ([5, 6, 7], gain_of(20), "not reproduced"),
        ([10, 20, 30], gain_of(20), "inconclusive"),
        ([50, 51, 52], about(20), "not reproduced"),
        ([23, 24, 25], about(20), "inconclusive"),
        ([0, 0, 0], POSITIVE, "not reproduced"),
        ([0, 0, 0], Range(0), "reproduced"),
        ([886], Range(886, 886), "reproduced"),
        ([885], Range(886, 886), "not reproduced"),
        ([math.nan], POSITIVE, "not measured"),
    ],
)
def test_verdicts_follow_the_rule(samples, accepted, verdict):
    assert Claim("", "", reading(samples), accepted).verdict == verdict


@pytest.mark.parametrize("samples", [[16, 16.1], [1, 1.1]])
def test_a_smaller_scenario_neither_proves_nor_refutes(samples):
    assert Claim("", "", reading(samples), gain_of(20), shrunk=True).verdict == "not tested at the paper's size"


def test_a_claim_about_all_points_takes_the_worst_and_hides_no_failure():
    samples = {1: [5, 7], 2: [1, 2], 3: [math.nan]}
    assert lowest([1, 2], samples.get, "at {}").where == "at 2"
    assert highest([1, 2], samples.get, "at {}").where == "at 1"
    assert lowest(samples, samples.get, "at {}").where == "at 3"


def test_a_point_with_a_wider_interval_keeps_the_verdict_open():
    samples = {1: [1, 1.1, 1.2], 2: [-5, 2, 9], 3: [3, 3.1, 3.2]}

    def verdict(extreme, points, accepted):
        return Claim("", "", extreme(points, samples.get, "{}"), accepted).verdict

    assert verdict(lowest, [1, 3], POSITIVE) == "reproduced"
    assert verdict(lowest, [1, 2, 3], POSITIVE) == "inconclusive"
    assert verdict(lowest, [1, 2, 3], Range(2)) == "not reproduced"
    assert verdict(highest, [1, 3], Range(5)) == "not reproduced"
    assert verdict(highest, [1, 2, 3], Range(5)) == "inconclusive"
    assert verdict(highest, [1, 2, 3], Range(2)) == "reproduced"
