"""Liveness and readiness, as the poll loop reports them."""

import time
from collections.abc import Callable


class Health:
    def __init__(self, stuck_after_ms: int, clock: Callable[[], float] = time.monotonic) -> None:
        self.ready = False
        self._stuck_after_s = stuck_after_ms / 1000
        self._clock = clock
        self._pulse_s = clock()

    def pulse(self) -> None:
        """The loop is turning. A loop that waits for a broker pulses too: a restart would not help it."""
        self._pulse_s = self._clock()

    @property
    def alive(self) -> bool:
        return self._clock() - self._pulse_s <= self._stuck_after_s
