"""Where to look next: a rough piece of the densest part of what is left."""

import math

import numpy as np

from densewatch.arrays import Flags, Floats, Ints
from densewatch.detection.graph import two_core
from densewatch.detection.links import Candidate, Links

# Keeps an edge between two hubs, or in a window that is one clique, from weighing nothing.
_LIGHTEST_EDGE = 0.5
_PEELED_PER_ROUND = 0.3
_MOST_STEPS = 8
_PROGRESS = 0.1


class Seeds:
    """The 2-core of the search part, less the edges that earlier candidates took."""

    def __init__(self, links: Links, fewest_links: int) -> None:
        u, v = links.tail[: links.edge_count], links.head[: links.edge_count]
        core = two_core(u, v, links.node_count)
        self._links = links
        self._fewest_links = fewest_links
        self._u, self._v = u[core], v[core]

    def next(self) -> tuple[Ints, Ints] | None:
        """Two node sets with many links between them: about equal in a ring, and the two sides of a farm."""
        nodes, u, v = _renumber(self._u, self._v, self._links.node_count)
        u, v = _shave(u, v, len(nodes), self._fewest_links)
        self._u, self._v = nodes[u], nodes[v]
        if not len(u):
            return None
        degree = self._links.degree[nodes]
        surprise = np.log(2 * self._links.edge_count / (degree[u] * degree[v]))
        u, v = _peel(u, v, np.maximum(surprise, _LIGHTEST_EDGE), len(nodes))
        near, far = _walk(Links(u, v, len(nodes)), degree)
        return nodes[near], nodes[far]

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
        chosen = self._links.flags(nodes)
        return chosen[self._u] & chosen[self._v]


def _renumber(u: Ints, v: Ints, node_count: int) -> tuple[Ints, Ints, Ints]:
    used = np.zeros(node_count, bool)
    used[u] = used[v] = True
    nodes = np.flatnonzero(used)
    number = np.empty(node_count, np.int64)
    number[nodes] = np.arange(len(nodes))
    return nodes, number[u], number[v]


def _shave(u: Ints, v: Ints, node_count: int, fewest_links: int) -> tuple[Ints, Ints]:
    """Towards the k-core, for as long as a round removes a fair share: what it leaves, the peeling takes."""
    while len(u):
        enough = np.bincount(u, minlength=node_count) + np.bincount(v, minlength=node_count) >= fewest_links
        left, before = enough[u] & enough[v], len(u)
        u, v = u[left], v[left]
        if len(u) > 0.98 * before:
            break
    return u, v


def _peel(u: Ints, v: Ints, weight: Floats, node_count: int) -> tuple[Ints, Ints]:
    """The edges of the densest set met while the lightest nodes are removed, a share of them at a time.

    This is the peeling in rounds of Bahmani, Kumar and Vassilvitskii, "Densest subgraph in streaming and
    MapReduce" (2012), with weights.
    """
    best, best_density = (u, v), 0.0
    while len(u):
        load = np.bincount(u, weight, node_count) + np.bincount(v, weight, node_count)
        loads = load[load > 0]
        density = float(loads.sum()) / len(loads)
        if density > best_density:
            best, best_density = (u, v), density
        elif loads.max() < best_density or density < best_density / 2:
            break
        rank = int(len(loads) * _PEELED_PER_ROUND)
        heavy = load > min(np.partition(loads, rank)[rank], density) * (1 + 1e-9)
        left = heavy[u] & heavy[v]
        u, v, weight = u[left], v[left], weight[left]
    return best


def _walk(dense: Links, degree: Ints) -> tuple[Ints, Ints]:
    """Where a short random walk from the best-placed node is after its last two steps.

    The densest set can be several groups at once. The walk stays in one, and shuns nodes whose links mostly lead
    elsewhere, such as a hub that two groups share.
    """
    devotion = dense.degree / np.maximum(degree, 1)
    weight = devotion[dense.tail] * devotion[dense.head]
    strength = np.bincount(dense.tail, weight, dense.node_count)
    per_strength = 1 / np.maximum(strength, 1e-12)
    mass = np.zeros(dense.node_count)
    mass[np.argmax(strength)] = 1
    before = mass
    for _ in range(_steps_to_mix(dense) + 1):
        flow = (mass * per_strength)[dense.head] * weight
        before, mass = mass, np.bincount(dense.tail, flow, dense.node_count)
    return _reached(before, per_strength), _reached(mass, per_strength)


def _steps_to_mix(dense: Links) -> int:
    """Enough steps for the walk to have several ways to each node."""
    branching = max(1.5, math.exp(np.log(np.maximum(dense.degree[dense.tail] - 1, 1)).mean()))
    steps = math.log(2 * np.count_nonzero(dense.degree)) / math.log(branching)
    return min(max(2, math.ceil(steps)), _MOST_STEPS)


def _reached(mass: Floats, per_strength: Floats) -> Ints:
    level = mass * per_strength
    return np.flatnonzero(level >= 0.4 * float(mass @ level))
