"""Follows Bluesky's Jetstream into Kafka, at least once."""

import logging
import time
from collections.abc import Iterator
from itertools import chain

from densewatch.events.batch import EdgeBatch
from densewatch.events.times import format_time
from densewatch.feeding.address import Address
from densewatch.feeding.connection import Connection
from densewatch.feeding.cursor import CursorStore
from densewatch.feeding.publisher import Publisher
from densewatch.reading.collector import Collector
from densewatch.reading.json_records import JsonRecords
from densewatch.reading.options import InputOptions
from densewatch.reading.posts.reposts import RecentPosts
from densewatch.reading.stream import without_future
from densewatch.reading.tally import Tally
from densewatch.settings import Settings

_log = logging.getLogger(__name__)
_STATUS_EVERY_S = 300


class _FrameReader:
    """Reads frames as the lines of one endless file."""

    def __init__(self, settings: Settings, options: InputOptions, name: str) -> None:
        self.tally = Tally(lambda line: _log.warning("%s", line.removeprefix("densewatch: ")))
        self._collector = Collector(settings, options, self.tally, name)
        self._records, self._recent = JsonRecords(self._collector), RecentPosts(self.tally)
        self._count = 0

    def edges(self, frames: list[str]) -> Iterator[EdgeBatch]:
        numbers = range(self._count + 1, self._count + 1 + len(frames))
        self._count += len(frames)
        for _ in chain(self._records.add(numbers, frames), [None]):
            batch = self._recent.resolve(self._collector.flush()[0])
            batch = without_future(batch, self._collector.name, self._collector.settings, self.tally)
            self.tally.edges += len(batch)
            yield batch


def follow_jetstream(
    address: Address, publisher: Publisher, settings: Settings, options: InputOptions, silence_s: float
) -> None:
    """Until a request to stop. A failed delivery raises, and the next start resumes from before it."""
    store = CursorStore(settings.kafka, publisher, address.name)
    saved = store.load()
    since = (
        f"from its saved cursor, {format_time(saved.time_us // 1000)}" if saved else "with no saved cursor"
    )
    _log.info("Feeding %s from %s, %s", publisher.topic, address.name, since)
    connection = Connection(address, saved, silence_s)
    reader = _FrameReader(settings, options, address.name)
    saved_at = told_at = time.monotonic()
    for frames in connection.frames():
        for batch in reader.edges(frames):
            publisher.send(batch)
        ending, now = publisher.stopping() or not publisher.healthy, time.monotonic()
        if ending or now - saved_at >= settings.kafka.checkpoint_interval_ms / 1000:
            if connection.cursor and connection.cursor != saved:
                store.save(saved := connection.cursor)
            saved_at = time.monotonic()
        if ending:
            break
        if now - told_at >= _STATUS_EVERY_S:
            _log.info("%s", " ".join(reader.tally.summary()))
            told_at = now
    publisher.flush()
    _log.info("%s", " ".join([*reader.tally.summary(), publisher.summary()]))
    publisher.raise_for_failures()
