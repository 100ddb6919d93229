"""Every edge that one tag had in one window."""

from array import array
from itertools import compress

import numpy as np

from densewatch.arrays import Ints
from densewatch.engine.watchlist import Watchlist
from densewatch.events.batch import EdgeBatch
from densewatch.incidents.alert import Alert
from densewatch.report.moments import moment_ms
from densewatch.sampling.rows import Rows
from densewatch.settings.detection import DetectionSettings

_MOST_SLICES = 60


class WindowEdges:
    """Keeps what the engine would have taken into an alert's window: 8 bytes an event, and each name once.

    Give it only records within the window's offsets. They end at the last record taken before the window
    closed, which is what leaves out the events that came late.
    """

    def __init__(self, alert: Alert, detection: DetectionSettings) -> None:
        self._tag = alert.tag
        self._watchlist = Watchlist(detection)
        self.start_ms, self._end_ms = moment_ms(alert.window_start), moment_ms(alert.window_end)
        length_ms = self._end_ms - self.start_ms
        slices = max(count for count in range(1, _MOST_SLICES + 1) if length_ms % count == 0)
        self.slice_ms = length_ms // slices
        self.traffic = np.zeros(slices, np.int64)
        """Events in each slice of the window."""
        self.numbers: dict[str, int] = {}
        """The node number of each name, in rising order."""
        self._src, self._dst = array("i"), array("i")

    def add(self, batch: EdgeBatch) -> None:
        if self._tag not in batch.tags:
            return
        packed = batch.packed()
        wanted = self._watchlist.keeps(packed.tags, Rows.from_names(packed.tag, packed.names, 0))
        wanted &= batch.tag == batch.tags.index(self._tag)
        wanted &= (batch.ts_ms >= self.start_ms) & (batch.ts_ms < self._end_ms)
        np.add.at(self.traffic, (batch.ts_ms[wanted] - self.start_ms) // self.slice_ms, 1)
        for names, column in ((batch.src, self._src), (batch.dst, self._dst)):
            column.extend(map(self.number, compress(names, wanted.tolist())))

    def number(self, name: str) -> int:
        return self.numbers.setdefault(name, len(self.numbers))

    def events(self) -> tuple[Ints, Ints]:
        """Source and target of each event, repeats included."""
        return np.array(self._src, np.int64), np.array(self._dst, np.int64)
