"""Watches a replay go by, and keeps just enough of it for the page."""

from pathlib import Path

from densewatch.engine.step import Counts, Step
from densewatch.report.coverage import Coverage
from densewatch.report.history import CONTEXT_STEPS, History, tag_keys
from densewatch.report.members import Names
from densewatch.report.model import Incident
from densewatch.report.page import render
from densewatch.report.trail import Trail
from densewatch.settings import Settings


class ReportCollector:
    """Give it every step of one engine, in order. For pictures, the engine must keep links."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._coverage = Coverage(settings.window)
        self._history = History()
        self._names = Names()
        self._trails: dict[str, Trail] = {}
        self._incidents: list[Incident] = []

    def add(self, step: Step) -> None:
        keys = tag_keys(step.reports)
        self._coverage.add(step.reports, keys)
        self._history.add(step.reports, keys)
        for alert in step.alerts:
            if alert.id not in self._trails:
                self._trails[alert.id] = Trail(alert, self._history.earlier(alert.tag))
            self._trails[alert.id].add(alert, step.links.get(alert.id, []))
        horizon_ms = step.reports.start_ms - CONTEXT_STEPS * self._settings.window.step_ms
        for incident_id, trail in list(self._trails.items()):
            if point := self._history.latest(trail.tag):
                trail.points.append(point)
            if trail.resolved and trail.last_ms <= horizon_ms:
                self._finish(incident_id)

    def write(self, path: Path | str, sources: list[str], *, counts: Counts, rejected: int) -> None:
        """Write the page, after the last step. `sources` names the input; `rejected` counts bad records."""
        for incident_id in list(self._trails):
            self._finish(incident_id)
        page = render(
            "replay.html",
            self._incidents,
            self._names.in_order(),
            self._coverage.traffic() if self._coverage.windows else None,
            coverage=self._coverage,
            window=self._settings.window,
            detection=self._settings.detection,
            reservoir_size=self._settings.reservoir.size,
            sources=sources,
            counts=counts,
            rejected=rejected,
        )
        Path(path).write_bytes(page.encode())

    def _finish(self, incident_id: str) -> None:
        trail = self._trails.pop(incident_id)
        self._incidents.append(trail.incident(self._names, self._settings.window, self._coverage.period_ms))
