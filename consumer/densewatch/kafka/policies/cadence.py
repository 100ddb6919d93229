"""When to checkpoint."""

from dataclasses import dataclass

# While catching up, every batch may hold an alert. This keeps checkpoints from crowding out the reading.
_SHORTEST_GAP_S = 0.2
MAX_WAITING_BYTES = 16 * 2**20
"""Alerts and dead letters past this are committed before any more is read."""


@dataclass(frozen=True)
class Cadence:
    interval_s: float

    def is_due(self, since_last_s: float, *, urgent: bool, waiting_bytes: int) -> bool:
        """`urgent`: an alert is waiting."""
        gap_s = min(self.interval_s, _SHORTEST_GAP_S) if urgent else self.interval_s
        return since_last_s >= gap_s or waiting_bytes >= MAX_WAITING_BYTES
