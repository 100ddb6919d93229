"""Which window of an incident to read again, and what came of reading it."""

from dataclasses import dataclass

from msgspec.structs import replace

from densewatch.errors import InputError
from densewatch.explain.window_edges import WindowEdges
from densewatch.incidents.alert import Alert
from densewatch.report.moments import moment_ms

_WINDOWS_NAMED = 8


@dataclass(frozen=True)
class Rereading:
    alert: Alert
    history: list[Alert]
    """The alert of each window that showed the group, in order of time and without its lists."""
    edges: WindowEdges
    gap: str | None = None
    """Says what part of the window could no longer be read."""


class WindowChoice:
    """Sees one incident's alerts, and keeps that of the window from `start_ms`, or else of the last one."""

    def __init__(self, start_ms: int | None) -> None:
        self._wanted_ms = start_ms
        self._chosen: Alert | None = None
        self._by_start: dict[int, Alert] = {}

    def offer(self, alert: Alert) -> bool:
        """Whether this alert is now the chosen one. Of two for one window, as after a reset, the later is."""
        if alert.status == "resolved":
            return False
        start_ms = moment_ms(alert.window_start)
        # A long incident of a large group would not fit in memory with its lists.
        self._by_start[start_ms] = replace(alert, members=[], member_windows={}, sources=[], targets=[])
        if start_ms != (max(self._by_start) if self._wanted_ms is None else self._wanted_ms):
            return False
        self._chosen = alert
        return True

    @property
    def history(self) -> list[Alert]:
        return [self._by_start[start_ms] for start_ms in sorted(self._by_start)]

    def chosen(self) -> Alert:
        """Call it only if there is a history."""
        if self._chosen:
            return self._chosen
        starts = [alert.window_start for alert in self.history]
        if len(starts) > _WINDOWS_NAMED:
            starts[_WINDOWS_NAMED // 2 : -_WINDOWS_NAMED // 2] = ["…"]
        raise InputError(
            f"incident {self.history[0].id} has no alert for a window that starts then; "
            f"--window takes one of {', '.join(starts)}"
        )
