"""Whether a candidate is more than what a search can pick out of ordinary traffic.

Among thousands of accounts that mention the same few celebrities, some twenty always mention five of them. They
are as dense as they seem, so no bound on density rejects them.
"""

import math

import numpy as np

from densewatch.arrays import Ints
from densewatch.detection.links import Candidate, Links
from densewatch.detection.membership import fit_binomial, octaves

# A search of a random graph with the same degrees passes with about this chance at most.
_FALSE_ALARM = 1e-3
# A group with this share of the pairs of links into its targets was not picked out of a larger crowd.
_WHOLE_AUDIENCE = 0.75
# A farm whose sources link only a few targets must hold less than about a third of the window.
_FAINT_FARM_LIFT = 3.0


def stands_out(found: Candidate, links: Links, share: float, min_targets: int) -> bool:
    """`links` is the search part, which holds `share` of the window's edges."""
    count = links.into(found.targets)
    # One link shows no habit of linking the same accounts.
    sources = found.sources[count[found.sources] >= 2]
    if not len(sources):
        return False
    own = count[sources]
    whole_audience = int(own @ (own - 1)) >= _WHOLE_AUDIENCE * int(count @ (count - 1))
    if found.ring:
        return whole_audience or _ring_beats_degrees(sources, count, links)

    def links_each(counts: Ints) -> float:
        return fit_binomial(counts, len(found.targets))[1] * len(found.targets) / share

    more_than_a_few = min_targets - 0.75
    if links_each(own) >= more_than_a_few:
        if whole_audience and links_each(count[count >= 2]) >= more_than_a_few:
            return True
        if _farm_beats_audience(sources, count, links):
            return True
    return (
        links_each(count[count >= 2]) >= fewest_links(min_targets)
        and _evenly_linked(found, links)
        and _farm_beats_degrees(sources, found.targets, count, links)
    )


def fewest_links(min_targets: int) -> float:
    """The targets that a source must link on average, in any farm."""
    return 0.55 * min_targets


def _ring_beats_degrees(members: Ints, count: Ints, links: Links) -> bool:
    """Against the configuration model: of all ends of edges, do the members' lead to members more often?"""
    volume = int(links.degree[members].sum())
    # Each edge is in the table twice.
    evidence = _surprise(int(count[members].sum()), volume, volume, 2 * links.edge_count) / 2
    return evidence > _cost_of_choosing(members, links.degree, links.degree)


def _farm_beats_degrees(sources: Ints, targets: Ints, count: Ints, links: Links) -> bool:
    """Against the directed configuration model, as if every edge of a source left it and led to a target."""
    inside = int(count[sources].sum())
    leaving, arriving = int(links.degree[sources].sum()), int(links.degree[targets].sum())
    if inside * links.edge_count < _FAINT_FARM_LIFT * leaving * arriving:
        return False
    cost = _cost_of_choosing(np.concatenate([sources, targets]), links.degree, links.degree)
    return _surprise(inside, leaving, arriving, links.edge_count) > cost


def _farm_beats_audience(sources: Ints, count: Ints, links: Links) -> bool:
    """Of all who link a target, do the sources spend more of their further links on the other targets?"""
    audience = np.flatnonzero(count)
    further, further_inside = links.degree - 1, count - 1
    evidence = _surprise(
        int(further_inside[sources].sum()),
        int(further[sources].sum()),
        int(further_inside[audience].sum()),
        int(further[audience].sum()),
    )
    return evidence > _cost_of_choosing(sources, links.degree, links.degree[audience])


def _evenly_linked(found: Candidate, links: Links) -> bool:
    """Pearson's test that no target is more popular than another, as some always are in ordinary talk."""
    from scipy.special import chdtrc  # Slow to load, and many commands never get here.

    count = links.into(found.sources)[found.targets]
    mean = float(count.mean())
    variance = mean * (1 - mean / (len(found.sources) + 1))
    return bool(chdtrc(len(count) - 1, ((count - mean) ** 2).sum() / variance) > _FALSE_ALARM)


def _surprise(cell: int, row: int, column: int, total: int) -> float:
    """The log-likelihood ratio of a 2×2 table against independence, or 0 unless its first cell is too full."""
    if cell * total <= row * column:
        return 0.0
    cells = (cell, row - cell, column - cell, max(total - row - column + cell, 0))
    total = sum(cells)
    margins = (row, total - row, column, total - column)
    return _n_log_n(cells) - _n_log_n(margins) + _n_log_n((total,))


def _n_log_n(counts: tuple[int, ...]) -> float:
    return sum(count * math.log(count) for count in counts if count > 0)


def _cost_of_choosing(chosen: Ints, degree: Ints, pool_degrees: Ints) -> float:
    """The surprise that the best of all sets with such degrees reaches by chance: a union bound."""
    pool = np.bincount(octaves(pool_degrees)).tolist()
    taken = np.bincount(octaves(degree[chosen])).tolist()
    return -math.log(_FALSE_ALARM) + sum(
        math.lgamma(n + 2) - math.lgamma(k + 1) - math.lgamma(n - k + 1)
        for n, k in zip(pool, taken, strict=False)
        if k
    )
