"""Where to look next: a rough piece of the densest part of what is left."""

import numpy as np

from densewatch.arrays import Flags, Ints
from densewatch.detection.links import Candidate, Links, renumber
from densewatch.detection.peeling import explained_by_degrees, peel, shave
from densewatch.detection.walk import around_best_node

# These bound the work on one window, whatever it holds.
_MOST_SEEDS = 256
_MOST_PASSED_OVER = 16
_PROGRESS = 0.1


class Seeds:
    """The 2-core of the search part, less the edges that earlier seeds and candidates took."""

    def __init__(self, whole: Links, core: Links, nodes: Ints, edges_per_node: float, min_size: int) -> None:
        """Node i of `core` is `nodes[i]` of `whole`. The last two describe the least group worth finding."""
        self._core, self._degree, self._ends = core, whole.degree[nodes], 2 * whole.edge_count
        # A graph with more than two edges a node has a 3-core, and a random one has it from 1.7 on.
        self._fewest_links = 3 if edges_per_node > 1.7 else 2
        self._fewest_edges = max(edges_per_node * min_size / 2, 1)
        self._u, self._v = core.u, core.v
        self._left = _MOST_SEEDS
        self._seed = np.zeros(0, np.int64)
        self._from_crowd = self._past_crowds = False

    def next(self) -> tuple[Ints, Ints] | None:
        """Two node sets with many links between them: about equal in a ring, and the two sides of a farm."""
        for _ in range(_MOST_PASSED_OVER):
            self._u, self._v = shave(self._u, self._v, self._core.node_count, self._fewest_links)
            if len(self._u) < self._fewest_edges or not self._left:
                break
            self._left -= 1
            near, far = self._densest()
            self._seed = np.concatenate([near, far])
            chosen = self._core.flags(self._seed)
            if np.count_nonzero(chosen[self._u] | chosen[self._v]) >= self._fewest_edges:
                return near, far
            self.take(None)
        return None

    def take(self, found: Candidate | None) -> None:
        """Remove the edges within the last seed's candidate, or within the seed if that is somewhere else.

        The nodes stay, since groups can share some.
        """
        in_seed = self._edges_within(self._seed)
        gone = in_seed if found is None else self._edges_within(found.members)
        if np.count_nonzero(gone & in_seed) <= _PROGRESS * np.count_nonzero(in_seed):
            gone |= in_seed
        self._u, self._v = self._u[~gone], self._v[~gone]

    def reject(self, found: Candidate | None) -> None:
        """Like `take`, but a crowd in which everyone has many links stays, since a group may be inside it."""
        if self._from_crowd and not self._past_crowds:
            self._past_crowds = True
        else:
            self.take(found)

    def _densest(self) -> tuple[Ints, Ints]:
        nodes, u, v = renumber(self._u, self._v, self._core.node_count)
        degree = self._degree[nodes]
        dense, u, v = renumber(*peel(u, v, degree, self._ends, past_crowds=self._past_crowds), len(nodes))
        self._from_crowd = explained_by_degrees(degree[dense], len(u), self._ends) > 0.5
        near, far = around_best_node(Links(u, v, len(dense)), degree[dense])
        return nodes[dense[near]], nodes[dense[far]]

    def _edges_within(self, nodes: Ints) -> Flags:
        chosen = self._core.flags(nodes)
        return chosen[self._u] & chosen[self._v]
