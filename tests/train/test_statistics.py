import math

import numpy as np
import pytest
from scipy import stats

from train.studies.statistics import difference_of, mean_of, ratio_of


def coverage(estimates, truth):
    return np.mean([each.low <= truth <= each.high for each in estimates])


def test_the_interval_of_a_mean_is_students():
    values = np.random.default_rng(0).normal(size=9)
    estimate = mean_of(values)
    assert (estimate.low, estimate.high) == pytest.approx(
        stats.t.interval(0.95, 8, values.mean(), stats.sem(values))
    )


def test_the_interval_of_a_difference_is_that_of_the_paired_t_test():
    first, second = np.random.default_rng(0).normal(size=(2, 11)).cumsum(axis=0)
    estimate = difference_of(first, second)
    assert (estimate.low, estimate.high) == pytest.approx(
        stats.ttest_rel(first, second).confidence_interval()
    )


def test_the_interval_of_a_paired_ratio_covers_the_truth_19_times_in_20():
    rng = np.random.default_rng(0)
    estimates = [ratio_of(0.9 * base + rng.normal(size=32), base) for base in rng.normal(45, 5, (2000, 32))]
    assert coverage(estimates, 0.9) == pytest.approx(0.95, abs=0.015)
    assert math.isnan(ratio_of(np.ones(3), np.zeros(3)).value)


@pytest.mark.parametrize(("seeds", "spread"), [(3, 0.0), (3, 0.3), (3, 2.0), (5, 0.3), (10, 1.0)])
def test_an_interval_over_seeds_covers_the_truth(seeds, spread):
    rng, over_both, over_draws = np.random.default_rng(0), [], []
    for base in rng.normal(45, 5, (1000, 32)):
        first, second = base + rng.normal(0, spread, (2, seeds, 1)) + rng.normal(size=(2, seeds, 32))
        over_both += [difference_of(first, base), difference_of(first, second)]
        over_draws.append(difference_of(first.mean(axis=0), base))
    assert 0.93 < coverage(over_both, 0) < 0.995
    assert (coverage(over_draws, 0) < 0.8) == (spread > 0)


def test_a_method_differs_from_itself_by_nothing_even_over_seeds():
    sample = np.random.default_rng(0).normal(40, 5, (3, 8))
    assert (difference_of(sample, sample), ratio_of(sample, sample)) == ((0, 0), (1, 0))
