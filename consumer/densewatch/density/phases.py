"""`dynamic-sketch`: the dynamic method on a sample that the sketch refills. Bhattacharya et al., §5.

In a sparse phase (§5.4) the sample is the whole graph. In a dense one (§5.5) it is the edges below a cutoff,
which falls when the sample outgrows its room, and rises when deletions thin it. As in Figure 2, the two
limits lie apart, so many updates pay for each change.
"""

from collections import defaultdict

import numpy as np

from densewatch.arrays import Ints
from densewatch.density.finding import Finding
from densewatch.density.ladder import Ladder, Witness
from densewatch.density.names import Names
from densewatch.density.scaling import PARTS, or_whole_graph, scaled, scaled_ceiling, vouched
from densewatch.density.sketch import ALL, Sample, Sketch
from densewatch.density.table import Edges

_SAMPLED_BYTES = 110


class Phases:
    def __init__(self, samples: int, names: Names, epsilon: float) -> None:
        step = samples // 8 + 1
        self._fewest, self._refill, self._most = samples, samples + step, samples + 2 * step
        self._names = names
        self._sketch = Sketch(self._refill, names)
        self.cutoff = ALL
        self.counts: dict[int, int] = {}
        """Insertions minus deletions, for each sampled edge."""
        # Tighter than the promised 4 + ε, which leaves room for the error of sampling.
        self.ladder = Ladder(3 + epsilon, directed=False)
        self._unseen: defaultdict[int, set[int]] = defaultdict(set)
        """In a dense phase, the part of the sample that is kept from the ladder, to check its witness."""
        self._checked_witness: Witness | None = None
        self._checked = 0
        self._repeats = False

    @property
    def bytes(self) -> int:
        return self._sketch.bytes + self.ladder.bytes + _SAMPLED_BYTES * len(self.counts)

    def update(self, u: int, v: int, sign: int) -> bool:
        if u > v:
            u, v = v, u
        priority = self._names.priority(u, v)
        if priority >= self.cutoff:
            self._sketch.update(u, v, sign)
            return True
        key = u << 32 | v
        before = self.counts.get(key, 0)
        if before + sign < 0:
            return False
        self._sketch.update(u, v, sign)
        self._repeats |= before > 1 and sign < 0
        if before + sign:
            self.counts[key] = before + sign
        else:
            del self.counts[key]
        if before == 0 or before + sign == 0:
            self._place(u, v, sign, unseen=self.cutoff < ALL and priority % PARTS == 0)
            if len(self.counts) > self._most:
                self._hold(self._sample().thinned(self._refill, self._names))
            elif len(self.counts) < self._fewest and self.cutoff < ALL:
                self._hold(self._sketch.recover())
        return True

    def find(self) -> Finding:
        witness, rate = self.ladder.witness, self.cutoff / ALL
        nodes = witness.sides[0]
        if self.cutoff == ALL:
            return Finding(witness.density, nodes, self.ladder.ceiling, repeats=self._repeats)
        if witness is not self._checked_witness:
            self._checked = sum(len(self._unseen[node] & nodes) for node in nodes if node in self._unseen)
            self._checked_witness = witness
        cap = vouched(witness.edges, self._checked, len(nodes), rate)
        density = scaled(witness.edges + self._checked, len(nodes), rate, cap)
        ceiling = scaled_ceiling(self.ladder.ceiling, rate * (PARTS - 1) / PARTS)
        finding = Finding(density, nodes, ceiling, rate, repeats=self._repeats)
        return or_whole_graph(finding, len(self.counts), len(self._names))

    def _place(self, u: int, v: int, sign: int, unseen: bool) -> None:
        if not unseen:
            self.ladder.update(u, v, sign)
            return
        self._unseen[u] ^= {v}
        if not self._unseen[u]:
            del self._unseen[u]
        witness = self._checked_witness
        if witness and u in witness.sides[0] and v in witness.sides[0]:
            self._checked += sign

    def _sample(self) -> Sample:
        u, v = np.divmod(np.fromiter(self.counts, np.int64), 1 << 32)
        return Sample(Edges(u, v, np.fromiter(self.counts.values(), np.int64)), self.cutoff)

    def _hold(self, sample: Sample) -> None:
        """Change to another sample, moving only the edges that leave, join or change their part."""
        old, new = self._roles(self._sample()), self._roles(sample)
        for sign, roles in ((-1, np.setdiff1d(old, new, True)), (1, np.setdiff1d(new, old, True))):
            for role in roles.tolist():
                self._place(role >> 33, role >> 1 & 0xFFFFFFFF, sign, unseen=bool(role & 1))
        self.counts = dict(zip((new >> 1).tolist(), sample.edges.counts.tolist(), strict=True))
        self.cutoff = sample.cutoff

    def _roles(self, sample: Sample) -> Ints:
        """Each edge's key, followed by a bit that says whether it is kept from the ladder."""
        u, v, _ = sample.edges
        unseen = (self._names.priorities(u, v) % PARTS == 0) & (sample.cutoff < ALL)
        roles: Ints = np.minimum(u, v) << 33 | np.maximum(u, v) << 1 | unseen
        return roles
