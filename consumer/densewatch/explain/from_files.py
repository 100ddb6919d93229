"""Replays files until an incident has ended, and then reads one of its windows again."""

from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import replace

import numpy as np

from densewatch.engine.engine import Engine
from densewatch.engine.step import Step
from densewatch.errors import InputError
from densewatch.events.batch import EdgeBatch
from densewatch.explain.rereading import Rereading, WindowChoice
from densewatch.explain.window_edges import WindowEdges
from densewatch.reading.batches import taken
from densewatch.reading.spill import Page, Spill
from densewatch.settings import Settings


class _Log:
    """Stands in for Kafka: gives each edge an offset, and can read a range again, even of a pipe."""

    def __init__(self, spill: Spill) -> None:
        self._spill = spill
        self._pages: list[tuple[range, Page]] = []

    def append(self, batch: EdgeBatch) -> range:
        first = self._pages[-1][0].stop if self._pages else 0
        self._pages.append((range(first, first + len(batch)), self._spill.write(batch)))
        return self._pages[-1][0]

    def read(self, first: int, last: int) -> Iterator[EdgeBatch]:
        for offsets, page in self._pages:
            if offsets.start <= last and first < offsets.stop:
                rows = slice(max(0, first - offsets.start), last + 1 - offsets.start)
                yield taken(self._spill.read(page), rows)


def reread_files(
    settings: Settings, batches: Iterable[EdgeBatch], alert_id: str, start_ms: int | None
) -> Rereading:
    choice, offsets = WindowChoice(start_ms), (0, 0)
    with closing(Spill()) as spill:
        log = _Log(spill)
        for step in _replay(settings, batches, log):
            alert = next((alert for alert in step.alerts if alert.id == alert_id), None)
            if alert and alert.status == "resolved":
                break
            if alert and choice.offer(alert) and step.offsets:
                offsets = step.offsets
        if not choice.history:
            raise InputError(
                f"replaying these files gives no alert with the id {alert_id}; "
                "give the same files, options and settings as `replay` had"
            )
        alert = choice.chosen()
        edges = WindowEdges(alert, settings.detection)
        for batch in log.read(*offsets):
            edges.add(batch)
    return Rereading(alert, choice.history, edges)


def _replay(settings: Settings, batches: Iterable[EdgeBatch], log: _Log) -> Iterator[Step]:
    engine = Engine(settings)
    for batch in filter(len, batches):
        rows = np.arange(len(batch))
        yield from engine.add(replace(batch, record=rows), log.append(batch).start + rows)
    yield from engine.finish()
