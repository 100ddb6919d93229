"""When each event of a file is sent, and how far its time is moved. The caller reads the clock."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Pace:
    first_ms: int
    """The time of the first event."""
    speed: float | None
    """None is as fast as possible."""

    def due_ms(self, elapsed_ms: float) -> float:
        """The latest event time that may be sent this long after the first event was."""
        return self.first_ms + elapsed_ms * self.speed if self.speed else float("inf")

    def shift_ms(self, last_ms: int, now_ms: int) -> int:
        """The largest shift that dates no event after its sending: the worker would reject such an event.

        All times move alike, so windows hold what they held. Faster than life, the last event arrives in the
        present; at the original pace they all do; slower, the first does.
        """
        span_ms = last_ms - self.first_ms
        gained_ms = span_ms - span_ms / self.speed if self.speed else span_ms
        return int(now_ms - self.first_ms - max(0, gained_ms))
