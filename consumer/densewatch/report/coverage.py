"""What a replay examined, and where its sample was too thin to be sure. Grows by 8 bytes a tag."""

from array import array

import numpy as np

from densewatch.arrays import Ints
from densewatch.engine.reports import Reports, WindowReport
from densewatch.report.model import Series
from densewatch.report.series import window_series
from densewatch.settings.stream import WindowSettings

_LISTED_TAGS = 15


class Leaders:
    """The tags that scored highest in any one window, each with that window's report."""

    def __init__(self) -> None:
        self._best: dict[str, tuple[int, WindowReport]] = {}

    def add(self, reports: Reports, scores: Ints) -> None:
        floor = min(score for score, _ in self._best.values()) if len(self._best) == _LISTED_TAGS else 0
        rows = np.flatnonzero(scores > floor)
        rows = rows[np.argsort(-scores[rows], kind="stable")[:_LISTED_TAGS]]
        for score, report in zip(scores[rows].tolist(), reports.select(rows), strict=True):
            if report.tag not in self._best or score > self._best[report.tag][0]:
                self._best[report.tag] = score, report
        self._best = dict(sorted(self._best.items(), key=lambda item: (-item[1][0], item[0]))[:_LISTED_TAGS])

    def reports(self) -> list[WindowReport]:
        return [report for _, report in self._best.values()]


class Coverage:
    """Totals over every tag's windows."""

    def __init__(self, window: WindowSettings) -> None:
        self.events = self.windows = self.tested = self.sampled = self.thin = 0
        self.busiest, self.thinnest = Leaders(), Leaders()
        self._window = window
        self._starts_ms, self._step_events = array("q"), array("q")
        self._known = np.zeros(0, np.int64)
        self._unmerged = array("q")

    def add(self, reports: Reports, keys: Ints) -> None:
        events = int(reports.events.sum())
        # Windows overlap, but those that start on a multiple of their length hold each event once.
        if reports.start_ms % self._window.length_ms == 0:
            self.events += events
        self.windows += len(reports)
        self.tested += int(reports.tested.sum())
        self.sampled += int((~reports.exact).sum())
        self.thin += int(np.count_nonzero(reports.min_detectable_size))
        self.busiest.add(reports, reports.events)
        self.thinnest.add(reports, reports.min_detectable_size)
        self._starts_ms.append(reports.start_ms)
        self._step_events.append(events)
        self._unmerged.frombytes(keys.tobytes())
        if len(self._unmerged) > len(self._known):
            self._merge_tags()

    def tag_count(self) -> int:
        self._merge_tags()
        return len(self._known)

    def _merge_tags(self) -> None:
        keys = np.sort(np.concatenate([self._known, np.array(self._unmerged, np.int64)]))
        self._known = np.concatenate([keys[:1], keys[1:][keys[1:] != keys[:-1]]])
        self._unmerged = array("q")

    @property
    def period_ms(self) -> tuple[int, int]:
        """The starts of the first and the last window."""
        return self._starts_ms[0], self._starts_ms[-1]

    def traffic(self) -> Series:
        starts, events = np.array(self._starts_ms, np.int64), np.array(self._step_events, np.int64)
        window = self._window
        return window_series(starts, {"events": events}, self.period_ms, window.step_ms, window.length_ms)
