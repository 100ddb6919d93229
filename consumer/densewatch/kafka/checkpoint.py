"""What one transaction holds."""

from dataclasses import dataclass, field
from typing import NamedTuple

from densewatch.incidents.alert import Alert
from densewatch.kafka.headers import Headers, Origin
from densewatch.kafka.source import Source
from densewatch.kafka.store.ledger import StateRecord

_RECORD_OVERHEAD_BYTES = 1000


class Outgoing(NamedTuple):
    key: bytes | None
    value: bytes | None
    headers: Headers


@dataclass
class Share:
    """One partition's part of a checkpoint."""

    source: Source
    offset: int | None = None
    alerts: list[Alert] = field(default_factory=list)
    alert_records: list[Outgoing] = field(default_factory=list)
    dead_letters: list[Outgoing] = field(default_factory=list)
    state: dict[bytes, bytes | None] = field(default_factory=dict)
    waiting_bytes: int = 0
    """The memory that the alerts and dead letters take."""

    def add_alert(self, alert: Alert, offsets: tuple[int, int] | None) -> None:
        record = Outgoing(alert.tag.encode(), alert.to_json(), Origin(*self.source, offsets).to_headers())
        self.alerts.append(alert)
        self._add(self.alert_records, record)

    def add_dead_letter(self, record: Outgoing) -> None:
        self._add(self.dead_letters, record)

    def add_state(self, records: list[StateRecord], offset: int) -> None:
        self.state.update(records)
        self.offset = offset

    def then(self, later: "Share") -> "Share":
        """One share that does what both would have done in turn."""
        return Share(
            self.source,
            later.offset,
            self.alerts + later.alerts,
            self.alert_records + later.alert_records,
            self.dead_letters + later.dead_letters,
            self.state | later.state,
            self.waiting_bytes + later.waiting_bytes,
        )

    @property
    def state_bytes(self) -> int:
        return sum(len(value) for value in self.state.values() if value)

    def _add(self, records: list[Outgoing], record: Outgoing) -> None:
        records.append(record)
        self.waiting_bytes += len(record.key or b"") + len(record.value or b"") + _RECORD_OVERHEAD_BYTES
