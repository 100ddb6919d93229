"""When wall time may close a partition's windows."""

from dataclasses import dataclass

import numpy as np

from densewatch.arrays import Ints
from densewatch.events.times import MAX_TIME_MS
from densewatch.settings.stream import WindowSettings


@dataclass
class Silence:
    window: WindowSettings
    since_ms: int
    """Wall time of the last event, of the restore, or of the last doubt about the connection."""
    delay_ms: int | None = None
    """The latest event's Kafka timestamp, less its own time."""

    def hear(self, ts_ms: Ints, stamped_ms: Ints, clock_ms: int, now_ms: int) -> None:
        """Events came. `clock_ms` is how far event time had come before them: a straggler tells nothing."""
        self.since_ms = now_ms
        last = len(ts_ms) - 1 - int(np.argmax(ts_ms[::-1]))
        if ts_ms[last] >= clock_ms:
            stamp_ms = int(stamped_ms[last])
            self.delay_ms = stamp_ms - int(ts_ms[last]) if 0 <= stamp_ms < MAX_TIME_MS else None

    def event_time_ms(self, caught_up_ms: int) -> int | None:
        """How far event time has come, given that nothing was unread at this wall time. None if unknown."""
        if self.delay_ms is None or abs(self.delay_ms) > self.window.live_within_ms:
            return None
        if caught_up_ms - self.since_ms < self.window.idle_timeout_ms:
            return None
        # Events that always take a minute to reach Kafka must not be late when they resume.
        return caught_up_ms - max(self.delay_ms, 0)
