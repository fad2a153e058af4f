import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from swarm_benchmarks.comparison.statistics import interquartile_mean, probability_of_improvement, proportion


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
