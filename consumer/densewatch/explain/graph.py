"""A window as a simple undirected graph, and the counts that define a group's density."""

import numpy as np

from densewatch.arrays import Flags, Ints


def distinct_pairs(first: Ints, second: Ints) -> tuple[Ints, Ints, Ints]:
    """Each ordered pair of node numbers once, and how often it came."""
    keys, counts = np.unique(first << 32 | second, return_counts=True)
    return keys >> 32, keys & 0xFFFFFFFF, counts


class Graph:
    """A set of nodes is one flag per node."""

    def __init__(self, src: Ints, dst: Ints, node_count: int) -> None:
        self.u, self.v, _ = distinct_pairs(np.minimum(src, dst), np.maximum(src, dst))
        self._node_count = node_count

    def links_into(self, nodes: Flags) -> Ints:
        """For every node, its neighbours among `nodes`."""
        ends = np.concatenate([self.u[nodes[self.v]], self.v[nodes[self.u]]])
        return np.bincount(ends, minlength=self._node_count)

    def joined_pairs(self, sources: Flags, targets: Flags) -> tuple[int, int]:
        """Of the unordered pairs of a source and a different target: those an edge joins, and all of them."""
        joined = (sources[self.u] & targets[self.v]) | (sources[self.v] & targets[self.u])
        both = int((sources & targets).sum())
        return int(joined.sum()), int(sources.sum()) * int(targets.sum()) - both * (both + 1) // 2
