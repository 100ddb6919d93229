"""One window's reservoirs, as one graph."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from densewatch.arrays import Flags, Floats, Hashes, Ints, Octets
from densewatch.events.names import Names
from densewatch.sampling.grouping import sort_within
from densewatch.sampling.hashing import NO_CUTOFF
from densewatch.sampling.merge import Merge
from densewatch.sampling.pane import Pane, Sampling
from densewatch.sampling.tag_list import TagList
from densewatch.sampling.tag_table import TagTable

FORWARD = 1
BACKWARD = 2


class Window:
    """The k lowest-priority edges of each tag, as one graph in which tags share no node.

    Edges are sorted by tag and priority, and nodes by tag and hash. Tag t has the edges from
    `edge_bounds[t]` up to `edge_bounds[t + 1]`, and likewise its nodes. What only a search needs is
    worked out for the few tags that get one.
    """

    def __init__(self, panes: Sequence[Pane], first_pane: int, sampling: Sampling, table: TagTable) -> None:
        merge = self._merge = Merge(panes)
        lowest = self._lowest = merge.lowest(sampling.key(first_pane), sampling)
        self.tags, self.events, self.sampled = TagList(table, merge.tags), merge.events(), lowest.sampled
        self.exact = lowest.cutoffs == NO_CUTOFF
        self.share = np.where(self.exact, 1.0, lowest.cutoffs / 2.0**64)
        self.edge_tag = np.repeat(np.arange(len(self.tags)), self.sampled)
        self.edge_bounds = np.append(0, np.cumsum(self.sampled))
        self._edge_row = lowest.rows[lowest.starts[lowest.held]]
        self._number_nodes(np.stack([merge.src, merge.dst], axis=1).take(self._edge_row, axis=0))

        self.edges, self.nodes = self.sampled.copy(), np.diff(self.node_bounds)
        if len(thinned := np.flatnonzero(~self.exact)):
            nodes, edges = merge.estimates(thinned).T
            edges = np.minimum(np.maximum(edges, self.sampled[thinned] + 1), self.events[thinned])
            self.edges[thinned] = edges
            self.nodes[thinned] = np.maximum(np.minimum(nodes, 2 * edges), self.nodes[thinned])

    def _number_nodes(self, hashes: Hashes) -> None:
        order, distinct = sort_within(np.repeat(self.edge_tag, 2), hashes.reshape(-1))
        counted = np.cumsum(np.append(0, distinct))
        self.node_bounds, self.node_count = counted[2 * self.edge_bounds], int(counted[-1])
        self._ends = np.empty(len(order), np.int64)
        """Each edge's source and then its target, as its first row has them."""
        self._ends[order] = counted[1:] - 1
        src, dst = self._ends[0::2], self._ends[1::2]
        self.u, self.v = np.minimum(src, dst), np.maximum(src, dst)

    def count_nodes(self, marked: Flags) -> Ints:
        """How many nodes of each tag are marked."""
        counts: Ints = np.diff(np.searchsorted(np.flatnonzero(marked), self.node_bounds))
        return counts

    def edges_of(self, tag: int) -> slice:
        return slice(self.edge_bounds[tag], self.edge_bounds[tag + 1])

    def priorities(self, tag: int) -> Floats:
        return self._lowest.priority[self._edge_row[self.edges_of(tag)]] / 2.0**64

    def directions(self, tag: int) -> Octets:
        """For each of a tag's edges, FORWARD if u → v was seen, plus BACKWARD if v → u was."""
        merge, lowest = self._merge, self._lowest
        pairs = lowest.held[self.edges_of(tag)]
        starts = lowest.starts[pairs[0] : pairs[-1] + 2]
        rows = lowest.rows[starts[0] : starts[-1]]
        direction = np.where(merge.src[rows] < merge.dst[rows], np.uint8(FORWARD), np.uint8(BACKWARD))
        return np.bitwise_or.reduceat(direction, starts[:-1] - starts[0])

    @cached_property
    def _names(self) -> Names:
        return Names.from_block(b"".join([rows.names.data for rows in self._merge.rows]))

    def names(self, tag: int, nodes: Ints) -> list[str]:
        """`nodes` are counted from the tag's first."""
        edges = self.edges_of(tag)
        ends = self._ends[2 * edges.start : 2 * edges.stop] - self.node_bounds[tag]
        sighting = np.empty(ends.max(initial=0) + 1, np.int64)
        sighting[ends] = np.arange(len(ends))
        index = 2 * self._edge_row[edges][sighting[nodes] >> 1] + (sighting[nodes] & 1)
        return [name.decode(errors="replace") for name in self._names.take(index).each()]
