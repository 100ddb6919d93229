"""The power-law degrees that every model shares."""

import bisect
import math

import numpy as np

from densewatch.arrays import Ints


def zipf_degrees(n: int) -> Ints:
    """The Zipf degree sequence of n nodes, in rising order (Mathieu and de Rougemont, Definition 2.5)."""
    # The total of the floors can jump over n. Then the largest nc below is taken, and the rest get degree 1.
    nc = bisect.bisect_right(range(n + 1), n, key=lambda scale: int(_counts(scale).sum())) - 1
    counts = _counts(nc)
    counts[0] += n - counts.sum()
    degrees = np.repeat(np.arange(1, len(counts) + 1), counts)
    degrees[0] -= degrees.sum() % 2
    return degrees


def _counts(nc: int) -> Ints:
    """How many nodes have degree 1, 2, and so on."""
    return nc // np.arange(1, math.isqrt(nc) + 1) ** 2
