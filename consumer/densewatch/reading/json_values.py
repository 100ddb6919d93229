"""Cuts JSON arrays and indented documents into their values, without holding a whole file."""

import json
import re
from collections.abc import Callable, Iterator
from itertools import chain

from densewatch.reading.text import MAX_LINE_CHARS, TOO_LONG

_BETWEEN = re.compile(r"(?:[\s,]+|(?://|```)[^\n]*\n)*+")
_NEXT_IN_LINE = re.compile(r"(?<=\})\s*,\s*(?=\{)|\n(?=[\[{])")
# A parser that stops this near the end may only have met a token that the next piece completes.
_TOKEN_CHARS = 16
_scan = json.JSONDecoder(parse_int=len, parse_float=len).raw_decode


def syntax_problem(error: json.JSONDecodeError) -> str:
    return f"not valid JSON: {error.msg.removesuffix(' at').removesuffix(' starting').lower()}"


class JsonValues:
    def __init__(self, reject: Callable[[int, str], None], first_line: int) -> None:
        self._reject = reject
        self._text = ""
        self._line = first_line
        self._counted_to = 0
        self._last_line = self._items = self._open_arrays = 0
        self._indent: str | None = None
        """Of the values, if they start their lines. After a broken value, it shows where the next begins."""
        self._lost = False

    def read(self, pieces: Iterator[str]) -> Iterator[tuple[list[int], list[str]]]:
        """For each piece, the values that it completes, with their places."""
        for piece in chain(pieces, [None]):
            places: list[int] = []
            values: list[str] = []
            if piece != "":
                self._text += piece or "\n"
                position = self._cut(places, values, final=piece is None)
                self._count_lines(position)
                self._text, self._counted_to = self._text[position:], 0
            yield places, values
        if self._open_arrays > 0 and not self._lost:
            self._reject(self._line - 1, "the JSON array is not closed, so the file may be cut short")

    def _cut(self, places: list[int], values: list[str], final: bool) -> int:
        text, position = self._text, 0
        while True:
            if self._lost:
                following = (
                    re.compile(f"\n{self._indent}(?=\\{{)") if self._indent is not None else _NEXT_IN_LINE
                )
                if (found := following.search(text, position)) is None:
                    return max(position, len(text) - 256)
                position, self._lost = found.end(), False
            gap = _BETWEEN.match(text, position)
            assert gap is not None
            start = gap.end()
            if start == len(text):
                return max(position, len(text) - 256)
            if text[start] in "[]":
                self._open_arrays += 1 if text[start] == "[" else -1
                position = start + 1
                continue
            if not self._items and "\n" in gap[0] and not (indent := gap[0].rpartition("\n")[2]).strip(" \t"):
                self._indent = indent
            try:
                end = _scan(text, start)[1]
            except (ValueError, RecursionError) as error:
                if (problem := self._problem(error, start, final)) is None:
                    return position
                self._reject(self._place(start), problem)
                position, self._lost = start + 1, True
                continue
            places.append(self._place(start))
            values.append(text[start:end])
            position = end

    def _problem(self, error: Exception, start: int, final: bool) -> str | None:
        """None if more text may complete the value."""
        if not isinstance(error, json.JSONDecodeError):
            return "JSON nests deeper than limits.nesting"
        unfinished = error.msg.startswith("Unterminated") or len(self._text) - error.pos < _TOKEN_CHARS
        if final or not unfinished:
            return syntax_problem(error)
        return f"one JSON value is {TOO_LONG}" if len(self._text) - start > MAX_LINE_CHARS else None

    def _place(self, start: int) -> int:
        self._count_lines(start)
        self._items += 1
        shares_line, self._last_line = self._line == self._last_line, self._line
        return -self._items if shares_line else self._line

    def _count_lines(self, position: int) -> None:
        self._line += self._text.count("\n", self._counted_to, position)
        self._counted_to = position
