"""Asks the brokers where partitions end, without blocking. An answer is the only proof of being caught up."""

from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Future
from typing import Any, NamedTuple

from confluent_kafka import IsolationLevel
from confluent_kafka.admin import AdminClient, OffsetSpec  # type: ignore[attr-defined]

from densewatch.kafka.source import Source

_INTERVAL_MS = 500
ANSWER_TIMEOUT_MS = 5000


def ask_log_ends(
    admin: AdminClient, sources: Iterable[Source], timeout_s: float
) -> dict[Source, Future[Any]]:
    """High watermarks, which count the records of open transactions too."""
    request = {source.at(): OffsetSpec.latest() for source in sources}  # type: ignore[no-untyped-call]
    asked = admin.list_offsets(
        request, isolation_level=IsolationLevel.READ_UNCOMMITTED, request_timeout=timeout_s
    )
    return {Source(place.topic, place.partition): future for place, future in asked.items()}


class LogEnd(NamedTuple):
    offset: int
    asked_ms: int
    """Every record that Kafka had taken by this wall time lies below `offset`."""
    position: int
    """Where the reader stood then."""


class LogEnds:
    def __init__(self, admin: AdminClient) -> None:
        self._admin = admin
        self._asked_ms = 0
        self._positions: Mapping[Source, int] = {}
        self._futures: dict[Source, Future[Any]] = {}

    def ask(self, positions: Mapping[Source, int], now_ms: int) -> None:
        """Does nothing while a question is open, or was asked a moment ago."""
        if positions and not self._futures and abs(now_ms - self._asked_ms) >= _INTERVAL_MS:
            self._admin.poll(0)  # Its log would pile up.
            self._asked_ms, self._positions = now_ms, positions
            self._futures = ask_log_ends(self._admin, positions, ANSWER_TIMEOUT_MS / 1000)

    def answers(self, now_ms: int) -> Iterator[tuple[Source, LogEnd | None]]:
        """None where the broker did not answer."""
        overdue = now_ms - self._asked_ms > 2 * ANSWER_TIMEOUT_MS
        for source in [source for source, future in self._futures.items() if future.done() or overdue]:
            future = self._futures.pop(source)
            offset = future.result().offset if future.done() and not future.exception() else -1
            yield source, LogEnd(offset, self._asked_ms, self._positions[source]) if offset >= 0 else None
