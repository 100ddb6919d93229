"""The split of a reservoir, and what its check part proves."""

import bisect
from dataclasses import dataclass

import numpy as np

from densewatch.arrays import Floats
from densewatch.detection.sample import Sample

_LEAST_SEARCHED = 0.75


def search_part(share: Floats | float) -> Floats:
    """The search gets three quarters of a reservoir, and more when the check has little to vouch for."""
    return np.asarray(np.interp(share, (0.4, 1.0), (_LEAST_SEARCHED, 0.95)))


@dataclass(frozen=True)
class Split:
    """The first `search_edges` of a sample choose the groups. The others only count."""

    search_edges: int
    search_share: float
    """The chance that an edge of the window is in the search part."""
    check_rate: float
    """The chance that an edge outside the search part is in the check part."""

    @classmethod
    def of(cls, sample: Sample) -> "Split":
        if sample.share >= 1:
            return cls(len(sample.u), 1.0, 1.0)
        # Cut by rank, not by a share of `share`: the search then depends on no priority above its own.
        edges = int(len(sample.u) * _LEAST_SEARCHED)
        if edges:
            edges = int(len(sample.u) * search_part(sample.priority[edges - 1] / _LEAST_SEARCHED))
        last = float(sample.priority[edges - 1]) if edges else 0.0
        return cls(edges, last, (sample.share - last) / (1 - last))


def fewest_trials(successes: int, rate: float, error: float, most: int) -> int:
    """The exact lower confidence bound on n, up to `most`, from one draw of Binomial(n, rate)."""
    if successes == 0 or rate >= 1:
        return successes
    from scipy.special import betainc  # Slow to load, and many commands never get here.

    def chance_of_as_many(trials: int) -> float:
        return float(betainc(successes, trials - successes + 1, rate))

    return successes + bisect.bisect_right(range(successes, most), error, key=chance_of_as_many)
