"""The latest windows of every tag, since any tag may be the next to have an incident."""

from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from densewatch.arrays import Ints
from densewatch.engine.reports import Reports

CONTEXT_STEPS = 12
"""A timeline shows this many windows before its incident, and after."""


class Point(NamedTuple):
    start_ms: int
    events: int
    component_nodes: int
    threshold_tenths: int


class _Window(NamedTuple):
    start_ms: int
    keys: Ints
    figures: NDArray[np.uint32]

    def point(self, tag: str) -> Point | None:
        row = self.keys.searchsorted(hash(tag))
        if row == len(self.keys) or self.keys[row] != hash(tag):
            return None
        return Point(self.start_ms, *self.figures[row].tolist())


def tag_keys(reports: Reports) -> Ints:
    """Eight bytes in place of each name. Python's own hash will do, as no key leaves the process."""
    return np.fromiter(map(hash, reports.tags), np.int64, len(reports))


class History:
    """Costs 20 bytes for each tag and window."""

    def __init__(self) -> None:
        self._windows: deque[_Window] = deque(maxlen=CONTEXT_STEPS + 1)

    def add(self, reports: Reports, keys: Ints) -> None:
        order = np.argsort(keys)
        figures = np.stack(
            [reports.events, reports.component_nodes, np.round(reports.threshold * 10)], axis=1
        )
        self._windows.append(_Window(reports.start_ms, keys[order], figures[order].astype(np.uint32)))

    def latest(self, tag: str) -> Point | None:
        return self._windows[-1].point(tag)

    def earlier(self, tag: str) -> list[Point]:
        return [point for window in list(self._windows)[:-1] if (point := window.point(tag))]
