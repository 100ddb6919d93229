"""`sublinear`: the decomposition on edges drawn by neighbour queries. Bhattacharya et al., §7."""

from collections.abc import Callable, Sequence
from math import ceil, log

import numpy as np

from densewatch.density.finding import Finding
from densewatch.density.plan import Plan
from densewatch.density.scaling import PARTS, solve_sample

_MIN_QUERIES = 2000
_NODE_BYTES, _EDGE_BYTES = 280, 120  # What CPython's lists and dictionaries take, as traced.


def query_graph(degrees: Sequence[int], neighbour: Callable[[int, int], int], plan: Plan) -> Finding:
    """Search an undirected graph by asking for `neighbour(node, i)`, about n log n times."""
    count, starts = len(degrees), np.cumsum([0, *degrees])
    slots = int(starts[-1])
    wanted = plan.samples or max(_MIN_QUERIES, ceil(count * log(count + 1) / (8 * plan.epsilon**2)))
    queries = min(wanted, slots)
    random = np.random.default_rng(plan.seed)
    chosen = np.sort(random.choice(slots, queries, replace=False, shuffle=False))
    u = np.searchsorted(starts, chosen, side="right") - 1
    v = np.fromiter(map(neighbour, u.tolist(), (chosen - starts[u]).tolist()), np.int64, queries)
    u, v = np.divmod(np.unique((np.minimum(u, v) << 32 | np.maximum(u, v))[u != v]), 1 << 32)
    # An edge is in the lists of both its ends, and is missed only if both places are.
    missed = (slots - queries) * (slots - queries - 1) / max(1, slots * (slots - 1))
    part = random.integers(PARTS, size=len(u))
    return solve_sample(u, v, part, 1 - missed, count, plan.solve)._replace(queries=queries)


class Sublinear:
    """Stores a stream as the paper's incidence lists."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._lists: list[list[int]] = []
        self._places: list[dict[int, int]] = []
        self._edge_count = 0

    @property
    def bytes(self) -> int:
        return _NODE_BYTES * len(self._lists) + _EDGE_BYTES * self._edge_count

    def update(self, u: int, v: int, sign: int) -> bool:
        while len(self._lists) <= max(u, v):
            self._lists.append([])
            self._places.append({})
        present = v in self._places[u]
        if present == (sign > 0):
            return present
        for node, other in ((u, v), (v, u)):
            neighbours, places = self._lists[node], self._places[node]
            if sign > 0:
                places[other] = len(neighbours)
                neighbours.append(other)
            else:
                place, last = places.pop(other), neighbours.pop()
                if last != other:
                    neighbours[place], places[last] = last, place
        self._edge_count += sign
        return True

    def find(self) -> Finding:
        return query_graph(list(map(len, self._lists)), lambda node, i: self._lists[node][i], self._plan)
