"""Many names in one block of bytes, which costs no Python object per name."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from densewatch.arrays import Ints, ranges

NAME_END = b"\xff"
"""Follows each name. UTF-8 never uses this byte."""


@dataclass(frozen=True)
class Names:
    block: bytes
    ends: Ints
    """Where each name's NAME_END is."""

    @classmethod
    def of(cls, names: list[str]) -> "Names":
        block = "\0".join([*names, ""]).encode().replace(b"\0", NAME_END)
        packed = cls.from_block(block)
        if len(packed) != len(names):  # A name holds a NUL of its own.
            return cls.joined(list(map(str.encode, names)))
        return packed

    @classmethod
    def joined(cls, names: Sequence[bytes]) -> "Names":
        return cls.from_block(NAME_END.join(names) + NAME_END if names else b"")

    @classmethod
    def from_block(cls, block: bytes) -> "Names":
        return cls(block, np.flatnonzero(np.frombuffer(block, np.uint8) == NAME_END[0]))

    def __len__(self) -> int:
        return len(self.ends)

    def __add__(self, other: "Names") -> "Names":
        return Names(self.block + other.block, np.concatenate([self.ends, other.ends + len(self.block)]))

    @property
    def starts(self) -> Ints:
        return np.concatenate(([0], self.ends + 1))[:-1]

    def each(self) -> list[bytes]:
        return self.block.split(NAME_END)[:-1]

    def texts(self) -> list[str]:
        if b"\0" in self.block:
            return list(map(bytes.decode, self.each()))
        return self.block.replace(NAME_END, b"\0").decode().split("\0")[:-1]

    def take(self, chosen: Ints) -> "Names":
        starts = np.where(chosen > 0, self.ends[chosen - 1] + 1, 0)
        sizes = self.ends[chosen] + 1 - starts
        block = np.frombuffer(self.block, np.uint8)[ranges(starts, sizes)].tobytes()
        return Names(block, np.cumsum(sizes) - 1)
