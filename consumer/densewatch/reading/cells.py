"""Cuts a block of unquoted rows into columns. Making strings is the main cost, so it makes few."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from densewatch.arrays import Ints, Octets
from densewatch.reading.header import Header

_EPOCH_DIGITS = (10, 13, 16)


def bare_columns(text: str, header: Header) -> dict[str, Sequence[Any]] | None:
    """By field, the columns that are used. None unless every line has as many fields as the header."""
    octets, width = np.frombuffer(text.encode(), np.uint8), len(header.names)
    ends = np.flatnonzero((octets == ord(header.separator)) | (octets == ord("\n")))
    ends_line = octets[ends] == ord("\n")
    if len(ends) != np.count_nonzero(ends_line) * width or not ends_line[width - 1 :: width].all():
        return None
    starts = np.concatenate(([0], ends[:-1] + 1))
    columns: dict[str, Sequence[Any]] = {}
    for field, at in header.layout.items():
        first, last = starts[at::width], ends[at::width]
        quick: Sequence[str | int] | None = None
        if field in ("tag", "ts"):
            quick = (_one_value if field == "tag" else _epoch_numbers)(_matrix(octets, first, last))
        columns[field] = quick or _texts(octets, first, last)
    return columns


def _texts(octets: Octets, starts: Ints, ends: Ints) -> list[str]:
    """Keeps each cell with the character that ends it, and splits on that."""
    bounds = np.stack([starts, ends + 1], axis=1).ravel()
    keep = np.repeat(np.tile([False, True], len(starts)), np.diff(bounds, prepend=0))
    data: bytes = octets[: len(keep)][keep][:-1].tobytes()
    return data.decode().split(chr(octets[ends[0]]))


def _matrix(octets: Octets, starts: Ints, ends: Ints) -> Octets:
    """A row for each cell, if all are equally long. Otherwise nothing."""
    sizes = ends - starts
    return sliding_window_view(octets, int(sizes[0]))[starts if sizes.min() == sizes.max() else starts[:0]]


def _one_value(cells: Octets) -> list[str] | None:
    """Many files are about one tag."""
    return [cells[0].tobytes().decode()] * len(cells) if cells.size and (cells == cells[0]).all() else None


def _epoch_numbers(cells: Octets) -> list[int] | None:
    digits = cells - np.uint8(ord("0"))
    if not len(cells) or cells.shape[1] not in _EPOCH_DIGITS or digits.max() > 9:
        return None
    numbers: list[int] = (digits @ 10 ** np.arange(cells.shape[1] - 1, -1, -1)).tolist()
    return numbers
