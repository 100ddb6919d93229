"""Reads the state topic, and the group's offsets, as they stand once open transactions have ended."""

import time
from collections import defaultdict
from collections.abc import Callable, Sequence

from confluent_kafka import OFFSET_BEGINNING, KafkaError, KafkaException
from confluent_kafka.admin import AdminClient

from densewatch.kafka.clients import new_consumer
from densewatch.kafka.log_ends import ask_log_ends
from densewatch.kafka.source import Source
from densewatch.kafka.store.records import source_of
from densewatch.settings.kafka import KafkaSettings

_CALL_TIMEOUT_S = 3
_STALL_S = 10
_SLICE = 200


class StateReader:
    """Its methods block, and raise KafkaException when the cluster does not answer in time."""

    def __init__(self, kafka: KafkaSettings, admin: AdminClient) -> None:
        self._topic = kafka.state_topic_name
        self._admin = admin
        own = {
            # It never subscribes, so it joins no group, and whatever was tuned for the input is overruled.
            "group.protocol": "classic",
            "enable.partition.eof": True,
            "fetch.min.bytes": 1,
            "fetch.wait.max.ms": 20,
            "fetch.queue.backoff.ms": 2,
            "max.partition.fetch.bytes": 4 * 2**20,
        }
        self._consumer = new_consumer(kafka, own)

    def group_offsets(self, sources: Sequence[Source]) -> dict[Source, int | None]:
        """Times out while a transaction that holds one of them is open."""
        found = self._consumer.committed([source.at() for source in sources], _CALL_TIMEOUT_S)
        if errors := [place.error for place in found if place.error]:
            raise KafkaException(errors[0])
        return {Source(p.topic, p.partition): p.offset if p.offset >= 0 else None for p in found}

    def read(
        self, number: int, between_slices: Callable[[], None]
    ) -> dict[Source | None, dict[bytes, bytes]]:
        """The live records of one partition, by the input that they are for. Raise in the call to cancel.

        A dead worker's open transaction hides what was committed after it, and the client then reports the
        end too early. So this reads up to the high watermark, which counts hidden records too.
        """
        place = Source(self._topic, number)
        try:
            end = (
                ask_log_ends(self._admin, [place], _CALL_TIMEOUT_S)[place].result(2 * _CALL_TIMEOUT_S).offset
            )
        except TimeoutError:
            raise KafkaException(KafkaError(KafkaError._TIMED_OUT)) from None
        records: dict[bytes, bytes] = {}
        if end:
            # A client that does not know the leader yet waits half a second before it asks again.
            self._consumer.list_topics(self._topic, _CALL_TIMEOUT_S)
            self._consumer.assign([place.at(OFFSET_BEGINNING)])
            try:
                self._read_to(end, records, between_slices)
            finally:
                self._consumer.unassign()
        by_source: dict[Source | None, dict[bytes, bytes]] = defaultdict(dict)
        for key, value in records.items():
            by_source[source_of(key)][key] = value
        return by_source

    def _read_to(self, end: int, records: dict[bytes, bytes], between_slices: Callable[[], None]) -> None:
        moved_s = time.monotonic()
        while (reached := self._read_slice(records)) < end:
            between_slices()
            if reached:
                moved_s = time.monotonic()
            elif time.monotonic() - moved_s > _STALL_S:
                raise KafkaException(KafkaError(KafkaError._TIMED_OUT))

    def _read_slice(self, records: dict[bytes, bytes]) -> int:
        """The offset reached, or 0. The last offsets are transaction markers, which only an EOF gets past."""
        reached = 0
        for message in self._consumer.consume(_SLICE, 0.01):
            if (error := message.error()) is None:
                key, value, reached = message.key() or b"", message.value(), message.offset() or 0
                if value is None:
                    records.pop(key, None)
                else:
                    records[key] = value
            elif error.code() == KafkaError._PARTITION_EOF:
                reached = message.offset() or 0
            else:
                raise KafkaException(error)
        return reached

    def close(self) -> None:
        self._consumer.close()
