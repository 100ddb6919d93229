"""A dense set after every update, from decompositions at rising thresholds: Bhattacharya et al., §4 and §6.

The paper updates every decomposition and reads a value off the highest with a top level. Here one rung is
kept clean, which puts a ceiling on every density, and the answer is a real set (the witness) within the
factor of that ceiling. Other rungs note what they missed, and catch up only if they are needed again.
"""

from dataclasses import dataclass, field
from itertools import chain
from math import ceil

import numpy as np

from densewatch.density.levels import Levels, density_of

# Nodes that climb past this level are taken as a sign that the rung is too low.
_LEVELS = 12
# Copying a set costs its size, so the witness is only replaced for a gain, and few updates look for one.
_WORTHWHILE_GAIN = 1.02
_EDGES_PER_LOOK, _MAX_LOOK_INTERVAL = 500, 32
_MISSED_BYTES = 100


@dataclass
class Witness:
    sides: list[frozenset[int]]
    """The nodes; for a directed graph, the sources and then the targets."""
    edges: int

    @property
    def density(self) -> float:
        return density_of(self.edges, [len(self.sides[0]), len(self.sides[-1])])


@dataclass
class Rung:
    decompositions: list[Levels]
    missed: dict[tuple[int, int], int] = field(default_factory=dict)


class Ladder:
    """Keeps `witness.density` ≥ `ceiling` / factor. The factor must be above 3, or 8 for a directed graph.

    An edge is (u, v) with u < v; in a directed graph, (an even source, an odd target).
    """

    def __init__(self, factor: float, directed: bool) -> None:
        self._factor, self._directed = factor, directed
        self._rungs: dict[int, Rung] = {}
        self._until_look = 0
        self.witness = Witness([frozenset()] * (1 + directed), 0)
        self.active: list[Levels] = []
        self._move_to(0)

    @property
    def bytes(self) -> int:
        rungs = (self.active, *(rung.decompositions for rung in self._rungs.values()))
        missed = sum(len(rung.missed) for rung in self._rungs.values())
        return sum(levels.bytes for rung in rungs for levels in rung) + _MISSED_BYTES * missed

    def has(self, u: int, v: int) -> bool:
        return self.active[0].has(u, v)

    def update(self, u: int, v: int, sign: int) -> None:
        """Insert an absent edge (+1), or delete a present one (-1)."""
        _apply(self.active, u, v, sign)
        if u in self.witness.sides[0] and v in self.witness.sides[-1]:
            self.witness.edges += sign
        for step, rung in list(self._rungs.items()):
            if not rung.missed.pop((u, v), 0):
                rung.missed[u, v] = sign
                # By now, building it again costs no more than the updates that it was spared.
                if 2 * len(rung.missed) > rung.decompositions[0].edge_count:
                    del self._rungs[step]
        self._until_look -= 1
        self._settle()

    def _settle(self) -> None:
        """Ends, since the witness only improves: a rung that was climbed to is not left downwards."""
        limit = _LEVELS
        while True:
            if not all(levels.recover(limit) for levels in self.active):
                # Nodes only climb without end in a core, and a core is dense enough for the next rung.
                self._look(gain=1)
                if self._factor * self.witness.density >= self._plan(self._step + 1)[1]:
                    self._move_to(self._step + 1)
                    limit = _LEVELS
                else:
                    limit *= 2
            elif self._factor * self.witness.density >= self.ceiling:
                if self._until_look <= 0:
                    self._look(gain=_WORTHWHILE_GAIN)
                return
            else:
                self._look(gain=1)
                if self._step == 0:  # Any edge is dense enough for the lowest rung.
                    return
                if self._factor * self.witness.density < self.ceiling:
                    self._move_to(self._step - 1)

    def _look(self, gain: float) -> None:
        for levels in self.active:
            density, edges, level = levels.densest()
            if density > gain * self.witness.density:
                self.witness = Witness(levels.nodes_from(level), edges)
        self._until_look = min(self.active[0].edge_count // _EDGES_PER_LOOK, _MAX_LOOK_INTERVAL)

    def _plan(self, step: int) -> tuple[list[tuple[int, ...]], float]:
        """A rung's thresholds, and the density that nothing exceeds while all its nodes are clean."""
        if self._directed:
            # By Lemma 6.4, a pair of density ρ has least degrees x and y with xy ≥ ρ²/4. It would never stop
            # climbing in one of these if xy ≥ 4^(k+1). So a diagonal of the paper's square grid is enough.
            k = step + 1
            return [(4**i, 4 ** (k - i)) for i in range(k + 1)], 4 * 2**k
        rise = 2
        for _ in range(step):
            rise = ceil(1.5 * rise)
        return [(rise,)], rise - 1

    def _move_to(self, step: int) -> None:
        thresholds, self.ceiling = self._plan(step)
        rung = self._rungs.pop(step, None)
        if rung is None:
            edges = self.active[0].edges() if self.active else ()
            u, v = np.fromiter(chain.from_iterable(edges), np.int64).reshape(-1, 2).T
            rung = Rung([Levels(rise, u, v) for rise in thresholds])
        for (x, y), sign in rung.missed.items():
            _apply(rung.decompositions, x, y, sign)
        if self.active:
            self._rungs[self._step] = Rung(self.active)
        self.active = rung.decompositions
        self._step: int = step


def _apply(decompositions: list[Levels], u: int, v: int, sign: int) -> None:
    for levels in decompositions:
        if sign > 0:
            levels.insert(u, v)
        else:
            levels.delete(u, v)
