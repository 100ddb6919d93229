"""Merges panes into one window's reservoirs, for all tags at once."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from densewatch.arrays import Hashes, Ints
from densewatch.events.names import NAME_END
from densewatch.sampling import sketch
from densewatch.sampling.grouping import bounds, lower_cutoffs, sort_within
from densewatch.sampling.hashing import NO_CUTOFF, pair_hashes, priorities
from densewatch.sampling.pane import Pane, Sampling
from densewatch.sampling.tag_table import TagTable

FORWARD = 1
BACKWARD = 2


class Merge:
    """The rows of several panes, with tags numbered across them."""

    def __init__(self, panes: Sequence[Pane]) -> None:
        self.panes = panes
        present = np.zeros(max((pane.tags.max(initial=0) for pane in panes), default=0) + 1, bool)
        for pane in panes:
            present[pane.tags] = True
        self.tags = np.flatnonzero(present)
        """Their numbers in the partition's table."""
        number = np.cumsum(present) - 1
        self.numbers = [number[pane.tags] for pane in panes]
        """For each pane, where its tags stand in `tags`."""
        self.rows = [pane.rows for pane in panes]
        nothing = np.zeros(0, np.uint64)
        self.src = np.concatenate([nothing, *(rows.src for rows in self.rows)])
        self.dst = np.concatenate([nothing, *(rows.dst for rows in self.rows)])
        tags_of_rows = (number[rows.tag] for number, rows in zip(self.numbers, self.rows, strict=True))
        self.tag = np.concatenate([nothing.view(np.int64), *tags_of_rows])
        self.pairs = pair_hashes(self.src, self.dst)

    def events(self) -> Ints:
        events = np.zeros(len(self.tags), np.int64)
        for pane, number in zip(self.panes, self.numbers, strict=True):
            events[number] += pane.events
        return events

    def lowest(self, key: int, sampling: Sampling) -> tuple[Hashes, Ints, Hashes, Ints]:
        """Cutoffs by tag; the rows below them, by tag and priority; their priorities; where pairs start."""
        cutoffs = np.full(len(self.tags), NO_CUTOFF)
        for pane, number in zip(self.panes, self.numbers, strict=True):
            if key in pane.keys:
                cutoffs[number] = np.minimum(cutoffs[number], pane.cutoffs[:, pane.keys.index(key)])
        priority = priorities(self.pairs, key, sampling.seed)
        rows = np.flatnonzero(priority < cutoffs[self.tag])
        order, distinct = sort_within(self.tag[rows], priority[rows])
        rows = rows[order]
        tag, priority = self.tag[rows], priority[rows]
        lower_cutoffs(cutoffs, tag[distinct], priority[distinct], sampling.size)
        held = priority < cutoffs[tag]
        return cutoffs, rows[held], priority[held], np.flatnonzero(distinct[held])

    def estimates(self, chosen: Ints) -> Ints:
        """Distinct nodes and edges of the chosen tags, from what was dropped and what is held."""
        row = np.full(len(self.tags), -1)
        row[chosen] = np.arange(len(chosen))
        sketches = sketch.empty_sketches(len(chosen))
        for pane, number in zip(self.panes, self.numbers, strict=True):
            both = np.flatnonzero((pane.sketch_row >= 0) & (row[number] >= 0))
            into = row[number[both]]
            sketches[into] = np.maximum(sketches[into], pane.sketches[pane.sketch_row[both]])
        held = np.flatnonzero(row[self.tag] >= 0)
        sketch.add_edges(sketches, row[self.tag[held]], self.src[held], self.dst[held], self.pairs[held])
        return np.array([sketch.estimate(registers) for registers in sketches], np.int64)


class Window:
    """The k lowest-priority edges of each tag, as one graph in which tags share no node.

    Edges are sorted by tag and priority, and nodes by tag and hash. Tag t has the edges from
    `edge_bounds[t]` up to `edge_bounds[t + 1]`, and likewise its nodes.
    """

    def __init__(self, panes: Sequence[Pane], first_pane: int, sampling: Sampling, table: TagTable) -> None:
        merge = Merge(panes)
        self.tags, self.events, self._rows = table.names(merge.tags), merge.events(), merge.rows
        cutoffs, rows, priority, starts = merge.lowest(sampling.key(first_pane), sampling)
        self.exact = cutoffs == NO_CUTOFF
        self.share = np.where(self.exact, 1.0, cutoffs / 2.0**64)
        self.priority = priority[starts] / 2.0**64
        direction = np.where(merge.src[rows] < merge.dst[rows], np.uint8(FORWARD), np.uint8(BACKWARD))
        self.directions = np.bitwise_or.reduceat(direction, starts)
        rows = rows[starts]
        self.edge_tag = merge.tag[rows]
        self.edge_bounds = bounds(self.edge_tag, len(self.tags))
        self._number_nodes(merge, rows)

        self.sampled = np.diff(self.edge_bounds)
        self.edges, self.nodes = self.sampled.copy(), np.diff(self.node_bounds)
        if len(thinned := np.flatnonzero(~self.exact)):
            nodes, edges = merge.estimates(thinned).T
            edges = np.minimum(np.maximum(edges, self.sampled[thinned] + 1), self.events[thinned])
            self.edges[thinned] = edges
            self.nodes[thinned] = np.maximum(np.minimum(nodes, 2 * edges), self.nodes[thinned])

    def _number_nodes(self, merge: Merge, rows: Ints) -> None:
        ends = np.stack([merge.src[rows], merge.dst[rows]], axis=1).reshape(-1)
        order, distinct = sort_within(np.repeat(self.edge_tag, 2), ends)
        node = np.empty(len(ends), np.int64)
        node[order] = np.cumsum(distinct) - 1
        self.u, self.v = np.minimum(node[0::2], node[1::2]), np.maximum(node[0::2], node[1::2])
        sighting = order[distinct]
        self.node_tag = self.edge_tag[sighting >> 1]
        self.node_bounds = bounds(self.node_tag, len(self.tags))
        self._name_index = 2 * rows[sighting >> 1] + (sighting & 1)

    @cached_property
    def _names(self) -> tuple[bytes, Ints]:
        block = b"".join([NAME_END, *(rows.names.data for rows in self._rows)])
        return block, np.flatnonzero(np.frombuffer(block, np.uint8) == NAME_END[0])

    def names(self, nodes: Ints) -> list[str]:
        block, marks = self._names
        index = self._name_index[nodes]
        spans = zip((marks[index] + 1).tolist(), marks[index + 1].tolist(), strict=True)
        return [block[start:stop].decode(errors="replace") for start, stop in spans]
