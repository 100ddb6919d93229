"""The edges that a pane holds, as columns, with their names in one block of bytes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from densewatch.arrays import Flags, Hashes, Ints, Octets
from densewatch.sampling.hashing import node_hashes

NAME_END = b"\xff"
"""Follows each name. UTF-8 never uses this byte."""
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
    def from_names(cls, tag: Ints, src: list[str], dst: list[str], seed: int) -> "Rows":
        encoded = [b""] * (2 * len(src) + 1)
        encoded[0:-1:2], encoded[1::2] = map(str.encode, src), map(str.encode, dst)
        hashes = node_hashes(encoded, seed)[:-1]
        return cls.from_block(tag, hashes[0::2].copy(), hashes[1::2].copy(), NAME_END.join(encoded))

    @classmethod
    def from_block(cls, tag: Ints, src: Hashes, dst: Hashes, block: bytes) -> "Rows":
        names = np.frombuffer(block, np.uint8)
        return cls(tag, src, dst, names, np.diff(np.flatnonzero(names == NAME_END[0])[1::2], prepend=-1))

    @classmethod
    def concatenate(cls, parts: Sequence["Rows"]) -> "Rows":
        if len(parts) == 1:
            return parts[0]
        parts = parts or [cls.from_names(np.zeros(0, np.int64), [], [], 0)]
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
        rows = np.flatnonzero(keep)
        if len(rows) == len(self):
            return self
        names = self.names[np.repeat(keep, self.name_bytes)]
        return Rows(self.tag[rows], self.src[rows], self.dst[rows], names, self.name_bytes[rows])

    def split(self, edges: list[int]) -> Iterator["Rows"]:
        """The rows between each two edges, copied so that a small part does not keep the whole alive."""
        if edges == [0, len(self)]:
            yield self
            return
        marks = np.concatenate(([0], np.cumsum(self.name_bytes)))
        for start, stop in pairwise(edges):
            tag, src, dst, sizes = (
                c[start:stop].copy() for c in (self.tag, self.src, self.dst, self.name_bytes)
            )
            yield Rows(tag, src, dst, self.names[marks[start] : marks[stop]].copy(), sizes)
