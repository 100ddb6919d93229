"""Keeps a partition's place in a log that retention cuts, or that is truncated."""

import logging

from densewatch.arrays import Ints
from densewatch.kafka.intake import Intake
from densewatch.kafka.log_ends import LogEnd
from densewatch.kafka.partition import Partition
from densewatch.monitoring.monitor import Monitor

_log = logging.getLogger(__name__)


class Continuity:
    def __init__(self, intake: Intake, monitor: Monitor) -> None:
        self._intake = intake
        self._monitor = monitor

    def check_start(self, partition: Partition, offsets: Ints, end: int) -> None:
        """Offsets also jump over transaction markers and compacted records, which is no loss.

        Records that were fetched before they were deleted still come, so a gap can lie anywhere in a batch.
        """
        reached = max(int(offsets.max(initial=-1)) + 1, end)
        if reached - partition.position <= len(offsets) or partition.is_new:
            return
        start = min(reached, self._intake.log_start(partition.source))
        if (lost := start - partition.position - int(offsets.searchsorted(start))) > 0:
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
