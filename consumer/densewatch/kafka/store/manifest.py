"""The last record of each checkpoint: where the state stands, what shaped it, and what it is made of."""

from typing import Annotated

import msgspec

from densewatch.errors import StateError
from densewatch.events.times import MAX_TIME_MS
from densewatch.kafka.source import Source
from densewatch.kafka.store.records import record_key, unseal

_Count = Annotated[int, msgspec.Meta(ge=0, le=2**62)]


class Progress(msgspec.Struct, frozen=True):
    offset: _Count
    """The next input record."""
    delay_ms: Annotated[int, msgspec.Meta(ge=-MAX_TIME_MS, le=MAX_TIME_MS)] | None = None
    """How long after its own time the latest event was stamped by Kafka. It tells whether input is live."""


class Shape(msgspec.Struct, frozen=True):
    """Under other values, the same bytes would mean something else."""

    group: str
    partitions: _Count
    settings: dict[str, int | str]


class Manifest(msgspec.Struct, frozen=True):
    progress: Progress
    shape: Shape
    chunks: _Count
    digest: str
    """The sum of the chunks' checksums modulo 2⁶⁴, in hexadecimal."""


def manifest_key(source: Source) -> bytes:
    return record_key(source, "manifest")


def read_manifest(key: bytes, value: bytes) -> Manifest:
    payload, _ = unseal(key, value)
    try:
        return msgspec.json.decode(payload, type=Manifest)
    except (ValueError, RecursionError) as error:
        raise StateError(f"its manifest is corrupt: {error}") from None
