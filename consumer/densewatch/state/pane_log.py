"""A pane as a log of entries, each holding what changed since the one before."""

from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from densewatch.events.names import NAME_END, Names
from densewatch.sampling import sketch
from densewatch.sampling.hashing import NO_CUTOFF
from densewatch.sampling.pane import Pane
from densewatch.sampling.rows import Rows
from densewatch.sampling.tag_table import TagTable

_INDEX = np.dtype("<u4")
_HASH = np.dtype("<u8")
_MAX_EVENTS = 2**48


class _Patch(msgspec.Struct):
    """Cells of a flattened table, and their new values. Both are packed little-endian."""

    cells: bytes
    values: bytes


class _Entry(msgspec.Struct):
    """A change of fields here is a change of the state format."""

    tags: list[str]
    offsets: tuple[int, int] | None
    events: _Patch
    cutoffs: _Patch
    sketch_row: _Patch
    sketches: _Patch
    row_tag: bytes
    row_src: bytes
    row_dst: bytes
    row_names: bytes


# The pane's tables, and what each holds until a patch says otherwise.
_BLANK: dict[str, Any] = {"events": 0, "cutoffs": NO_CUTOFF, "sketch_row": -1, "sketches": 0}


class PaneLog:
    """Edges that the pane has dropped since stay in the log. They are dropped again after a restore."""

    def __init__(self, pane: Pane, table: TagTable) -> None:
        self.pane = pane
        self._table = table
        self.entries = 0
        self.logged_bytes = 0
        """The tags' names aside, which the pane does not hold itself."""
        self._tags = 0
        self._tables = {name: getattr(pane, name)[:0].reshape(-1) for name in _BLANK}
        pane.saved_rows = 0

    def write(self) -> bytes:
        """The next entry."""
        pane = self.pane
        rows = pane.rows_from(pane.saved_rows)
        entry = _Entry(
            tags=self._table.names(pane.tags[self._tags :]),
            offsets=pane.offsets,
            **{name: _difference(self._tables[name], getattr(pane, name), _BLANK[name]) for name in _BLANK},
            row_tag=rows.tag.astype(_INDEX).tobytes(),
            row_src=rows.src.astype(_HASH, copy=False).tobytes(),
            row_dst=rows.dst.astype(_HASH, copy=False).tobytes(),
            row_names=rows.names.tobytes(),
        )
        data = msgspec.msgpack.encode(entry)
        self._note([data], entry.tags)
        return data

    def read(self, entries: list[bytes]) -> None:
        """Fill an empty pane. Raises ValueError or IndexError on entries that `write` did not make."""
        pane = self.pane
        decoded = [msgspec.msgpack.decode(data, type=_Entry) for data in entries]
        tags = [tag for entry in decoded for tag in entry.tags]
        _check(len(set(tags)) == len(tags) > 0, "tags are missing or repeated")
        pane.append_tags(self._table.enrol(Names.of(tags), np.arange(len(tags))))
        for name in _BLANK:
            if name == "sketches":
                rows = np.sort(pane.sketch_row[pane.sketch_row != -1])
                _check(np.array_equal(rows, np.arange(len(rows))), "sketches are misnumbered")
                pane.sketches = sketch.empty_sketches(len(rows))
            for entry in decoded:
                _apply(getattr(entry, name), getattr(pane, name))
        _check(pane.events.min() > 0 and pane.events.max() < _MAX_EVENTS, "a count is out of range")
        _check(pane.sketches.max(initial=0) <= sketch.MAX_REGISTER, "a sketch is out of range")
        pane.hold(Rows.concatenate([_rows(entry, len(tags)) for entry in decoded]))
        pane.offsets = decoded[-1].offsets
        self._note(entries, tags)

    def _note(self, entries: list[bytes], tags: list[str]) -> None:
        pane = self.pane
        self.entries += len(entries)
        self.logged_bytes += sum(map(len, entries)) - len("".join(tags).encode())
        self._tags = len(pane.tags)
        self._tables = {name: getattr(pane, name).flatten() for name in _BLANK}
        pane.saved_rows, pane.unsaved = pane.row_count, False


def _difference(old: NDArray[Any], table: NDArray[Any], blank: Any) -> _Patch:
    new = table.reshape(-1)
    cells = np.flatnonzero(np.concatenate([new[: len(old)] != old, new[len(old) :] != blank]))
    return _Patch(cells.astype(_INDEX).tobytes(), new[cells].astype(new.dtype.newbyteorder("<")).tobytes())


def _apply(patch: _Patch, table: NDArray[Any]) -> None:
    cells, values = (
        np.frombuffer(patch.cells, _INDEX),
        np.frombuffer(patch.values, table.dtype.newbyteorder("<")),
    )
    _check(len(cells) == len(values), "a patch is uneven")
    table.reshape(-1)[cells] = values


def _rows(entry: _Entry, tag_count: int) -> Rows:
    tag = np.frombuffer(entry.row_tag, _INDEX).astype(np.int64)
    src, dst = (np.frombuffer(data, _HASH).astype(np.uint64) for data in (entry.row_src, entry.row_dst))
    rows = Rows.from_hashes(tag, src, dst, Names.from_block(entry.row_names))
    whole = entry.row_names.count(NAME_END) == 2 * len(tag) and rows.name_bytes.sum() == len(rows.names)
    _check(bool(whole) and len(tag) == len(src) == len(dst), "columns differ in length")
    _check(bool(tag.max(initial=0) < tag_count and (src != dst).all()), "an edge is out of range")
    return rows


def _check(condition: bool, problem: str) -> None:
    if not condition:
        raise ValueError(problem)
