"""The edges that a pane holds, as columns, with their names in one block of bytes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from densewatch.arrays import Flags, Hashes, Ints, Octets
from densewatch.events.names import Names
from densewatch.sampling.xxh3 import node_hashes

ROW_BYTES = 32
"""What a row takes, names aside."""


@dataclass(frozen=True)
class Rows:
    """One row per directed edge. Rows never change, and selections keep their order."""

    tag: Ints
    src: Hashes
    dst: Hashes
    names: Octets
    """Each row's source and then its target."""
    name_bytes: Ints
    """How much of `names` each row takes."""

    @classmethod
    def from_names(cls, tag: Ints, names: Names, seed: int) -> "Rows":
        hashes = node_hashes(names, seed)
        return cls.from_hashes(tag, hashes[0::2].copy(), hashes[1::2].copy(), names)

    @classmethod
    def from_hashes(cls, tag: Ints, src: Hashes, dst: Hashes, names: Names) -> "Rows":
        return cls(tag, src, dst, np.frombuffer(names.block, np.uint8), np.diff(names.ends[1::2], prepend=-1))

    @classmethod
    def concatenate(cls, parts: Sequence["Rows"]) -> "Rows":
        if len(parts) == 1:
            return parts[0]
        parts = parts or [cls.from_names(np.zeros(0, np.int64), Names.of([]), 0)]
        return cls(
            np.concatenate([part.tag for part in parts]),
            np.concatenate([part.src for part in parts]),
            np.concatenate([part.dst for part in parts]),
            np.concatenate([part.names for part in parts]),
            np.concatenate([part.name_bytes for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.tag)

    @property
    def nbytes(self) -> int:
        return ROW_BYTES * len(self) + len(self.names)

    def where(self, keep: Flags) -> "Rows":
        if keep.all():
            return self
        rows = np.flatnonzero(keep)
        names = self.names[np.repeat(keep, self.name_bytes)]
        return Rows(self.tag[rows], self.src[rows], self.dst[rows], names, self.name_bytes[rows])

    def within(self, span: slice) -> "Rows":
        """A copy, so that a small part does not keep the whole alive."""
        name_bytes = self.name_bytes[span]
        if len(name_bytes) == len(self):
            return self
        start = self.name_bytes[: span.start].sum()
        names = self.names[start : start + name_bytes.sum()]
        tag, src, dst = self.tag[span].copy(), self.src[span].copy(), self.dst[span].copy()
        return Rows(tag, src, dst, names.copy(), name_bytes.copy())
