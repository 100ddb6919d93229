"""The key and the envelope of a state record. Pure."""

import re
import struct

from xxhash import xxh3_64_intdigest

from densewatch.errors import StateError
from densewatch.kafka.source import Source
from densewatch.terminal import excerpt

VERSION = 1
_MAGIC = b"DWST"
_HEADER = struct.Struct("<4sHQ")
_KEY = re.compile(rb"([A-Za-z0-9._-]+)/(0|[1-9][0-9]{0,8})/")


class NewerFormat(StateError):
    """A later release wrote the state."""


def record_key(source: Source, name: str) -> bytes:
    return f"{source.topic}/{source.number}/{name}".encode()


def source_of(key: bytes) -> Source | None:
    match = _KEY.match(key)
    return Source(match[1].decode(), int(match[2])) if match else None


def seal(key: bytes, payload: bytes | memoryview) -> tuple[bytes, int]:
    """The record's value, and its checksum."""
    checksum = _checksum(key, payload)
    return _HEADER.pack(_MAGIC, VERSION, checksum) + payload, checksum


def unseal(key: bytes, value: bytes) -> tuple[memoryview, int]:
    """The payload, and its checksum."""
    shown = excerpt(key.decode(errors="replace"), 320)
    if len(value) < _HEADER.size or not value.startswith(_MAGIC):
        raise StateError(f"the record {shown} is corrupt: it does not begin as state does")
    _, version, checksum = _HEADER.unpack_from(value)
    if version > VERSION:
        raise NewerFormat(f"it has the newer format {version}, and this release reads up to {VERSION}")
    payload = memoryview(value)[_HEADER.size :]
    if version != VERSION or checksum != _checksum(key, payload):
        raise StateError(f"the record {shown} is corrupt: its checksum is wrong")
    return payload, checksum


def _checksum(key: bytes, payload: bytes | memoryview) -> int:
    """It covers the key, so a record cannot pass for another."""
    return xxh3_64_intdigest(payload, seed=xxh3_64_intdigest(key))
