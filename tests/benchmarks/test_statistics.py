import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from swarm_benchmarks.comparison.statistics import (
    interquartile_mean,
    paired_successes,
    probability_of_improvement,
    proportion,
)


def test_the_interquartile_mean_drops_both_tails():
    scores = np.array([[-1e9, 1, 2, 3], [4, 5, 6, np.inf]])
    assert interquartile_mean([scores]).value == 3.5
    assert interquartile_mean([scores[:1], scores[1:]]).value == 3.5
    assert interquartile_mean([np.full((2, 4), np.inf)]) == (np.inf, np.inf, np.inf)


def test_one_run_has_scipys_bootstrap_interval():
    scores = np.random.default_rng(0).normal(10, 2, 60)
    expected = stats.bootstrap(
        [scores], lambda x, axis: stats.trim_mean(x, 0.25, axis), method="percentile", random_state=1
    ).confidence_interval
    assert interquartile_mean([scores[None]])[1:] == pytest.approx(expected, abs=0.06)


def test_intervals_cover_the_truth_when_training_seeds_differ():
    rng, covered = np.random.default_rng(0), 0
    for _ in range(60):
        estimate = interquartile_mean([rng.normal(0, 1, (10, 1)) + rng.normal(0, 0.2, (10, 8))])
        covered += estimate.low < 0 < estimate.high
    # Resampling single episodes would cover about half of the time.
    assert covered >= 51


def test_strata_are_never_mixed():
    assert interquartile_mean([np.zeros((3, 4)), np.ones((3, 4))]) == (0.5, 0.5, 0.5)


@given(st.integers(1, 6), st.integers(1, 6), st.integers(0, 99))
def test_improvement_is_the_mann_whitney_statistic_on_each_start(ours, theirs, seed):
    rng = np.random.default_rng(seed)
    a, b = rng.integers(0, 4, (ours, 5)).astype(float), rng.integers(0, 4, (theirs, 5)).astype(float)
    estimate = probability_of_improvement([a], [b])
    assert estimate.value == pytest.approx(stats.mannwhitneyu(a, b).statistic.mean() / (ours * theirs))
    assert estimate.value + probability_of_improvement([b], [a]).value == pytest.approx(1)
    assert estimate.low - 1e-9 <= estimate.value <= estimate.high + 1e-9


def test_no_collision_in_n_episodes_has_the_closed_form_bound():
    assert proportion(0, 100) == pytest.approx((0, 0, 1 - 0.025 ** (1 / 100)))


@pytest.mark.parametrize("count", [3, 20, 39])
def test_a_share_has_the_quantiles_of_beta_distributions(count):
    low, high = stats.beta.ppf(0.025, count, 41 - count), stats.beta.ppf(0.975, count + 1, 40 - count)
    assert proportion(count, 40) == pytest.approx((count / 40, low, high))


def test_the_interquartile_mean_pools_unlike_cases_and_its_interval_is_about_it():
    rng = np.random.default_rng(0)
    cases = [rng.lognormal(0, 2, (1, 600)), rng.lognormal(2, 2, (1, 200))]

    def middle_half(*scores, axis):
        return np.sort(np.concatenate(scores, axis=-1))[..., 200:600].mean(axis=-1)

    scores = [each[0] for each in cases]
    expected = stats.bootstrap(scores, middle_half, n_resamples=2000, method="percentile", random_state=1)
    estimate = interquartile_mean(cases)
    assert estimate.value == pytest.approx(middle_half(*scores, axis=-1))
    assert estimate[1:] == pytest.approx(expected.confidence_interval, rel=0.02)


@pytest.mark.parametrize("axis", ["starts", "our runs", "their runs"])
def test_the_interval_of_improvement_is_the_binomial_one_where_one_thing_varies(axis):
    ours = np.repeat([1.0, -1.0], [60, 40])
    ours, theirs = {
        "starts": (ours[None], np.zeros((1, 100))),
        "our runs": (ours[:, None], np.zeros((1, 1))),
        "their runs": (np.zeros((1, 1)), -ours[:, None]),
    }[axis]
    low, high = np.divide(stats.binom.interval(0.95, 100, 0.6), 100)
    assert probability_of_improvement([ours], [theirs]) == pytest.approx((0.6, low, high), abs=0.0101)


def test_improvement_gives_each_case_the_same_weight_whatever_its_size():
    ours = [np.repeat([[1.0, -1.0]], wins_and_losses, axis=1) for wins_and_losses in ([90, 10], [80, 320])]
    estimate = probability_of_improvement(ours, [np.zeros_like(each) for each in ours])
    deviation = np.sqrt(0.9 * 0.1 / 100 + 0.2 * 0.8 / 400) / 2
    assert estimate.value == pytest.approx((0.9 + 0.2) / 2)
    assert estimate[1:] == pytest.approx(stats.norm.interval(0.95, 0.55, deviation), abs=0.003)


def test_a_difference_of_rounding_is_a_tie_and_one_of_a_percent_is_not():
    scores = np.random.default_rng(0).uniform(1, 600, (1, 50))
    assert probability_of_improvement([scores * (1 + 1e-6)], [scores]) == pytest.approx((0.5, 0.5, 0.5))
    assert probability_of_improvement([scores * 1.01], [scores]).value == 1


@given(st.integers(0, 30), st.integers(0, 30), st.integers(1, 50))
def test_paired_successes_have_mcnemars_exact_p_value(won, lost, alike):
    ours = np.repeat([[True, False, True, False]], [won, lost, alike, alike], axis=1)
    theirs = np.repeat([[False, True, True, False]], [won, lost, alike, alike], axis=1)
    tail = sum(math.comb(won + lost, k) for k in range(min(won, lost) + 1)) / 2 ** (won + lost)
    only_ours, only_theirs, p_value = paired_successes(ours, theirs)
    assert (only_ours, only_theirs, p_value) == ([won], [lost], pytest.approx(min(1, 2 * tail)))


def test_training_seeds_count_for_no_more_than_the_weakest_of_them():
    theirs = (np.arange(40) < 20)[None]
    assert paired_successes(np.arange(40) < [[40], [25]], theirs).p_value == pytest.approx(2 / 2**5)
    assert paired_successes(np.arange(40) < [[40], [0]], theirs).p_value == 1
