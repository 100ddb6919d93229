"""Cells of an edge table that list several targets or tags: `@a @b`, `#a, #b` or `['a', 'b']`."""

import re
from collections.abc import Sequence
from typing import Any

_SEPARATORS = " ,;|"
_MARKED_LIST = re.compile(rf"[@#][^{_SEPARATORS}]+(?:[{_SEPARATORS}]+[@#][^{_SEPARATORS}]+)+")
_QUOTED = r"""(?:'[^']*'|"[^"]*")"""
_BRACKETED_LIST = re.compile(rf"\[\s*{_QUOTED}(?:\s*,\s*{_QUOTED})*\s*\]")

Columns = dict[str, Sequence[Any]]


def with_lists_split(columns: Columns, places: Sequence[int]) -> tuple[Columns, Sequence[int]]:
    """Several targets become a list, and a row with several tags becomes a row for each."""
    if _may_hold_lists(columns["dst"]):
        columns = {**columns, "dst": [_items(cell) or cell for cell in columns["dst"]]}
    if not _may_hold_lists(columns.get("tag", ())):
        return columns, places
    tags = [_items(cell) or [cell] for cell in columns["tag"]]
    rows = [row for row, listed in enumerate(tags) for _ in listed]
    columns = {field: [cells[row] for row in rows] for field, cells in columns.items()}
    return {**columns, "tag": [tag for listed in tags for tag in listed]}, [places[row] for row in rows]


def _may_hold_lists(cells: Sequence[str]) -> bool:
    text = "".join(cells)
    return any(sign in text for sign in f"[{_SEPARATORS}")


def _items(cell: str) -> list[str] | None:
    if _MARKED_LIST.fullmatch(cell := cell.strip()):
        return re.split(f"[{_SEPARATORS}]+", cell)
    if _BRACKETED_LIST.fullmatch(cell):
        return [quoted[1:-1] for quoted in re.findall(_QUOTED, cell)]
    return None
