"""Batches set aside: in memory while they are few, then in a temporary file that has no name."""

import os
import tempfile
from typing import NamedTuple

import msgspec
import numpy as np

from densewatch.errors import DensewatchError
from densewatch.events.batch import EdgeBatch

_IN_MEMORY_BYTES = 8 << 20
_decode = msgspec.msgpack.Decoder(tuple[list[str], list[str], list[str], bytes]).decode


class Page(NamedTuple):
    first_ms: int
    offset: int
    size: int


class Spill:
    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115

    def write(self, batch: EdgeBatch) -> Page:
        numbers = np.stack([batch.tag, batch.ts_ms, batch.record], dtype=np.int64)
        data = msgspec.msgpack.encode((batch.tags, batch.src, batch.dst, numbers.tobytes()))
        try:
            offset = self._file.seek(0, os.SEEK_END)
            self._file.write(data)
            self._file.flush()
        except OSError as error:
            raise DensewatchError(
                f"cannot write the temporary file for sorting ({error.strerror}); "
                "set TMPDIR to a directory with room, or pass --order arrival if the input is in order"
            ) from None
        return Page(int(batch.ts_ms[0]), offset, len(data))

    def read(self, page: Page) -> EdgeBatch:
        self._file.seek(page.offset)
        tags, src, dst, numbers = _decode(self._file.read(page.size))
        tag, ts_ms, record = np.frombuffer(numbers, np.int64).reshape(3, -1)
        return EdgeBatch(tags, tag, src, dst, ts_ms, record)

    def close(self) -> None:
        self._file.close()
