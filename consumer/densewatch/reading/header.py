"""The header of a table: its separator and its columns."""

import csv
from collections.abc import Mapping
from dataclasses import dataclass

from densewatch.reading.layout import Layout, find_fields, find_layout, what_is_missing

_LONGEST_HEADER_CHARS = 1 << 17
_SEPARATORS = ",;\t|"


@dataclass(frozen=True)
class Header:
    separator: str
    names: list[str]
    layout: Layout


def as_header(line: str, columns: Mapping[str, str]) -> Header | None:
    for separator in _SEPARATORS if len(line) <= _LONGEST_HEADER_CHARS else ():
        names = [name.strip() for name in split_loosely(line, separator)]
        if layout := find_layout(names, columns):
            return Header(separator, names, layout)
    return None


def why_no_header(lines: Mapping[int, str], columns: Mapping[str, str]) -> tuple[int, str]:
    """The number of the line that comes closest to a header, and what it lacks."""
    candidates = [
        (number, split_loosely(line, separator) or [line])
        for number, line in lines.items()
        for separator in _SEPARATORS
    ]
    number, names = max(candidates, key=lambda entry: (len(find_fields(entry[1], columns)), len(entry[1])))
    return number, what_is_missing(names, columns)


def split_loosely(line: str, separator: str) -> list[str]:
    """One line's fields, forgiving text after a closing quote. Nothing, if a field is too long."""
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return []
