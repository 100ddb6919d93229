"""The laws of a node's links into a group: binomial for a member, and more spread out for an outsider."""

import math

import numpy as np

from densewatch.arrays import Floats, Ints


def fit_binomial(counts: Ints, trials: int) -> tuple[float, float]:
    """The number of draws and the chance of a binomial law, from only those draws that came to 2 or more."""
    mean = float(counts.sum()) / len(counts)
    low, high, seen = 0.25 / trials, min(mean, max(trials - 0.5, 0.9 * trials)) / trials, 1.0
    if mean > 12 or mean >= trials:
        return len(counts), high
    for _ in range(12):
        chance = (low + high) / 2
        one = trials * chance * (1 - chance) ** (trials - 1)
        seen = 1 - one - (1 - chance) ** trials
        low, high = (chance, high) if trials * chance - one < mean * seen else (low, chance)
    return len(counts) / seen, (low + high) / 2


def log_binomial(count: Floats, trials: Ints, chance: float) -> Floats:
    from scipy.special import gammaln  # Slow to load, and many commands never get here.

    ways: Floats = gammaln(trials + 1) - gammaln(count + 1) - gammaln(trials - count + 1)
    return ways + count * math.log(chance) + (trials - count) * math.log1p(-chance)


def log_beta_binomial(count: Ints, trials: Ints, mean: Floats) -> Floats:
    """With a shape of 2, most of the gamma functions cancel."""
    from scipy.special import gammaln

    b, rest = 2 * (1 - mean) / mean, trials - count
    chance: Floats = (
        np.log((count + 1) * b * (b + 1))
        + gammaln(trials + 1)
        - gammaln(rest + 1)
        + gammaln(rest + b)
        - gammaln(trials + b + 2)
    )
    return chance
