"""Peeling in rounds, so that each round is a few passes over the edge columns."""

import numpy as np

from densewatch.arrays import Ints

# Keeps an edge between two hubs, or in a window that is one clique, from weighing nothing.
_LIGHTEST_EDGE = 0.5
_LEAST_UNEXPLAINED = 0.15
_PEELED_PER_ROUND = 0.3


def shave(u: Ints, v: Ints, node_count: int, fewest_links: int) -> tuple[Ints, Ints]:
    """Towards the k-core, for as long as a round removes a fair share: what it leaves, `peel` takes."""
    while len(u):
        enough = np.bincount(u, minlength=node_count) + np.bincount(v, minlength=node_count) >= fewest_links
        left, before = np.flatnonzero(enough[u] & enough[v]), len(u)
        u, v = u[left], v[left]
        if len(u) > 0.98 * before:
            break
    return u, v


def peel(u: Ints, v: Ints, degree: Ints, ends: int, min_size: int, *, past_crowds: bool) -> tuple[Ints, Ints]:
    """The edges of the densest set met while the lightest nodes are removed, a share of them at a time.

    After Bahmani, Kumar and Vassilvitskii, "Densest subgraph in streaming and MapReduce" (2012). An edge
    weighs log(2m / (d·d')), so that hubs count little; `degree` and `ends`, which is 2m, are the whole
    graph's. With `past_crowds`, only what a set's degrees do not explain counts.
    """
    weight = np.maximum(np.log(ends / (degree[u] * degree[v])), _LIGHTEST_EDGE)
    best, best_score = (u, v), 0.0
    while len(u):
        load = np.bincount(u, weight, len(degree)) + np.bincount(v, weight, len(degree))
        present = load > 0
        loads = load[present]
        total = float(loads.sum())
        # A knot of a few friends is dense too. Counting it as larger puts it behind any real group.
        density, score = total / len(loads), total / max(len(loads), min_size)
        if past_crowds:
            score *= max(1 - explained_by_degrees(degree[present], len(u), ends), _LEAST_UNEXPLAINED)
        if score > best_score:
            best, best_score = (u, v), score
        elif loads.max() < best_score or density < best_score / 2 or len(loads) <= min_size:
            break
        rank = int(len(loads) * _PEELED_PER_ROUND)
        heavy = load > min(np.partition(loads, rank)[rank], density) * (1 + 1e-9)
        left = np.flatnonzero(heavy[u] & heavy[v])
        u, v, weight = u[left], v[left], weight[left]
    return best


def explained_by_degrees(degrees: Ints, edges: int, ends: int) -> float:
    """The share of a set's edges that it would also have if its nodes linked at random."""
    return float(degrees.sum()) ** 2 / (2 * ends * edges)
