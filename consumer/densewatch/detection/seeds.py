"""Where to look next: a rough piece of the densest part of what is left."""

import numpy as np

from densewatch.arrays import Flags, Ints
from densewatch.detection.links import Candidate, Links, renumber
from densewatch.detection.walk import around_best_node

# Keeps an edge between two hubs, or in a window that is one clique, from weighing nothing.
_LIGHTEST_EDGE = 0.5
_LEAST_UNEXPLAINED = 0.15
_PEELED_PER_ROUND = 0.3
_PROGRESS = 0.1
# These bound the work on one window, whatever it holds.
_MOST_SEEDS = 256
_MOST_PASSED_OVER = 16


class Seeds:
    """The 2-core of the search part, less the edges that earlier seeds and candidates took."""

    def __init__(
        self, whole: Links, core: Links, nodes: Ints, fewest_links: int, fewest_edges: float
    ) -> None:
        """Node i of `core` is `nodes[i]` of `whole`. A seed that fewer than `fewest_edges` touch is passed over."""
        self._core, self._degree, self._ends = core, whole.degree[nodes], 2 * whole.edge_count
        self._fewest_links, self._fewest_edges = fewest_links, max(fewest_edges, 1)
        self._u, self._v = core.u, core.v
        self._left = _MOST_SEEDS

    def next(self) -> tuple[Ints, Ints] | None:
        """Two node sets with many links between them: about equal in a ring, and the two sides of a farm."""
        for _ in range(_MOST_PASSED_OVER):
            self._u, self._v = _shave(self._u, self._v, self._core.node_count, self._fewest_links)
            if len(self._u) < self._fewest_edges or not self._left:
                break
            self._left -= 1
            near, far = self._densest()
            seed = np.concatenate([near, far])
            chosen = self._core.flags(seed)
            if np.count_nonzero(chosen[self._u] | chosen[self._v]) >= self._fewest_edges:
                return near, far
            self.remove(None, seed)
        return None

    def _densest(self) -> tuple[Ints, Ints]:
        nodes, u, v = renumber(self._u, self._v, self._core.node_count)
        degree = self._degree[nodes]
        u, v = _peel(u, v, degree, self._ends)
        dense, u, v = renumber(u, v, len(nodes))
        near, far = around_best_node(Links(u, v, len(dense)), degree[dense])
        return nodes[dense[near]], nodes[dense[far]]

    def remove(self, found: Candidate | None, seed: Ints) -> None:
        """Take out the edges within a candidate, or within its seed where the candidate is somewhere else.

        The nodes stay, since groups can share some.
        """
        in_seed = self._edges_within(seed)
        gone = in_seed if found is None else self._edges_within(found.members)
        if np.count_nonzero(gone & in_seed) < _PROGRESS * np.count_nonzero(in_seed):
            gone |= in_seed
        self._u, self._v = self._u[~gone], self._v[~gone]

    def _edges_within(self, nodes: Ints) -> Flags:
        chosen = self._core.flags(nodes)
        return chosen[self._u] & chosen[self._v]


def _shave(u: Ints, v: Ints, node_count: int, fewest_links: int) -> tuple[Ints, Ints]:
    """Towards the k-core, for as long as a round removes a fair share: what it leaves, the peeling takes."""
    while len(u):
        enough = np.bincount(u, minlength=node_count) + np.bincount(v, minlength=node_count) >= fewest_links
        left, before = enough[u] & enough[v], len(u)
        u, v = u[left], v[left]
        if len(u) > 0.98 * before:
            break
    return u, v


def _peel(u: Ints, v: Ints, degree: Ints, ends: int) -> tuple[Ints, Ints]:
    """The edges of the densest set met while the lightest nodes are removed, a share of them at a time.

    This is the peeling in rounds of Bahmani, Kumar and Vassilvitskii, "Densest subgraph in streaming and
    MapReduce" (2012). An edge weighs log(2m / (d·d')), so that hubs count little.
    """
    weight = np.maximum(np.log(ends / (degree[u] * degree[v])), _LIGHTEST_EDGE)
    best, best_score = (u, v), 0.0
    while len(u):
        load = np.bincount(u, weight, len(degree)) + np.bincount(v, weight, len(degree))
        present = load > 0
        loads = load[present]
        density = float(loads.sum()) / len(loads)
        # A crowd in which everyone has many links outweighs a small ring, but its degrees explain it.
        explained = float(degree[present].sum()) ** 2 / (2 * ends * len(u))
        if (score := density * max(1 - explained, _LEAST_UNEXPLAINED)) > best_score:
            best, best_score = (u, v), score
        elif loads.max() < best_score or density < best_score / 2:
            break
        rank = int(len(loads) * _PEELED_PER_ROUND)
        heavy = load > min(np.partition(loads, rank)[rank], density) * (1 + 1e-9)
        left = np.flatnonzero(heavy[u] & heavy[v])
        u, v, weight = u[left], v[left], weight[left]
    return best
