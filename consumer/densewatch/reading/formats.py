"""Recognises a file by its content, and hands its records to a collector."""

import re
from collections.abc import Iterator
from itertools import chain
from typing import NoReturn

from densewatch.errors import InputError
from densewatch.reading.collector import Collector
from densewatch.reading.dates import read_date
from densewatch.reading.header import Header, as_header, split_loosely, why_no_header
from densewatch.reading.table import Table
from densewatch.reading.tally import where
from densewatch.reading.text import MAX_LINE_CHARS, TOO_LONG, whole_lines
from densewatch.terminal import excerpt

_MOST_TITLE_LINES = 100
_DOCUMENT = re.compile(r"\s*(?:\[\s*(?:\{|\]\s*\Z|\Z)|\{\s*\Z)")
_JSON_LINE = re.compile(r'\s*(?:\{\s*["}]|(?:event: ?[a-z_.]+|:\)|:thump)\s*\Z|data: ?\{)')
_ONE_LINE_ARRAY = re.compile(r"\s*\[\s*\{")


def read_records(pieces: Iterator[str], collector: Collector) -> Iterator[None]:
    """Yields whenever the collector should be flushed, and often while a pipe is silent."""
    above: list[str] = []
    rest = ""
    for piece in chain(pieces, ["\n"]):
        rest += piece
        while len(above) < _MOST_TITLE_LINES:
            line, ended, following = rest.partition("\n")
            if _ONE_LINE_ARRAY.match(line) or (ended and _DOCUMENT.match(line)):
                yield from _read_document(chain(["\n" * len(above) + rest], pieces), collector)
                return
            if not ended:
                break
            if _JSON_LINE.match(line):
                yield from _read_json_lines(chain(["\n".join([*above, rest])], pieces), collector)
                return
            if header := as_header(line, collector.options.columns):
                _check_header(header, above, collector)
                yield from _read_table(header, len(above) + 1, chain([following], pieces), collector)
                return
            if line.strip() or len(above) < _MOST_TITLE_LINES // 2:
                above.append(line[:10_000])
            rest = following
        else:
            break
        if len(rest) > MAX_LINE_CHARS:
            raise InputError(f"{where(collector.name, len(above) + 1)}: {TOO_LONG}")
        yield
    if "".join(above).strip():
        _refuse(above, collector)
    collector.tally.note(f"{collector.name} is empty")


def _refuse(lines: list[str], collector: Collector) -> NoReturn:
    number, problem = why_no_header(lines, collector.options.columns)
    raise InputError(f"{where(collector.name, number)}: neither JSON nor a table's header: {problem}")


def _check_header(header: Header, above: list[str], collector: Collector) -> None:
    place, layout, options = where(collector.name, len(above) + 1), header.layout, collector.options
    among = f"among {excerpt(', '.join(header.names), 160)}"
    if "ts" not in layout and not options.stamp_undated:
        raise InputError(f"{place}: no column of times {among}; --columns ts=NAME names it")
    if "src" in layout and "tag" not in layout and options.tag is None:
        raise InputError(f"{place}: no column of hashtags {among}; pass --tag TAG, or --columns tag=NAME")
    for number, line in enumerate(above, 1):
        if _is_data(split_loosely(line, header.separator), header):
            collector.reject(number, "a row of data above the header")


def _is_data(row: list[str], header: Header) -> bool:
    if "ts" not in header.layout or len(row) != len(header.names) or not all(row):
        return False
    try:
        read_date(row[header.layout["ts"]])
    except (ValueError, OverflowError):
        return False
    return True


def _read_table(header: Header, line: int, pieces: Iterator[str], collector: Collector) -> Iterator[None]:
    return Table(header, collector).read(whole_lines(pieces, collector.reject, first=line + 1))


def _read_json_lines(pieces: Iterator[str], collector: Collector) -> Iterator[None]:
    from densewatch.reading.json_records import JsonRecords

    records = JsonRecords(collector)
    for first, text in whole_lines(pieces, collector.reject):
        lines = text.split("\n")[:-1]
        yield from records.add(range(first, first + len(lines)), lines)
        yield


def _read_document(pieces: Iterator[str], collector: Collector) -> Iterator[None]:
    from densewatch.reading.json_records import JsonRecords
    from densewatch.reading.json_values import JsonValues

    records = JsonRecords(collector)
    for places, values in JsonValues(collector.reject).read(pieces):
        yield from records.add(places, values)
        yield
