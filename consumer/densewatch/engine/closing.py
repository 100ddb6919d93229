"""A window that has closed, on its way to becoming a Step."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import NamedTuple, Protocol

from densewatch.engine.reports import Reports
from densewatch.engine.step import Step
from densewatch.incidents.incident import Moment
from densewatch.incidents.sighting import Sighting, Verdict
from densewatch.incidents.tracker import Tracker


class Examined(NamedTuple):
    reports: Reports
    sightings: dict[str, list[Sighting]]
    offsets: tuple[int, int] | None
    seconds: float


class Background(Protocol):
    """Examines windows while the engine goes on. A job shares nothing with the engine that can change."""

    def submit(self, job: Callable[[], Examined]) -> Future[Examined]: ...

    def result(self, future: Future[Examined]) -> Examined: ...


def follow_incidents(tracker: Tracker, examined: Examined, timer: Callable[[], float]) -> Step:
    began = timer()
    reports, sightings, offsets, seconds = examined
    alerts, links = [], {}
    for moment in _moments(reports, {*sightings, *tracker.by_tag}):
        for alert, sighting in tracker.observe(moment, sightings.get(moment.tag, [])):
            alerts.append(alert)
            if sighting and sighting.links:
                links[alert.id] = sighting.links
    return Step(reports, alerts, offsets, links, seconds + timer() - began)


def _moments(reports: Reports, tags: set[str]) -> Iterator[Moment]:
    verdicts = {
        report.tag: Verdict(report.accepted, report.component_nodes, report.threshold, report.core_nodes)
        for report in reports.select(reports.tags.rows_of(tags))
    }
    return (
        Moment(tag, reports.start_ms, reports.end_ms, verdicts.get(tag, Verdict())) for tag in sorted(tags)
    )
