"""Cuts a journal's entries into records that fit a broker, and puts them together again. Pure."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import chain

import msgspec

from densewatch.errors import StateError
from densewatch.kafka.source import Source
from densewatch.kafka.store.manifest import Manifest, Progress, Shape, manifest_key
from densewatch.kafka.store.records import record_key, seal, unseal
from densewatch.terminal import excerpt

StateRecord = tuple[bytes, bytes | None]
"""A key and a value. None is a tombstone."""

_Parts = dict[int, tuple[bytes, bytes]]
_CHUNK = re.compile(rb"([!-~]+)#(0|[1-9][0-9]{0,8})")


class Ledger:
    """Knows the checksum of each chunk that one partition has in the state topic."""

    def __init__(self, source: Source, shape: Shape, chunk_bytes: int) -> None:
        self._source = source
        self._shape = shape
        self._chunk_bytes = chunk_bytes
        self._checksums: dict[str, list[int]] = {}

    def write(self, changes: Mapping[str, bytes | None], progress: Progress) -> list[StateRecord]:
        records = [record for name, data in changes.items() for record in self._replace(name, data)]
        key = manifest_key(self._source)
        manifest = Manifest(progress, self._shape, *self._summary())
        return [*records, (key, seal(key, msgspec.json.encode(manifest))[0])]

    def _replace(self, name: str, data: bytes | None) -> Iterator[StateRecord]:
        before, checksums = self._checksums.pop(name, []), []
        if data is not None:
            for number, start in enumerate(range(0, max(len(data), 1), self._chunk_bytes)):
                key = record_key(self._source, f"{name}#{number}")
                value, checksum = seal(key, memoryview(data)[start : start + self._chunk_bytes])
                checksums.append(checksum)
                yield key, value
            self._checksums[name] = checksums
        for number in range(len(checksums), len(before)):
            yield record_key(self._source, f"{name}#{number}"), None

    def read(self, chunks: Mapping[bytes, bytes], manifest: Manifest) -> dict[str, bytes]:
        """The entries. Raises StateError unless the chunks are exactly those that the manifest counted."""
        entries = {}
        for name, parts in chunks_by_entry(self._source, chunks).items():
            entries[name], self._checksums[name] = join_chunks(name, parts)
        count, digest = self._summary()
        if len(chunks) != manifest.chunks or count != manifest.chunks:
            raise StateError(f"its manifest counts {manifest.chunks} chunks, but the topic has {len(chunks)}")
        if digest != manifest.digest:
            raise StateError("a chunk is stale: it is not the one that the manifest was written with")
        return entries

    def _summary(self) -> tuple[int, str]:
        checksums = list(chain.from_iterable(self._checksums.values()))
        return len(checksums), f"{sum(checksums) % 2**64:016x}"


def chunks_by_entry(source: Source, records: Mapping[bytes, bytes]) -> dict[str, _Parts]:
    """Records that are no chunks are left out."""
    entries: dict[str, _Parts] = defaultdict(dict)
    prefix = record_key(source, "")
    for key, value in records.items():
        if match := _CHUNK.fullmatch(key.removeprefix(prefix)):
            entries[match[1].decode()][int(match[2])] = (key, value)
    return entries


def join_chunks(name: str, parts: _Parts) -> tuple[bytes, list[int]]:
    """The entry, and its chunks' checksums."""
    if max(parts) >= len(parts):
        raise StateError(f"a chunk of {excerpt(name)} is missing")
    opened = [unseal(key, value) for _, (key, value) in sorted(parts.items())]
    return b"".join(payload for payload, _ in opened), [checksum for _, checksum in opened]
