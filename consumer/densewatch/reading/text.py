"""Any saved text file as text or as lines: packed or not, in any encoding, with any line end."""

from collections.abc import Callable, Iterator
from pathlib import Path

from densewatch.errors import InputError
from densewatch.reading.compression import unpacked
from densewatch.reading.encoding import decoded
from densewatch.reading.source import Source

MAX_LINE_CHARS = 1 << 24
"""Far above limits.record_size, since one line can hold a page of 500 posts."""
TOO_LONG = f"longer than {MAX_LINE_CHARS:,} characters"
_BOM = "\ufeff"


def read_lines(
    path: str | Path, encoding: str | None, note: Callable[[str], None]
) -> Iterator[tuple[int, list[str]]]:
    """Blocks of lines, each with the number of its first. A silent pipe gives empty blocks.

    `-` is standard input. `note` is told of a guessed encoding. Raises InputError.
    """
    source = Source(path)

    def refuse(line: int, problem: str) -> None:
        raise InputError(f"{source.name}, line {line}: {problem}")

    for first, text in whole_lines(read_text(source, encoding, note), refuse):
        yield first, text.split("\n")[:-1]


def read_text(source: Source, encoding: str | None, note: Callable[[str], None]) -> Iterator[str]:
    """Pieces of text, cut anywhere, in which every line ends in a line feed. Some are empty."""
    previous = "\n"
    for piece in decoded(unpacked(source.chunks(), source.name), source.name, encoding, note):
        text = piece.removeprefix("\n") if previous == "\r" else piece
        if "\r" in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n")
        if _BOM in text:  # Files that were joined have one each.
            text = (text.removeprefix(_BOM) if previous in "\r\n" else text).replace("\n" + _BOM, "\n")
        previous = piece[-1:] or previous
        yield text


def whole_lines(
    pieces: Iterator[str], reject: Callable[[int, str], None], first: int = 1
) -> Iterator[tuple[int, str]]:
    """Blocks that end with a line, each with the number of its first. An overlong line is left blank."""
    number, rest, skipping = first, "", False
    for piece in pieces:
        end = piece.find("\n")
        if not skipping and len(rest) + (len(piece) if end < 0 else end) > MAX_LINE_CHARS:
            reject(number, TOO_LONG)
            rest, skipping = "", True
        if end < 0:
            rest += "" if skipping else piece
            yield number, ""
            continue
        cut = piece.rfind("\n") + 1
        text, rest, skipping = rest + piece[end if skipping else 0 : cut], piece[cut:], False
        yield number, text
        number += text.count("\n")
    if rest:
        yield number, rest + "\n"
