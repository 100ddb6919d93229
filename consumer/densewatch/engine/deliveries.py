"""Splits a batch into what each pane gets, in an order that lets windows close in between."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from densewatch.arrays import Flags, Ints
from densewatch.sampling.grouping import run_starts


class Delivery(NamedTuple):
    closed: int
    """The end of the last window that must close before these rows are added."""
    pane: int
    span: slice
    chosen: Flags
    """Which rows of `span` go to the pane."""


def deliveries(pane: Ints, closed: Ints, wanted: Flags, panes_per_window: int) -> Iterator[Delivery]:
    """`closed` has the last window's end at each row. Wanted rows must belong to an open window.

    A row that is on time can wait for the windows that end before its pane, since none of them holds it.
    So a pane gets all such rows at once, and only late rows come in portions.
    """
    after = np.maximum(pane, closed)
    turn = after * panes_per_window + (after - pane)
    rows = np.flatnonzero(wanted)
    starts = run_starts(turn[rows])
    firsts, lasts = rows[starts], rows[np.append(starts, True)[1:]]
    first_rows = dict(zip(turn[firsts[::-1]].tolist(), firsts[::-1].tolist(), strict=True))
    last_rows = dict(zip(turn[lasts].tolist(), lasts.tolist(), strict=True))
    for each, first in sorted(first_rows.items()):
        span = slice(first, last_rows[each] + 1)
        chosen = wanted[span] & (turn[span] == each)
        yield Delivery(int(min(after[first], closed[-1])), int(pane[first]), span, chosen)
