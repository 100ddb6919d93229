"""Merges the reservoirs of several panes, for all tags at once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from densewatch.arrays import Hashes, Ints, ranges
from densewatch.sampling import sketch
from densewatch.sampling.grouping import bounds, sort_within
from densewatch.sampling.hashing import NO_CUTOFF, pair_hashes, priorities
from densewatch.sampling.pane import Pane, Sampling


class Lowest(NamedTuple):
    """Each tag's k lowest priorities under one key."""

    cutoffs: Hashes
    """By tag."""
    sampled: Ints
    """By tag, how many pairs are below its cutoff."""
    priority: Hashes
    """By row."""
    rows: Ints
    """Sorted by tag and priority. A pair has several if it came in several panes or directions."""
    starts: Ints
    """Where each pair's rows start in `rows`, and where the last one's end."""
    held: Ints
    """The pairs that are below their cutoffs."""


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

    def lowest(self, key: int, sampling: Sampling) -> Lowest:
        cutoffs = np.full(len(self.tags), NO_CUTOFF)
        for pane, number in zip(self.panes, self.numbers, strict=True):
            if key in pane.keys:
                cutoffs[number] = np.minimum(cutoffs[number], pane.cutoffs[:, pane.keys.index(key)])
        priority = priorities(self.pairs, key, sampling.seed)
        rows = np.flatnonzero(priority < cutoffs[self.tag])
        tag = self.tag[rows]
        order, distinct = sort_within(tag, priority[rows])
        rows, starts = rows[order], np.flatnonzero(np.append(distinct, True))
        first = np.searchsorted(starts, bounds(tag, len(cutoffs)))
        counts = np.diff(first)
        full = np.flatnonzero(counts > sampling.size)
        cutoffs[full] = priority[rows[starts[first[full] + sampling.size]]]
        sampled = np.minimum(counts, sampling.size)
        return Lowest(cutoffs, sampled, priority, rows, starts, ranges(first[:-1], sampled))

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
