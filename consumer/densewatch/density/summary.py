"""The file that a site sends: its sketch, versioned and checksummed.

    MAGIC | version (2 bytes, little-endian) | SHA-256 of the rest | one zstd frame of MessagePack

A table that can be listed travels as its edges, which take a fraction of the room of its cells.
"""

import hashlib
from typing import Annotated

import msgspec
import numpy as np
import zstandard

from densewatch.density import table
from densewatch.density.names import Names
from densewatch.density.sketch import Sketch
from densewatch.errors import InputError

MAGIC = b"densewatch density summary\n"
_VERSION = 1
MAX_BYTES = 2**32
_DAMAGED = "the summary is damaged or cut short; copy or save it again"


class Summary(msgspec.Struct, frozen=True):
    method: str
    epsilon: float
    samples: int
    seed: int
    updates: Annotated[int, msgspec.Meta(ge=0)]
    deletions: bool
    names: list[str]
    edges: bytes
    """Three rows of little-endian int32: the two ends, as positions in `names`, and the count."""
    tables: dict[int, bytes]


def pack(sketch: Sketch, names: Names) -> tuple[bytes, dict[int, bytes]]:
    """A sketch as the `edges` and `tables` of a summary."""
    listed, tables = [], {}
    for index, cells in enumerate(sketch.tables()):
        edges = table.listing(cells, names)
        if edges is None:
            tables[index] = cells.tobytes()
        else:
            listed.append(edges)
    u, v, counts = table.joined(listed)
    rows = np.array([np.minimum(u, v), np.maximum(u, v), counts], "<i4")
    return rows[:, np.lexsort(rows[1::-1])].tobytes(), tables


def unpack(summary: Summary, sketch: Sketch, names: Names) -> None:
    """Add a summary to a sketch of the same size and seed."""
    tables = sketch.tables()
    if len(summary.edges) % 12 or any(
        not 0 <= index < len(tables) or len(cells) != tables[0].nbytes
        for index, cells in summary.tables.items()
    ):
        raise InputError(_DAMAGED)
    rows = np.frombuffer(summary.edges, "<i4").reshape(3, -1).astype(np.int64)
    if ((rows[:2] < 0) | (rows[:2] >= len(summary.names))).any():
        raise InputError(_DAMAGED)
    numbers = np.array([names.number(name) for name in summary.names], np.int64)
    sketch.add(table.Edges(numbers[rows[0]], numbers[rows[1]], rows[2]))
    for index, cells in summary.tables.items():
        table.absorb(tables[index], np.frombuffer(cells, table.CELL))


def encode(summary: Summary) -> bytes:
    frame = zstandard.compress(msgspec.msgpack.encode(summary))
    return MAGIC + _VERSION.to_bytes(2, "little") + hashlib.sha256(frame).digest() + frame


def decode(data: bytes) -> Summary:
    if not data.startswith(MAGIC):
        raise InputError("this is not a summary from `densewatch density --save`")
    rest = data[len(MAGIC) :]
    version, checksum, frame = int.from_bytes(rest[:2], "little"), rest[2:34], rest[34:]
    if version > _VERSION:
        raise InputError(
            f"the summary has version {version}, and this release reads {_VERSION}; upgrade densewatch"
        )
    try:
        intact = version and hashlib.sha256(frame).digest() == checksum
        if intact and 0 <= zstandard.frame_content_size(frame) <= MAX_BYTES:
            return msgspec.msgpack.decode(zstandard.decompress(frame), type=Summary)
    except (zstandard.ZstdError, msgspec.DecodeError, UnicodeError, RecursionError):
        pass
    raise InputError(_DAMAGED)
