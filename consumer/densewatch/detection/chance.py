"""Whether a candidate is more than what a search can pick out of a random graph with the same degrees.

Among thousands of accounts that mention the same few celebrities, some twenty always mention five of them.
They are as dense as they seem, so no bound on density rejects them.
"""

import math

import numpy as np

from densewatch.arrays import Ints
from densewatch.detection.links import Candidate, Links, octaves

# A search of such a graph passes one test with about this chance at most.
_FALSE_ALARM = 1e-3
# A group with this share of the pairs of links into its targets was not picked out of a larger crowd.
_WHOLE_AUDIENCE = 0.75
# A farm that holds more than about a third of the window has nothing to stand out from.
FARM_LIFT = 3.0


class Chance:
    """The tests of one candidate, on the search part."""

    def __init__(self, found: Candidate, links: Links) -> None:
        self._found, self._links = found, links
        self.count = links.into(found.targets)
        """Every node's links to the targets."""
        # One link shows no habit of linking the same accounts.
        self._sources = found.sources[self.count[found.sources] >= 2]
        self.own = self.count[self._sources]

    def is_whole_audience(self) -> bool:
        """Hardly anyone else links two of the targets."""
        return int(self.own @ (self.own - 1)) >= _WHOLE_AUDIENCE * int(self.count @ (self.count - 1))

    def is_tail_of_audience(self) -> bool:
        """Many others link nearly as many targets, so the sources are only the keenest of one crowd."""
        nearly = max(int(np.sort(self.own)[len(self.own) // 10]) - 1, 2)
        others = np.count_nonzero(self.count >= nearly) - np.count_nonzero(self.own >= nearly)
        return bool(2 * others > len(self.own))

    def ring_beats_degrees(self) -> bool:
        """Against the configuration model: do members link members more often than others do?"""
        degree = self._links.degree
        volume = int(degree[self._sources].sum())
        # Each edge is in the table twice.
        evidence = surprise(int(self.own.sum()), volume, volume, 2 * self._links.edge_count) / 2
        return evidence > _cost_of_choosing(degree[self._sources], degree)

    def farm_beats_degrees(self) -> bool:
        """Against the directed configuration model, as if all edges left sources and led to targets."""
        degree, edges, inside = self._links.degree, self._links.edge_count, int(self.own.sum())
        sources, targets = degree[self._sources], degree[self._found.targets]
        leaving, arriving = int(sources.sum()), int(targets.sum())
        if inside * edges < FARM_LIFT * leaving * arriving:
            return False
        cost = _cost_of_choosing(np.concatenate([sources, targets]), degree)
        return surprise(inside, leaving, arriving, edges) > cost

    def farm_beats_audience(self) -> bool:
        """Of all who link a target, do the sources spend more of their further links on the other targets?"""
        audience = self.count > 0
        sources, everyone = self._links.degree[self._sources], self._links.degree[audience]
        evidence = surprise(
            int((self.own - 1).sum()),
            int((sources - 1).sum()),
            int((self.count[audience] - 1).sum()),
            int((everyone - 1).sum()),
        )
        return evidence > _cost_of_choosing(sources, everyone)

    def is_evenly_linked(self) -> bool:
        """Pearson's test that no target is more popular than another, as some always are in ordinary talk."""
        from scipy.special import chdtrc  # Slow to load, and many commands never get here.

        count = self._links.into(self._found.sources)[self._found.targets]
        mean = float(count.mean())
        return bool(chdtrc(len(count) - 1, ((count - mean) ** 2).sum() / mean) > _FALSE_ALARM)


def surprise(cell: int, row: int, column: int, total: int) -> float:
    """The log-likelihood ratio of a 2×2 table against independence, if its first cell is too full."""
    if cell * total <= row * column:
        return 0.0
    cells = (cell, row - cell, column - cell, max(total - row - column + cell, 0))
    total = sum(cells)
    margins = (row, total - row, column, total - column)
    return _n_log_n(cells) - _n_log_n(margins) + _n_log_n((total,))


def _n_log_n(counts: tuple[int, ...]) -> float:
    return sum(count * math.log(count) for count in counts if count > 0)


def _cost_of_choosing(chosen_degrees: Ints, pool_degrees: Ints) -> float:
    """The surprise that the best of all sets with such degrees reaches by chance: a union bound."""
    by_degree = np.bincount(pool_degrees)
    pool = np.bincount(octaves(np.arange(len(by_degree))), by_degree).tolist()
    taken = np.bincount(octaves(chosen_degrees)).tolist()
    return -math.log(_FALSE_ALARM) + sum(
        math.lgamma(n + 2) - math.lgamma(k + 1) - math.lgamma(n - k + 1)
        for n, k in zip(pool, taken, strict=False)
        if k
    )
