"""The rows of a CSV file. Clean blocks are split by column, and others row by row."""

import csv
from collections.abc import Iterator, Sequence
from operator import itemgetter
from typing import Any

from densewatch.reading.cells import bare_columns
from densewatch.reading.collector import Collector
from densewatch.reading.damage import damage, may_hold_damage
from densewatch.reading.encoding import NOT_TEXT, has_undecoded
from densewatch.reading.header import Header, split_loosely
from densewatch.reading.lists import with_lists_split
from densewatch.reading.rows import add_rows
from densewatch.reading.tally import counted
from densewatch.reading.text import MAX_LINE_CHARS

CODE_FENCE = "```"
_NAME_FIELDS = ("tag", "src", "dst", "author")
_UNCLOSED = "a quote opens here and is not closed on this line"


class Table:
    def __init__(self, header: Header, collector: Collector) -> None:
        self._header = header
        self._collector = collector
        self._width = len(header.names)
        self._folded_names = [name.casefold() for name in header.names]
        self._single_line = [at for field, at in header.layout.items() if field != "text"]
        self._names = {field: at for field, at in header.layout.items() if field in _NAME_FIELDS}
        self._last_used = max(header.layout.values())
        self._open_line, self._open_row = 0, ""
        self._key = "src" if "src" in header.layout else "author"

    def read(self, blocks: Iterator[tuple[int, str]]) -> Iterator[None]:
        """Yields after each block, and whenever the collector is full."""
        for first, text in blocks:
            if text and self._open_row:
                first, text = self._open_line, self._open_row + text
                self._open_row = ""
            if text:
                yield from self._add(first, text, final=len(text) > MAX_LINE_CHARS)
            yield
        if self._open_row:
            yield from self._add(self._open_line, self._open_row, final=True)

    def _add(self, first: int, text: str, final: bool) -> Iterator[None]:
        places: Sequence[int]
        if (columns := self._clean_columns(text)) is not None:
            places = range(first, first + len(columns[self._key]))
        else:
            rows = {line: row for line, row in self._rows(first, text, final) if self._is_data(row, line)}
            columns = {field: [row[at] for row in rows.values()] for field, at in self._header.layout.items()}
            places = list(rows)
        if "dst" in columns:
            records = len(places)
            columns, places = with_lists_split(columns, places)
            self._collector.tally.records -= len(places) - records  # A row is one record, whatever its tags.
        if places:
            yield from add_rows(self._collector, columns, places)

    def _clean_columns(self, text: str) -> dict[str, Sequence[Any]] | None:
        """By field, if each line is one full row of data."""
        if has_undecoded(text) or may_hold_damage(text):
            return None
        columns = self._quoted_columns(text) if '"' in text else bare_columns(text, self._header)
        if columns is None:
            return None
        # Empty rows and repeated headers show in any column that data must fill.
        keys = "\n".join(columns[self._key]).replace(" ", "").casefold()
        name = self._folded_names[self._header.layout[self._key]].replace(" ", "")
        return None if "\n\n" in (keys := f"\n{keys}\n") or f"\n{name}\n" in keys else columns

    def _quoted_columns(self, text: str) -> dict[str, Sequence[str]] | None:
        lines = text.split("\n")[:-1]
        try:
            rows = list(self._reader(iter(lines)))
        except csv.Error:
            return None
        if len(rows) != len(lines) or set(map(len, rows)) != {self._width}:
            return None
        return {field: list(map(itemgetter(at), rows)) for field, at in self._header.layout.items()}

    def _reader(self, lines: Iterator[str]) -> Iterator[list[str]]:
        return csv.reader(lines, delimiter=self._header.separator, skipinitialspace=True, strict=True)

    def _rows(self, first: int, text: str, final: bool) -> Iterator[tuple[int, list[str]]]:
        """Each row with its line. Unless `final`, one whose quote is still open waits for the next block."""
        lines = _Lines(text)
        reader = self._reader(lines)
        while (start := lines.position) < len(lines.all):
            try:
                row: list[str] | None = next(reader)
            except csv.Error:
                if lines.ran_out and not final:
                    self._open_line, self._open_row = first + start, "\n".join([*lines.all[start:], ""])
                    return
                row = None
            if row is not None and (lines.position == start + 1 or self._may_span_lines(row)):
                yield first + start, row
                continue
            # A stray quote costs only its own line. The last line that it took may start a good row.
            lines.resume_at(max(start + 1, lines.position - 1))
            for line, content in enumerate(lines.all[start : lines.position], first + start):
                if content:
                    yield line, self._lone_row(content, line)

    def _may_span_lines(self, row: list[str]) -> bool:
        fits = self._last_used < len(row) and not "".join(row[self._width :]).strip()
        return fits and not any("\n" in row[at].strip() for at in self._single_line)

    def _lone_row(self, line: str, place: int) -> list[str]:
        row = split_loosely(line, self._header.separator)
        if row and line.count('"') % 2 == 0:
            return row
        too_long = f"a field is longer than {csv.field_size_limit():,} characters"
        self._collector.reject(place, _UNCLOSED if row else too_long)
        return []

    def _is_data(self, row: list[str], place: int) -> bool:
        content = "".join(row).strip()
        if content in ("", CODE_FENCE, "\x1a") or [f.strip().casefold() for f in row] == self._folded_names:
            return False
        if has_undecoded(content):
            self._collector.reject(place, NOT_TEXT)
        elif len(row) <= self._last_used or "".join(row[self._width :]).strip():
            self._collector.reject(
                place, f"has {counted(len(row), 'field')}, but the header has {self._width}"
            )
        elif may_hold_damage(content) and (problem := self._damage(row)):
            self._collector.reject(place, problem)
        else:
            return True
        return False

    def _damage(self, row: list[str]) -> str | None:
        return next(filter(None, (damage(field, row[at]) for field, at in self._names.items())), None)


class _Lines:
    """Lines for a csv reader, which can be wound back."""

    def __init__(self, text: str) -> None:
        self.all = text.split("\n")[:-1]
        self.resume_at(0)

    def resume_at(self, position: int) -> None:
        self.position = position
        self.ran_out = False

    def __iter__(self) -> "_Lines":
        return self

    def __next__(self) -> str:
        if self.position == len(self.all):
            self.ran_out = True
            raise StopIteration
        self.position += 1
        return self.all[self.position - 1] + "\n"
