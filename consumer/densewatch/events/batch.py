"""Edges as columns: what every reader hands to the engine."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from densewatch.arrays import Ints
from densewatch.events.names import Names

# Why a record can be rejected. These are label values and header values, so they never change.
REASONS = (
    "empty",
    "too_large",
    "too_deep",
    "schema_registry",
    "not_json",
    "bad_field",
    "bad_tag",
    "bad_name",
    "too_many_targets",
    "bad_time",
    "future",
)
PACKED_ROWS = 32_768
"""The most rows to pack at once. Packing repeats a source for each target, so a record can grow large."""


class Rejection(NamedTuple):
    """A record that gave no edge: its position among those handed in, one of REASONS, and a sentence."""

    record: int
    reason: str
    detail: str


@dataclass(frozen=True)
class EdgeBatch:
    """One row per edge, in order of arrival. Tags and names are normalised.

    Self-loops and edges to the tag's own node are still here: they tell the time, and the engine drops them.
    """

    tags: list[str]
    """The distinct tags."""
    tag: Ints
    """Each row's position in `tags`."""
    src: list[str]
    dst: list[str]
    ts_ms: Ints
    record: Ints
    """The position of each row's record among those handed in. Each target of a record has a row."""

    def __len__(self) -> int:
        return len(self.src)

    def packed(self, rows: slice = slice(None)) -> "PackedBatch":
        tag = self.tag[rows]
        names = [""] * (2 * len(tag))
        names[0::2], names[1::2] = self.src[rows], self.dst[rows]
        return PackedBatch(Names.of(self.tags), tag, Names.of(names), self.ts_ms[rows], self.record[rows])


@dataclass(frozen=True)
class PackedBatch:
    """An EdgeBatch as the engine works on it."""

    tags: Names
    """A tag may be here several times. What no row points to need not be a tag, or even text."""
    tag: Ints
    names: Names
    """Each row's source and then its target."""
    ts_ms: Ints
    record: Ints

    def __len__(self) -> int:
        return len(self.tag)

    def __add__(self, other: "PackedBatch") -> "PackedBatch":
        """Both must have the same `tags`."""
        tag, ts_ms = np.append(self.tag, other.tag), np.append(self.ts_ms, other.ts_ms)
        return PackedBatch(
            self.tags, tag, self.names + other.names, ts_ms, np.append(self.record, other.record)
        )

    def take(self, rows: Ints) -> "PackedBatch":
        names = self.names.take(np.stack([2 * rows, 2 * rows + 1], axis=1).reshape(-1))
        return PackedBatch(self.tags, self.tag[rows], names, self.ts_ms[rows], self.record[rows])
