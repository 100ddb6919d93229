"""Posts every alert to a webhook, whole and in order."""

import logging
from collections import deque
from collections.abc import Collection
from urllib.parse import quote

from densewatch.forwarding.endpoint import Endpoint, Outcome
from densewatch.forwarding.notice import Entry
from densewatch.monitoring import metrics
from densewatch.monitoring.page import Page

_log = logging.getLogger(__name__)
_QUEUE_LENGTH = 50


class Webhook:
    def __init__(self, url: str, page: Page) -> None:
        self._endpoint = Endpoint(url, "the webhook")
        self._page = page
        self._queue: deque[Entry] = deque()
        self.name = self._endpoint.name

    def take(self, entry: Entry) -> None:
        self._queue.append(entry)

    @property
    def full(self) -> bool:
        return len(self._queue) >= _QUEUE_LENGTH

    @property
    def has_work(self) -> bool:
        return bool(self._queue)

    def deliver(self) -> bool:
        entry = self._queue[0]
        notice = entry.notice
        key = quote(f"{notice.id}/{notice.window_end}/{notice.status}", "/:")
        outcome = self._endpoint.post(entry.json, {"Idempotency-Key": key})
        if outcome is Outcome.FAILED:
            self._page.count(metrics.FORWARD_FAILURES)
            return False
        if outcome is Outcome.REFUSED:
            _log.error(
                "Skipped the alert %s, at offset %d of partition %d", key, entry.offset, entry.partition
            )
        self._page.count(metrics.FORWARDED if outcome is Outcome.TAKEN else metrics.FORWARD_SKIPPED)
        self._queue.popleft()
        return True

    def needed(self) -> list[tuple[int, int]]:
        return [(entry.partition, entry.offset) for entry in self._queue]

    def forget(self, partitions: Collection[int]) -> None:
        self._queue = deque(entry for entry in self._queue if entry.partition not in partitions)
