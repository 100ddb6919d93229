"""Where to look next: a rough piece of the densest part of what is left."""

import numpy as np

from densewatch.arrays import Flags, Ints
from densewatch.detection.links import Candidate, Links, renumber
from densewatch.detection.peeling import explained_by_degrees, peel, shave
from densewatch.detection.walk import around_best_node

# These bound the work on one window, whatever it holds.
_MOST_SEEDS = 256
_MOST_PASSED_OVER = 8
_PROGRESS = 0.1


class Seeds:
    """The 2-core of the search part, less the edges that earlier seeds and candidates took."""

    def __init__(self, whole: Links, core: Links, nodes: Ints, edges_per_node: float, min_size: int) -> None:
        """Node i of `core` is `nodes[i]` of `whole`. The last two describe the least group worth finding."""
        self._core, self._degree, self._ends = core, whole.degree[nodes], 2 * whole.edge_count
        # Past this, a group that the check could confirm has enough nodes with three links to seed it.
        self._fewest_links = 3 if edges_per_node > 1.35 else 2
        self._fewest_edges = max(edges_per_node * min_size / 2, 1)
        self._min_size = min_size
        self._u, self._v = core.u, core.v
        self._left = _MOST_SEEDS
        self._seed = np.zeros(0, np.int64)
        self._from_crowd = False
        self._crowd: Ints | None = None

    def next(self) -> tuple[Ints, Ints] | None:
        """Two node sets with many links between them: about equal in a ring, and the two sides of a farm."""
        for _ in range(_MOST_PASSED_OVER):
            self._u, self._v = shave(self._u, self._v, self._core.node_count, self._fewest_links)
            if len(self._u) < self._fewest_edges or not self._left:
                break
            self._left -= 1
            if seed := self._seed_in(*self._densest()):
                return seed
        return None

    def take(self, found: Candidate) -> None:
        """Remove the edges within the last seed's candidate. The nodes stay, since groups can share some."""
        gone = self._edges_within(found.members)
        self._remove(gone if gone.any() else self._edges_within(self._seed))

    def reject(self, found: Candidate | None) -> None:
        """Remove the last seed, which led to no group."""
        if self._crowd is not None:
            self._remove(self._edges_within(self._crowd))
            self._crowd = None
        elif self._from_crowd:
            # A busy crowd outweighs a small group inside it, so it stays until a look past it fails too.
            self._crowd = self._seed
            return
        in_seed = self._edges_within(self._seed)
        gone = in_seed if found is None else self._edges_within(found.members)
        elsewhere = np.count_nonzero(gone & in_seed) <= _PROGRESS * np.count_nonzero(in_seed)
        self._remove(gone | in_seed if elsewhere else gone)

    def _densest(self) -> tuple[Ints, Links]:
        nodes, u, v = renumber(self._u, self._v, self._core.node_count)
        degree = self._degree[nodes]
        u, v = peel(u, v, degree, self._ends, self._min_size, past_crowds=self._crowd is not None)
        dense, u, v = renumber(u, v, len(nodes))
        self._from_crowd = explained_by_degrees(degree[dense], len(u), self._ends) > 0.5
        return nodes[dense], Links(u, v, len(dense))

    def _seed_in(self, nodes: Ints, dense: Links) -> tuple[Ints, Ints] | None:
        """Pass over the knots of a few friends, until half of the dense set is gone."""
        half = dense.edge_count / 2
        for _ in range(_MOST_PASSED_OVER):
            near, far = around_best_node(dense, self._degree[nodes])
            self._seed = nodes[np.concatenate([near, far])]
            chosen = self._core.flags(self._seed)
            first, second = chosen[self._u], chosen[self._v]
            if np.count_nonzero(first | second) >= self._fewest_edges:
                return nodes[near], nodes[far]
            self._remove(first & second)
            left = ~(chosen[nodes[dense.u]] & chosen[nodes[dense.v]])
            if np.count_nonzero(left) <= half:
                break
            kept, u, v = renumber(dense.u[left], dense.v[left], len(nodes))
            nodes, dense = nodes[kept], Links(u, v, len(kept))
        return None

    def _edges_within(self, nodes: Ints) -> Flags:
        chosen = self._core.flags(nodes)
        return chosen[self._u] & chosen[self._v]

    def _remove(self, edges: Flags) -> None:
        self._u, self._v = self._u[~edges], self._v[~edges]
