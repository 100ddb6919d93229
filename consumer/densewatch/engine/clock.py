"""A partition's clock. Times are milliseconds; panes and window ends are counted in steps since the epoch."""

from dataclasses import dataclass

import numpy as np

from densewatch.arrays import Ints
from densewatch.settings.stream import WindowSettings


@dataclass
class Clock:
    window: WindowSettings
    latest_ms: int | None = None
    """The highest event time so far."""
    watermark_ms: int | None = None
    """Windows that end at or before this are closed."""

    @property
    def closed(self) -> int | None:
        """The end of the last closed window."""
        return None if self.watermark_ms is None else self.watermark_ms // self.window.step_ms

    def closed_at_each(self, ts_ms: Ints) -> Ints:
        """What `closed` would be after each of these events. An event never closes a window that holds it."""
        closed: Ints = (np.maximum.accumulate(ts_ms) - self.window.grace_ms) // self.window.step_ms
        if self.closed is not None:
            closed = np.maximum(closed, self.closed)
        return closed

    def advance(self, time_ms: int) -> None:
        watermark_ms = time_ms - self.window.grace_ms
        if self.watermark_ms is None or watermark_ms > self.watermark_ms:
            self.watermark_ms = watermark_ms

    def see(self, ts_ms: int) -> None:
        self.latest_ms = ts_ms if self.latest_ms is None else max(self.latest_ms, ts_ms)
        self.advance(ts_ms)
