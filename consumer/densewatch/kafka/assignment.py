"""The partitions that the group has given to this worker: those being restored, and those being read."""

import logging
import time
from concurrent.futures import Future
from typing import Literal

from densewatch.errors import StateError
from densewatch.kafka.intake import Intake
from densewatch.kafka.partition import Partition
from densewatch.kafka.source import Source
from densewatch.kafka.store.opening import Opened
from densewatch.kafka.store.restorer import Restorer
from densewatch.kafka.topics import RESET_ADVICE, Topics
from densewatch.monitoring.monitor import Monitor

_log = logging.getLogger(__name__)


class Assignment:
    def __init__(self, topics: Topics, intake: Intake, restorer: Restorer, monitor: Monitor) -> None:
        self.active: dict[Source, Partition] = {}
        self._restoring: dict[Source, tuple[Future[Opened], float]] = {}
        self._topics = topics
        self._intake = intake
        self._restorer = restorer
        self._monitor = monitor
        self._joined = False
        self._state_fits = False

    @property
    def is_restoring(self) -> bool:
        return bool(self._restoring)

    @property
    def is_ready(self) -> bool:
        return (self._joined or self._intake.joined_silently()) and not self._restoring

    def owns(self, partition: Partition) -> bool:
        """False once it has left or been reloaded, even if the same source has come back."""
        return self.active.get(partition.source) is partition

    def gain(self, sources: list[Source]) -> None:
        if sources or not self._joined:
            _log.info("Assigned %s", _listed(sources))
            self._restore(sources)
            self._monitor.rebalanced("assigned", sources)
        self._joined = True

    def drop(self, sources: list[Source], how: Literal["revoked", "lost"]) -> None:
        if how == "lost":
            self._joined = False
            _log.warning("Lost %s: the group went on without this worker", _listed(sources))
        else:
            _log.info("Handed over %s", _listed(sources))
        self._forget(sources)
        self._monitor.rebalanced(how, sources)

    def reload(self, sources: list[Source]) -> None:
        """Go back to the last checkpoint."""
        self._forget(sources)
        self._restore(sources)

    def clear(self) -> None:
        self._forget([*self.active, *self._restoring])

    def start_restored(self, now_ms: int) -> None:
        """Raises StateError for state that does not fit."""
        for source in self._restoring:
            self._check_known(source)
        done = {source: future.result() for source, (future, _) in self._restoring.items() if future.done()}
        # Under wrong settings, a partition that has no state yet must not be the first to write some.
        if not self._state_fits and len(done) < len(self._restoring):
            return
        for source, opened in done.items():
            self._state_fits = True
            partition = Partition(source, opened, self._monitor, now_ms)
            if self._intake.start(source, partition.position):
                seconds = time.monotonic() - self._restoring.pop(source)[1]
                self.active[source] = partition
                self._monitor.restored(source, partition.engine, seconds)
                _log.info("Restored %s at offset %d in %.2f s", source, partition.position, seconds)

    def _check_known(self, source: Source) -> None:
        if source.number >= (count := self._topics.partitions[source.topic]):
            raise StateError(
                f"the partition count of {source.topic} has grown past {count}, so its tags have moved; "
                f"{RESET_ADVICE}"
            )

    def _restore(self, sources: list[Source]) -> None:
        if sources:
            self._monitor.health.ready = False
        self._intake.pause(sources)
        began = time.monotonic()
        self._restoring |= {
            source: (future, began) for source, future in self._restorer.restore(sources).items()
        }

    def _forget(self, sources: list[Source]) -> None:
        for source in sources:
            self.active.pop(source, None)
            if restoring := self._restoring.pop(source, None):
                restoring[0].cancel()


def _listed(sources: list[Source]) -> str:
    return ", ".join(map(str, sorted(sources))) or "no partition"
