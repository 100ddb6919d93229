"""Who is in a group: each node by the odds that it is a member rather than an outsider.

A member links each node of the other side with one chance, the group's, and has about as many links elsewhere as
the other members. An outsider's links land in the group at the rate at which outsiders' links do.
"""

import math

import numpy as np

from densewatch.arrays import Floats, Ints
from densewatch.detection.links import Candidate, Links

_MOST_ROUNDS = 8
# The shape of the Beta law of an outsider's rate. Low, since real accounts differ far more than coin tosses.
_OUTSIDER_SHAPE = 2.0
# The share of members whose other links are like anyone's, not like those of their group.
_ATYPICAL_MEMBERS = 0.2


class Membership:
    def __init__(self, links: Links) -> None:
        self._links = links
        self._octave = octaves(links.degree)
        self._nodes_by_octave = np.bincount(self._octave, minlength=64)

    def settle(self, near: Ints, far: Ints) -> Candidate | None:
        """Choose each side given the other until neither changes. A farm's larger side comes as its sources."""
        for _ in range(_MOST_ROUNDS):
            if min(len(near), len(far)) < 2:
                return None
            if 2 * np.count_nonzero(self._links.flags(near)[far]) > max(len(near), len(far)):
                return self._settle_ring(np.union1d(near, far))
            new_near = self._side(near, far)
            if len(new_near) < 2:
                return None
            new_far = self._side(far, new_near)
            settled = np.array_equal(far, new_far)
            near, far = new_near, new_far
            if settled:
                break
        few, many = sorted((near, far), key=len)
        many = many[~self._links.flags(few)[many]]
        if min(len(few), len(many)) < 2:
            return None
        return Candidate(self._with_singles(many, few), few, ring=False)

    def _settle_ring(self, members: Ints) -> Candidate | None:
        for _ in range(_MOST_ROUNDS):
            before, members = members, self._side(members, members)
            if len(members) < 2:
                return None
            if np.array_equal(before, members):
                break
        members = self._with_singles(members, members)
        return Candidate(members, members, ring=True)

    def _with_singles(self, side: Ints, other: Ints) -> Ints:
        """Add the nodes with one link to `other`, if the side's own law predicts at least half of them."""
        links = self._links
        count = links.into(other)
        linked = side[count[side] >= 2]
        if not len(linked):
            return side
        size, chance = fit_binomial(count[linked], len(other))
        expected = size * chance * (1 - chance) ** (len(other) - 1)
        if expected * len(other) < 0.5:
            return side
        single = (
            (count == 1) & (links.degree <= 2 * np.quantile(links.degree[linked], 0.9)) & ~links.flags(other)
        )
        edges = np.flatnonzero(single[links.tail] & links.flags(other)[links.head])
        nodes, heads = links.tail[edges], links.head[edges]
        # A target with fans of its own has far more, and its farm's sources cannot be told from them.
        plausible = np.bincount(heads)[heads] <= 2 * expected + 3 * math.sqrt(expected) + 1
        nodes = nodes[plausible]
        return np.union1d(side, nodes) if len(nodes) <= 2 * expected * len(other) else side

    def _side(self, side: Ints, other: Ints) -> Ints:
        """The nodes with two or more links to `other` that are more likely to belong with `side` than not."""
        links = self._links
        count = links.into(other)
        linked = side[count[side] >= 2]
        if not len(linked):
            return linked
        size, chance = fit_binomial(count[linked], len(other))
        nodes = np.flatnonzero(count >= 2)
        inside, degree = count[nodes], links.degree[nodes]
        usual = float(np.sort(links.degree[linked] - count[linked])[len(linked) // 2]) + 1
        trials = len(other) - links.flags(other)[nodes]
        member = (
            math.log(size)
            + _log_binomial(np.minimum(inside, trials * chance), trials, chance)
            + self._log_share_with(degree - inside, usual)
        )
        own = min(size * chance * len(other), float(count[side].sum()) + size)
        stray = max(float(links.degree[other].sum()) - own, 1.0)
        rate = np.full(len(nodes), stray / max(2 * links.edge_count - own, 2 * stray))
        _allow_for_camouflage(rate, inside, degree, max(3 * usual, chance * len(other) / 2))
        outsider = self._log_outsiders_with(nodes, linked) + _log_beta_binomial(inside, degree, rate)
        return nodes[member > outsider]

    def _log_share_with(self, outside: Ints, usual: float) -> Floats:
        """Of the members, the share that has each number of links elsewhere."""
        octave = octaves(outside + 1)
        anyone = (self._nodes_by_octave[octave] + 1) / (self._links.node_count * 2.0**octave)
        alike = (usual / (1 + usual)) ** outside / (1 + usual)
        share: Floats = np.log(_ATYPICAL_MEMBERS * anyone + (1 - _ATYPICAL_MEMBERS) * alike)
        return share

    def _log_outsiders_with(self, nodes: Ints, members: Ints) -> Floats:
        """How many outsiders have the degree of each node."""
        outsiders = self._nodes_by_octave - np.bincount(self._octave[members], minlength=64)
        octave = self._octave[nodes]
        number: Floats = np.log((outsiders[octave] + 1) / 2.0**octave)
        return number


def octaves(degree: Ints) -> Ints:
    """0 for a degree up to 1, 1 for 2 and 3, 2 for 4 to 7, and so on."""
    return np.log2(np.maximum(degree, 1)).astype(np.int64)


def fit_binomial(counts: Ints, trials: int) -> tuple[float, float]:
    """The number of draws and the chance of a binomial law, from only those draws that came to 2 or more."""
    mean = float(counts.sum()) / len(counts)
    low, high, seen = 0.25 / trials, min(mean, trials - 0.5) / trials, 1.0
    if mean > 12:
        return len(counts), high
    for _ in range(12):
        chance = (low + high) / 2
        one = trials * chance * (1 - chance) ** (trials - 1)
        seen = 1 - one - (1 - chance) ** trials
        low, high = (chance, high) if trials * chance - one < mean * seen else (low, chance)
    return len(counts) / seen, (low + high) / 2


def _allow_for_camouflage(rate: Floats, inside: Ints, degree: Ints, popular_above: float) -> None:
    """Raise the rate of each popular node to the one at which the group links the other popular nodes."""
    popular = np.flatnonzero(degree - inside > popular_above)
    if len(popular) > 1:
        inside, degree = inside[popular], degree[popular]
        of_others = (inside.sum() - inside) / (degree.sum() - degree)
        rate[popular] = np.maximum(rate[popular], of_others)


def _log_binomial(count: Floats, trials: Ints, chance: float) -> Floats:
    from scipy.special import gammaln  # Slow to load, and many commands never get here.

    ways: Floats = gammaln(trials + 1) - gammaln(count + 1) - gammaln(trials - count + 1)
    return ways + count * math.log(chance) + (trials - count) * math.log1p(-chance)


def _log_beta_binomial(count: Ints, trials: Ints, mean: Floats) -> Floats:
    from scipy.special import betaln

    a, b = _OUTSIDER_SHAPE, _OUTSIDER_SHAPE * (1 - mean) / mean
    ways = -np.log(trials + 1) - betaln(count + 1, trials - count + 1)
    chance: Floats = ways + betaln(count + a, trials - count + b) - betaln(a, b)
    return chance
