"""`sketch` (McGregor et al., §3.2) and `one-pass` (Bhattacharya et al., §3): solve a recovered sample."""

from collections.abc import Callable

import numpy as np

from densewatch.arrays import Ints
from densewatch.density.decomposition import Subgraph
from densewatch.density.finding import Finding
from densewatch.density.names import Names
from densewatch.density.scaling import PARTS, solve_sample
from densewatch.density.sketch import ALL, Sketch


class Sketched:
    def __init__(self, samples: int, names: Names, solve: Callable[[Ints, Ints], Subgraph]) -> None:
        self.sketch = Sketch(samples, names)
        self._names, self._solve = names, solve

    @property
    def bytes(self) -> int:
        return self.sketch.bytes

    def update(self, u: int, v: int, sign: int) -> bool:
        self.sketch.update(u, v, sign)
        return True

    def find(self) -> Finding:
        sample = self.sketch.recover()
        u, v, counts = sample.edges
        part = (self._names.priorities(u, v) % PARTS).astype(np.int64)
        finding = solve_sample(u, v, part, sample.cutoff / ALL, len(self._names), self._solve)
        return finding._replace(repeats=bool((counts > 1).any()))
