"""The panes of one partition's open windows, and what keeps their memory down."""

from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from itertools import chain

import numpy as np

from densewatch.arrays import Ints
from densewatch.sampling.hashing import NO_CUTOFF
from densewatch.sampling.pane import Pane, Sampling
from densewatch.sampling.rows import Rows
from densewatch.sampling.window import Merge

# Shedding goes this far below a limit, so that it is not needed again for every new tag.
_HEADROOM = 0.9


class Panes:
    def __init__(self, sampling: Sampling) -> None:
        self.sampling = sampling
        self.by_index: dict[int, Pane] = {}
        self._tags_at_most = 0

    def add(self, index: int, tags: list[str], rows: Rows, offsets: Ints | None) -> None:
        """`rows.tag` counts in `tags`, of which only some may be in use."""
        pane = self.pane(index)
        known = len(pane.tags)
        used = np.flatnonzero(np.bincount(rows.tag, minlength=len(tags)))
        positions = np.zeros(len(tags), np.int64)
        positions[used] = pane.enrol(tags if len(used) == len(tags) else [tags[t] for t in used.tolist()])
        pane.add(replace(rows, tag=positions[rows.tag]), offsets)
        self._tags_at_most += len(pane.tags) - known

    def pane(self, index: int) -> Pane:
        if index not in self.by_index:
            self.by_index[index] = Pane(index, self.sampling)
        return self.by_index[index]

    def between(self, first: int, stop: int) -> list[Pane]:
        return [pane for index, pane in sorted(self.by_index.items()) if first <= index < stop]

    def retire(self, end: int) -> None:
        """The window that ends here has closed: forget what no later window can use."""
        self.by_index.pop(end - self.sampling.panes_per_window, None)
        self._tighten(end)

    def _tighten(self, end: int) -> None:
        """An open window that holds a pane holds all later ones up to `end`, so their cutoffs bind it.

        The number of later panes that is looked at follows the ruler sequence (1, 2, 1, 4, ...), which costs
        an edge about log(τ/λ) looks and leaves a busy tag about k·log(τ/λ) edges instead of k·τ/λ.
        """
        first = end - max(end & -end, 1)
        older = self.between(end - self.sampling.panes_per_window + 1, first)
        recent = self.between(first, end)
        if not older or sum(int(pane.events.max(initial=0)) for pane in recent) <= self.sampling.size:
            return
        merge = Merge(recent)
        tightened = set()
        for key in range(older[0].keys[0], older[-1].keys[-1] + 1):
            cutoffs = merge.lowest(key, self.sampling)[0]
            full = np.flatnonzero(cutoffs < NO_CUTOFF)
            tags = [merge.tags[tag] for tag in full.tolist()]
            tightened |= {pane for pane in older if key in pane.keys and pane.bind(key, tags, cutoffs[full])}
        for pane in tightened:
            pane.evict()

    @property
    def nbytes(self) -> int:
        return sum(pane.nbytes for pane in self.by_index.values())

    def count_tags(self) -> int:
        self._tags_at_most = len(set(chain.from_iterable(pane.tags for pane in self.by_index.values())))
        return self._tags_at_most

    def shed(self, max_tags: int, max_bytes: int, spared: Collection[str]) -> int:
        """If a limit is passed, forget the least active tags, `spared` last. Returns how many."""
        too_large = self.nbytes > max_bytes
        if not too_large and (self._tags_at_most <= max_tags or self.count_tags() <= max_tags):
            return 0
        if too_large:
            for pane in self.by_index.values():
                pane.compact()
        events: Counter[str] = Counter()
        cost: Counter[str] = Counter()
        for pane in self.by_index.values():
            events.update(dict(zip(pane.tags, pane.events.tolist(), strict=True)))
            cost.update(dict(zip(pane.tags, pane.bytes_by_tag().tolist(), strict=True)))
        busiest = sorted(events, key=lambda tag: (tag not in spared, -events[tag], tag))
        fit = np.searchsorted(np.cumsum([cost[tag] for tag in busiest]), max_bytes * _HEADROOM, "right")
        crowd = len(busiest) if len(busiest) <= max_tags else max(int(max_tags * _HEADROOM), 1)
        doomed = set(busiest[min(int(fit), crowd) :])
        panes = (pane.without(doomed) for pane in self.by_index.values())
        self.by_index = {pane.index: pane for pane in panes if pane.tags}
        self._tags_at_most = len(busiest) - len(doomed)
        return len(doomed)
