"""The methods that hold the graph and read all of it: `exact`, `dynamic` (§4) and `directed` (§6)."""

import sys

import numpy as np

from densewatch.density.exact import densest_subgraph
from densewatch.density.finding import Finding
from densewatch.density.ladder import Ladder

_KEY_BYTES = 32


class Exact:
    def __init__(self) -> None:
        self._edges: set[int] = set()

    @property
    def bytes(self) -> int:
        return sys.getsizeof(self._edges) + _KEY_BYTES * len(self._edges)

    def update(self, u: int, v: int, sign: int) -> bool:
        key = u << 32 | v if u < v else v << 32 | u
        if sign > 0:
            self._edges.add(key)
        elif key in self._edges:
            self._edges.remove(key)
        else:
            return False
        return True

    def find(self) -> Finding:
        found = densest_subgraph(*np.divmod(np.fromiter(self._edges, np.int64, len(self._edges)), 1 << 32))
        return Finding(found.density, found.nodes.tolist(), found.ceiling)


class Dynamic:
    def __init__(self, factor: float, directed: bool) -> None:
        self.ladder = Ladder(factor, directed)
        self._directed = directed

    @property
    def bytes(self) -> int:
        return self.ladder.bytes

    def update(self, u: int, v: int, sign: int) -> bool:
        if self._directed:
            u, v = 2 * u, 2 * v + 1  # Definition 6.3: a node has a copy as a source and one as a target.
        elif u > v:
            u, v = v, u
        present = self.ladder.has(u, v)
        if present != (sign > 0):
            self.ladder.update(u, v, sign)
        return present or sign > 0

    def find(self) -> Finding:
        witness = self.ladder.witness
        targets = witness.sides[1] if self._directed else None
        return Finding(witness.density, witness.sides[0], self.ladder.ceiling, targets=targets)
