"""Interquartile means and their intervals, after Agarwal et al., "Deep Reinforcement Learning at the Edge
of the Statistical Precipice" (2021).

Scores come as one array (training seeds, starts) for each case, and the cases are the strata. Within a case
the bootstrap draws whole training seeds, then starts. Drawing single episodes would treat one lucky network
as many, and give intervals that are too narrow.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from swarm_env.support.arrays import Bools, Floats, Ints

RESAMPLES = 2000
TIE = 1e-4
"""Scores are equal if they differ by this share of the larger, or of 1. Float32 rounding stays far below."""
_TAILS = (0.025, 0.975)
_CHUNK_VALUES = 2_000_000


class Estimate(NamedTuple):
    """A value with its 95% interval."""

    value: float
    low: float
    high: float


def interquartile_mean(strata: Sequence[Floats]) -> Estimate:
    """The mean of the middle half of all scores. An infinite score counts as the worst there is."""
    rng = np.random.default_rng(0)
    chunk = max(1, _CHUNK_VALUES // sum(scores.size for scores in strata))
    resampled = []
    for done in range(0, RESAMPLES, chunk):
        count = min(chunk, RESAMPLES - done)
        draws = []
        for scores in strata:
            runs, starts = (_draw(rng, count, size) for size in scores.shape)
            draws.append(scores[runs[:, :, None], starts[:, None, :]].reshape(count, -1))
        resampled.append(stats.trim_mean(np.concatenate(draws, axis=1), 0.25, axis=1))
    value = stats.trim_mean(np.concatenate([scores.ravel() for scores in strata]), 0.25)
    return _with_interval(float(value), np.concatenate(resampled))


def probability_of_improvement(ours: Sequence[Floats], theirs: Sequence[Floats]) -> Estimate:
    """How often a run of ours scores more than a run of theirs from the same start, averaged over cases.

    A tie counts as a half.
    """
    rng = np.random.default_rng(0)
    values, resampled = [], []
    for own, other in zip(ours, theirs, strict=True):
        wins = wins_of(own, other)
        weights = [rng.multinomial(size, np.full(size, 1 / size), RESAMPLES) / size for size in wins.shape]
        values.append(wins.mean())
        resampled.append(np.einsum("abs,ra,rb,rs->r", wins, *weights, optimize=True))
    return _with_interval(float(np.mean(values)), np.mean(resampled, axis=0))


def wins_of(ours: Floats, theirs: Floats) -> Floats:
    """(our runs, their runs, starts) 1 where ours scores more, 0 where less, and a half for a tie."""
    own, other = ours[:, None, :], theirs[None, :, :]
    tied = np.abs(own - other) <= TIE * np.maximum(np.abs(own), np.abs(other)).clip(1.0)
    return np.where(tied, 0.5, own > other)


class Discordance(NamedTuple):
    """The starts from which only one of two policies succeeded, for each pair of their runs."""

    only_ours: Ints
    only_theirs: Ints
    p_value: float


def paired_successes(ours: Bools, theirs: Bools) -> Discordance:
    """McNemar's exact test, two-sided, on successes shaped (runs, starts).

    Runs share their starts, so they are not pooled. The p-value is the largest of any pair of runs, and 1 if
    the pairs disagree on who is ahead: a small one says that every run of one policy beats every other's.
    """
    own, other = ours[:, None, :], theirs[None, :, :]
    won, lost = (own & ~other).sum(axis=-1).ravel(), (~own & other).sum(axis=-1).ravel()
    if not ((won > lost).all() or (won < lost).all()):
        return Discordance(won, lost, 1.0)
    tests = (stats.binomtest(int(a), int(a + b)) for a, b in zip(won, lost, strict=True))
    return Discordance(won, lost, max(float(test.pvalue) for test in tests))


def success_earns_more(successes: Bools, returns: Floats) -> Bools:
    """One answer for each pair of a success and a failure from one start. Both are shaped (runs, starts)."""
    answers: Bools = (returns[:, None] > returns)[successes[:, None] & ~successes]
    return answers


def proportion(count: int, total: int) -> Estimate:
    """A share with its exact (Clopper–Pearson) binomial interval."""
    interval = stats.binomtest(count, total).proportion_ci(0.95, method="exact")
    return Estimate(count / total, float(interval.low), float(interval.high))


def _draw(rng: np.random.Generator, count: int, size: int) -> Ints:
    return rng.integers(size, size=(count, size))


def _with_interval(value: float, resampled: Floats) -> Estimate:
    ordered = np.sort(resampled)
    # Picking, not interpolating, keeps infinite scores from turning into NaN.
    low, high = math.floor(_TAILS[0] * (len(ordered) - 1)), math.ceil(_TAILS[1] * (len(ordered) - 1))
    return Estimate(value, float(ordered[low]), float(ordered[high]))
