"""Reads lines of `u v`, `+ u v` and `- u v`, a block at a time."""

import csv
import re
from collections.abc import Callable, Iterator
from itertools import takewhile

from densewatch.errors import InputError
from densewatch.reading.encoding import NOT_TEXT, has_undecoded
from densewatch.reading.source import Source
from densewatch.reading.text import read_lines
from densewatch.terminal import excerpt

Update = tuple[int, str, str, int]
"""+1 or -1, the two names, and a place in the input."""

_MAX_LINE_CHARS = 10_000
_SIGNS = {"+": 1, "-": -1}
_COMMENTS = "#%"
_SPECIAL = frozenset('+-"' + _COMMENTS)
_EXPECTED = "expected `u v`, `+ u v` or `- u v`"
_NUMBER = re.compile(r"[+-]?\d+([.,]\d*)?(e[+-]?\d+)?", re.IGNORECASE)
# `1 2 0,5` and `a,1 b,2` are split at their spaces, while `1, 2` and `Ann Lee,Bob` are not.
_SPACED_PAIR = re.compile(r"[^\s,;]+ +[^\s,;]+ +[\d,. ]+$|\S+[,;]\S+ +\S+[,;]\S+$")
_REMARK = re.compile(r"\s#\s")
_QUOTED = re.compile(r'"[^"]*"')
_SOURCE = re.compile(r"(source|src|from)[_ ]?(node)?(id)?", re.IGNORECASE)
_TARGET = re.compile(r"(target|dst|dest|destination|to)[_ ]?(node)?(id)?", re.IGNORECASE)
_SNAP_HEADERS = (["node_1", "node_2"], ["id_1", "id_2"], ["id1", "id2"])


def read_updates(path: str, encoding: str | None, note: Callable[[str], None]) -> Iterator[Update]:
    """Each update with its line number. A bad line is an InputError: skipping it could change the answer."""
    name, layout = Source(path).name, _Layout(note)
    for first, lines in read_lines(path, encoding, note):
        for number, line in enumerate(lines, first):
            words = line.split()
            if layout.plain and len(words) == 2 and words[0][0] not in _SPECIAL and _is_simple(line):
                yield 1, words[0], words[1], number
            elif words and words[0][0] not in _COMMENTS:
                try:
                    update = layout.parse(line)
                except (ValueError, csv.Error) as error:
                    raise InputError(f"{name}, line {number}: {error}: {excerpt(line)}") from None
                if update:
                    yield *update, number


def _is_simple(line: str) -> bool:
    return line.isascii() and len(line) <= _MAX_LINE_CHARS and '"' not in line


class _Layout:
    """The first edge settles the separator, and whether more columns follow, such as a weight or a time."""

    def __init__(self, note: Callable[[str], None]) -> None:
        self._note = note
        self._separator: str | None = None
        self._columns = 0
        self._target_first = False
        self.plain = False
        """Two words make an edge."""

    def parse(self, line: str) -> tuple[int, str, str] | None:
        if len(line) > _MAX_LINE_CHARS:
            raise ValueError(f"longer than {_MAX_LINE_CHARS:,} characters")
        if has_undecoded(line):
            raise ValueError(NOT_TEXT)
        line = line.strip()
        if not line.strip(",;") or line in ("sep=,", "sep=;"):  # Spreadsheets write these.
            return None
        signed = line[0] in _SIGNS and (line[1:2].isspace() or line[1:2] in ",;")
        if line[0] in _SIGNS and not signed:
            raise ValueError("put a space after the sign, or `+ ` before a name that starts with one")
        sign, text = (_SIGNS[line[0]], line[2:].strip()) if signed else (1, line)
        text, first = _REMARK.split(text)[0], not self._columns
        if first:
            self._separator = _separator_of(text)
            self.plain = self._separator is None
        fields = self._split(text)
        if len(fields) < 2 or not all(fields[:2]):
            raise ValueError(_EXPECTED)
        if first and self._take_heading(fields, signed):
            return None
        if len(fields) > 2 and not self._may_go_on(fields, first):
            raise ValueError(_EXPECTED + " (timed events need --sliding)" * first)
        return (sign, fields[1], fields[0]) if self._target_first else (sign, fields[0], fields[1])

    def _take_heading(self, fields: list[str], signed: bool) -> bool:
        """Learn from the first line. True if it names the columns."""
        self._columns = len(fields)
        if len(fields) > 2:
            self._note("columns after the two names are ignored")
        left, right = fields[:2]
        forward = _SOURCE.fullmatch(left) and _TARGET.fullmatch(right)
        backward = _TARGET.fullmatch(left) and _SOURCE.fullmatch(right)
        if signed or not (forward or backward or (self._separator and fields[:2] in _SNAP_HEADERS)):
            return False
        self._note(f"took {excerpt(left)} {excerpt(right)} for a header")
        self._target_first = bool(backward)
        self.plain &= not self._target_first
        return True

    def _split(self, text: str) -> list[str]:
        if self._separator is None and '"' not in text:
            fields = text.split()
            # Between tabs a name can have spaces, but `1 2<tab>3` is an edge and its weight.
            if len(fields) > 2 and "\t" in text and not (fields[0] + fields[1]).isdigit():
                tabbed = [field.strip() for field in text.split("\t") if field.strip()]
                fields = tabbed if len(tabbed) > 1 and not tabbed[1].startswith("#") else fields
        else:
            separator = self._separator or ("\t" if "\t" in text else " ")
            fields = [
                field.strip()
                for field in next(csv.reader([text], delimiter=separator, skipinitialspace=True))
            ]
        return fields[:2] + list(takewhile(lambda field: not field.startswith("#"), filter(None, fields[2:])))

    def _may_go_on(self, fields: list[str], first: bool) -> bool:
        """In `d 1 2` or `* 1 2`, the first word is more likely an operation than a name."""
        operation = len(fields[0]) == 1 and not fields[0].isdigit() and fields[1].isdigit()
        numeric = all(map(_NUMBER.fullmatch, fields[2:]))
        return len(fields) <= self._columns and not operation and (numeric or not first)


def _separator_of(text: str) -> str | None:
    """A semicolon or a comma, or None for white space."""
    marks = [mark for mark in ";," if mark in _QUOTED.sub("", text)]
    return marks[0] if marks and "\t" not in text and not _SPACED_PAIR.match(text) else None
