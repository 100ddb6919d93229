"""What every method is asked, and what it answers, in node numbers."""

from collections.abc import Collection
from typing import NamedTuple, Protocol


class Finding(NamedTuple):
    density: float
    nodes: Collection[int]
    """For a directed graph, the sources."""
    ceiling: float
    """The optimum is at most this."""
    rate: float = 1.0
    """The share of the edges that the answer rests on."""
    targets: Collection[int] | None = None
    queries: int | None = None
    repeats: bool = False
    """A sketch saw an edge that was inserted more than once."""


class Method(Protocol):
    @property
    def bytes(self) -> int: ...

    def update(self, u: int, v: int, sign: int) -> bool:
        """Insert (+1) or delete (-1) an edge. False, with nothing changed, if it is seen to be absent."""

    def find(self) -> Finding: ...
