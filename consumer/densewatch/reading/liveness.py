"""Tells a pipe that is a live stream from one that is copying a file. Only the second can be sorted."""

import numpy as np

from densewatch.arrays import Ints
from densewatch.settings.stream import WindowSettings

_CURRENT_WAIT_S = 1.0
_CURRENT_OPEN_MS = 30_000
PAUSE_S = 2.0


class Liveness:
    """Watches the times on a pipe. Its caller tells it the wall clock."""

    def __init__(self, window: WindowSettings) -> None:
        self._window = window
        self._opened_ms: int | None = None
        self._previous_ms = self._highest_ms = -1
        self._events = self._current = self._behind = self._rises = self._falls = 0

    @property
    def has_events(self) -> bool:
        return self._events > 0

    def see(self, ts_ms: Ints, now_ms: int) -> None:
        if not len(ts_ms):
            return
        if self._opened_ms is None:
            self._opened_ms, self._previous_ms = now_ms, int(ts_ms[0])
        changes = np.diff(ts_ms, prepend=self._previous_ms)
        highest = np.maximum(np.maximum.accumulate(ts_ms), self._highest_ms)
        self._events += len(ts_ms)
        self._current += int(np.count_nonzero(np.abs(ts_ms - now_ms) <= self._window.live_within_ms))
        self._behind += int(np.count_nonzero(ts_ms < highest - self._window.grace_ms))
        self._rises += int(np.count_nonzero(changes > 0))
        self._falls += int(np.count_nonzero(changes < 0))
        self._previous_ms, self._highest_ms = int(ts_ms[-1]), int(highest[-1])

    def is_live(self, waited_s: float, stalled_s: float, now_ms: int) -> bool:
        """`waited_s` and `stalled_s` are the source's."""
        if self._opened_ms is None or self._falls > 2 * self._rises:  # A search gives its newest first.
            return False
        if 2 * self._current >= self._events:  # A real stream has stragglers, and may never pause.
            return waited_s >= _CURRENT_WAIT_S or now_ms - self._opened_ms >= _CURRENT_OPEN_MS
        return stalled_s >= PAUSE_S and not self._behind
