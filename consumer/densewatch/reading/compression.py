"""Unpacks gzip and zstd a little at a time, whatever the file is called and however well it packed."""

import zlib
from collections.abc import Iterator
from itertools import chain

from densewatch.errors import InputError
from densewatch.reading.source import CHUNK_BYTES

_GZIP = b"\x1f\x8b"
_ZSTD = (b"\x28\xb5\x2f\xfd", b"\x50\x2a\x4d\x18")  # pzstd starts with a skippable frame.
_UNREAD = {
    b"PK\x03\x04": "a zip archive or a spreadsheet; unpack it, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save it as CSV",
    b"PAR1": "a Parquet file; export it as CSV or JSON Lines",
    b"BZh9": "packed with bzip2; pipe it through bzcat",
    b"\xfd7zX": "packed with xz; pipe it through xzcat",
}
_MAGIC_BYTES = 4
# zstandard cannot limit its output, but this much input unpacks to 16 MiB at most.
_ZSTD_SLICE_BYTES = 512
_ZSTD_WINDOW_BYTES = 1 << 31  # Public archives are packed with --long=31.


class DamagedInput(InputError):
    """The rest of a file is lost. What came before the damage has been read."""


def unpacked(chunks: Iterator[bytes], name: str) -> Iterator[bytes]:
    head = b""
    for chunk in chunks:
        head += chunk
        if len(head) >= _MAGIC_BYTES:
            break
        yield b""
    chunks = chain([head], chunks)
    if kind := _UNREAD.get(head[:_MAGIC_BYTES]):
        raise InputError(f"{name} is {kind}")
    if head.startswith(_GZIP):
        chunks = _gunzip(chunks, name)
    elif head.startswith(_ZSTD):
        chunks = _unzstd(chunks, name)
    yield from chunks


def _gunzip(chunks: Iterator[bytes], name: str) -> Iterator[bytes]:
    member = zlib.decompressobj(zlib.MAX_WBITS | 16)
    for chunk in chunks:
        while True:
            if member.eof and (chunk := chunk.lstrip(b"\0")):  # Joined files, perhaps padded.
                member = zlib.decompressobj(zlib.MAX_WBITS | 16)
            try:
                data = member.decompress(chunk, CHUNK_BYTES)
            except zlib.error as error:
                raise DamagedInput(f"{name}: the gzip data is damaged ({error})") from None
            yield data
            chunk = member.unused_data.lstrip(b"\0") if member.eof else member.unconsumed_tail
            if not chunk and len(data) < CHUNK_BYTES:
                break
    if not member.eof:
        raise DamagedInput(f"{name}: the gzip data ends early, as after an unfinished copy")


def _unzstd(chunks: Iterator[bytes], name: str) -> Iterator[bytes]:
    import zstandard

    decompressor = zstandard.ZstdDecompressor(max_window_size=_ZSTD_WINDOW_BYTES)
    frame = decompressor.decompressobj()
    for chunk in chunks:
        data = bytearray()
        for start in range(0, len(chunk), _ZSTD_SLICE_BYTES):
            piece = chunk[start : start + _ZSTD_SLICE_BYTES]
            while piece:
                if frame.eof:
                    frame = decompressor.decompressobj()
                try:
                    data += frame.decompress(piece)
                except zstandard.ZstdError as error:
                    yield bytes(data)
                    raise DamagedInput(f"{name}: the zstd data is damaged ({error})") from None
                piece = frame.unused_data if frame.eof else b""
            while len(data) >= CHUNK_BYTES:
                yield bytes(data[:CHUNK_BYTES])
                del data[:CHUNK_BYTES]
        yield bytes(data)
    if not frame.eof:
        raise DamagedInput(f"{name}: the zstd data ends early, as after an unfinished copy")
