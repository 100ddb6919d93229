"""Finds a file's encoding, and decodes it. A byte that does not fit becomes a lone surrogate."""

import codecs
import re
from collections.abc import Callable, Iterator
from itertools import chain

from densewatch.errors import InputError
from densewatch.terminal import excerpt

_UNDECODED = re.compile("[\ud800-\udfff]")
NOT_TEXT = "holds bytes that are not text in the file's encoding; --encoding names another"
_ERRORS = "densewatch.mark"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),  # Before UTF-16, whose mark starts this one.
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_HEAD_BYTES = 2048
_CONTROLS = re.compile(rb"[\x00-\x08\x0e-\x1a\x1c-\x1f]")


def _mark(error: UnicodeError) -> tuple[str, int]:
    """Unlike `surrogateescape`, this also serves UTF-16, where a bad byte can be below 128."""
    assert isinstance(error, UnicodeDecodeError)
    return "\udcff", error.end


codecs.register_error(_ERRORS, _mark)


def checked_encoding(name: str) -> str:
    try:
        b"text".decode(name, _ERRORS)
    except (LookupError, ValueError):
        raise InputError(
            f"--encoding takes a name such as utf-8, utf-16, cp1251 or shift_jis, not {excerpt(name)}"
        ) from None
    return name


def has_undecoded(text: str) -> bool:
    return not text.isascii() and _UNDECODED.search(text) is not None


def decoded(
    chunks: Iterator[bytes], name: str, encoding: str | None, note: Callable[[str], None]
) -> Iterator[str]:
    head = b""
    for chunk in chunks:
        head += chunk
        if len(head) >= len(codecs.BOM_UTF32):
            break
        yield ""
    encoding = _declared(head[:_HEAD_BYTES], encoding)
    if encoding is None:
        if _is_binary(head[:_HEAD_BYTES]):
            raise InputError(f"{name} is not a text file; expected CSV or JSON, plain, gzip or zstd")
        yield from _eight_bit(chain([head], chunks), name, note)
    else:
        yield from _decode(chain([head], chunks), encoding)


def _decode(chunks: Iterator[bytes], encoding: str) -> Iterator[str]:
    decoder = codecs.getincrementaldecoder(encoding)(_ERRORS)
    yield from map(decoder.decode, chunks)
    yield decoder.decode(b"", final=True)


def _declared(head: bytes, given: str | None) -> str | None:
    """The given encoding, else what a byte-order mark or the zero bytes of UTF-16 say."""
    found = next((encoding for mark, encoding in _MARKS if head.startswith(mark)), None)
    if found is None:
        even, odd = head[0::2].count(0), head[1::2].count(0)
        if max(even, odd) > len(head) / 6 and min(even, odd) <= max(even, odd) / 8:
            found = "utf-16-le" if odd > even else "utf-16-be"
    if given and (family := codecs.lookup(given).name) in ("utf-16", "utf-32"):
        return found if found and found.startswith(family) else f"{family}-le"
    return given or found


def _is_binary(head: bytes) -> bool:
    """A few control bytes further down are only a bad line."""
    return b"\0" in head.partition(b"\n")[0] or len(_CONTROLS.findall(head)) > max(32, len(head) / 16)


def _eight_bit(chunks: Iterator[bytes], name: str, note: Callable[[str], None]) -> Iterator[str]:
    """ASCII reads the same either way, so the choice waits for the first chunk with other characters."""
    data = b""
    for chunk in chunks:
        data += chunk
        text, used = codecs.utf_8_decode(data, _ERRORS, False)
        if not text.isascii():
            break
        data = data[used:]
        yield text
    else:
        text = data.decode("utf-8", _ERRORS)
    # Windows-1252 is almost never valid UTF-8, and damaged UTF-8 mostly is.
    invalid = text.count("\udcff")
    is_utf8 = len(text) - len(text.encode("ascii", "ignore")) >= 2 * invalid
    if not is_utf8:
        note(f"{name} is not UTF-8, so it is read as Windows-1252; --encoding names another encoding")
    yield from _decode(chain([data], chunks), "utf-8" if is_utf8 else "cp1252")
