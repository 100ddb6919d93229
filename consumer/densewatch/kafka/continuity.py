"""Keeps a partition's place in a log that retention cuts, or that is truncated."""

import logging

from densewatch.kafka.intake import Arrival, Intake
from densewatch.kafka.log_ends import LogEnd
from densewatch.kafka.partition import Partition
from densewatch.monitoring.monitor import Monitor

_log = logging.getLogger(__name__)


class Continuity:
    def __init__(self, intake: Intake, monitor: Monitor) -> None:
        self._intake = intake
        self._monitor = monitor

    def check_start(self, partition: Partition, arrival: Arrival) -> None:
        """Offsets also jump over transaction markers and compacted records, which is no loss."""
        first = (arrival.messages[0].offset() or 0) if arrival.messages else arrival.end
        if first <= partition.position or partition.is_new:
            return
        start = min(first, self._intake.log_start(partition.source))
        if (lost := start - partition.position) > 0:
            self._monitor.retention_gap(lost)
            _log.error(
                "Retention deleted %d records of %s before they were read, which leaves a gap in its "
                "windows. Going on from offset %d; raise retention.ms or add workers",
                *(lost, partition.source, start),
            )

    def check_end(self, partition: Partition, end: LogEnd) -> bool:
        """Whether the partition is caught up."""
        source, position = partition.source, partition.position
        self._monitor.lagging(source, end.offset - position)
        if end.offset < min(end.position, position):
            if self._intake.start(source, 0):
                partition.move_to(0)
                _log.error(
                    "%s ends at offset %d, before this worker's %d: it was truncated or created anew. "
                    "Going on from its start",
                    *(source, end.offset, position),
                )
            return False
        return position >= end.offset
