"""The optimum of |E(X, Y)|/√(|X||Y|), the directed density of Kannan and Vinay: the oracle for `directed`.

For a guess p/q of |X|/|Y|, max-flow finds the best pair under the cost q|X| + p|Y|. That cost is at least
2√(pq|X||Y|), with equality at the guess, so each solution also rules out a range of ratios around it.
"""

from collections.abc import Iterable
from fractions import Fraction
from math import floor, sqrt

import numpy as np

from densewatch.arrays import Ints
from densewatch.density.decomposition import decompose, induced, renumber
from densewatch.density.flow import best_surplus
from densewatch.density.names import Names

_SLACK = 0.01
_ROUNDING = 1e-9


def directed_optimum(edges: Iterable[tuple[str, str]]) -> float:
    """The highest directed density of a graph. Loops and repeats are ignored. Takes many max-flows."""
    names = Names(0)
    pairs = {(2 * names.number(u), 2 * names.number(v) + 1) for u, v in edges if u != v}
    if not pairs:
        return 0.0
    nodes, u, v = renumber(*np.array(list(pairs)).T)
    target_count = int(np.count_nonzero(nodes & 1))
    source_count = len(nodes) - target_count
    best = sqrt(max(np.bincount(u).max(), np.bincount(v).max()))
    ranges = [(Fraction(1, target_count + 1), Fraction(source_count + 1))]
    while ranges:
        low, high = ranges.pop()
        if low >= high:
            continue
        guess = _simplest_between(low, high)
        if guess.numerator > source_count or guess.denominator > target_count:
            continue
        bound, density = _solve(nodes, u, v, guess, best)
        best = max(best, density)
        # A pair whose ratio is t² times the guess has a density of at most bound · (t + 1/t) / 2.
        margin = best / bound
        spread = Fraction(max(1, (margin + sqrt(max(0, margin**2 - 1))) ** 2 * (1 - _ROUNDING)))
        ranges += [(low, guess / spread), (guess * spread, high)]
    return best


def _solve(nodes: Ints, u: Ints, v: Ints, guess: Fraction, best: float) -> tuple[float, float]:
    """A bound on 2√(pq)·|E(X, Y)| / (q|X| + p|Y|), and the highest density met on the way."""
    p, q = guess.numerator, guess.denominator
    # Nothing under this price matters, and starting from it prunes most of the graph at once.
    price = Fraction(floor(0.9 * best * 64 / (2 * sqrt(p * q)) * (p + q)), 64 * (p + q))
    while True:
        least = -(-np.where(nodes & 1, p, q) * price.numerator // price.denominator)
        level, remains = decompose(u, v, len(nodes), least, _SLACK)
        nodes, u, v = induced(nodes, u, v, (level == level.max()) & remains)
        if len(u):
            nodes, u, v = induced(nodes, u, v, best_surplus(u, v, np.where(nodes & 1, p, q), price))
        if not len(u):
            break
        targets = int(np.count_nonzero(nodes & 1))
        sources = len(nodes) - targets
        best = max(best, len(u) / sqrt(sources * targets))
        price, previous = Fraction(len(u), q * sources + p * targets), price
        if price == previous:
            break
    return 2 * sqrt(p * q) * price, best


def _simplest_between(low: Fraction, high: Fraction) -> Fraction:
    """The fraction with the least numerator and denominator in an open range."""
    whole = floor(low)
    if whole + 1 < high:
        return Fraction(whole + 1)
    if low == whole:
        return whole + Fraction(1, floor(1 / (high - whole)) + 1)
    return whole + 1 / _simplest_between(1 / (high - whole), 1 / (low - whole))
