"""A simple undirected graph, held as the search reads it."""

from dataclasses import dataclass

import numpy as np

from densewatch.arrays import Flags, Ints


class Links:
    """Every edge twice, as tail → head and back."""

    def __init__(self, u: Ints, v: Ints, node_count: int) -> None:
        self.u, self.v = u, v
        self.node_count = node_count
        self.edge_count = len(u)
        self.tail = np.concatenate([u, v])
        self.head = np.concatenate([v, u])
        self.degree = np.bincount(self.tail, minlength=node_count)

    def flags(self, nodes: Ints) -> Flags:
        chosen = np.zeros(self.node_count, bool)
        chosen[nodes] = True
        return chosen

    def into(self, nodes: Ints) -> Ints:
        """For every node of the graph, its links to these."""
        return np.bincount(self.tail.compress(self.flags(nodes).take(self.head)), minlength=self.node_count)

    def where(self, edges: Flags) -> "Links":
        return Links(self.u[edges], self.v[edges], self.node_count)


def renumber(u: Ints, v: Ints, node_count: int) -> tuple[Ints, Ints, Ints]:
    """The nodes that these edges touch, and the edges with each node's place in that list."""
    used = np.zeros(node_count, bool)
    used[u] = used[v] = True
    nodes = np.flatnonzero(used)
    number = np.empty(node_count, np.int64)
    number[nodes] = np.arange(len(nodes))
    return nodes, number[u], number[v]


def octaves(degree: Ints) -> Ints:
    """0 for a degree up to 1, 1 for 2 and 3, 2 for 4 to 7, and so on."""
    return np.log2(np.maximum(degree, 1)).astype(np.int64)


@dataclass(frozen=True)
class Candidate:
    """Sorted node numbers. A ring has the same on both sides, and a farm's sides share none."""

    sources: Ints
    targets: Ints
    ring: bool

    @property
    def members(self) -> Ints:
        return self.sources if self.ring else np.concatenate([self.sources, self.targets])

    @property
    def pairs(self) -> int:
        size = len(self.sources)
        return size * (size - 1) // 2 if self.ring else size * len(self.targets)

    def joins(self, u: Ints, v: Ints, node_count: int) -> Flags:
        """Which edges link a source with a target, in either direction."""
        side = np.zeros(node_count, np.uint8)
        side[self.sources] = 1
        side[self.targets] = 1 if self.ring else 2
        inside: Flags = side[u] * side[v] == (1 if self.ring else 2)
        return inside

    def edges_in(self, links: Links) -> int:
        return int(np.count_nonzero(self.joins(links.u, links.v, links.node_count)))
