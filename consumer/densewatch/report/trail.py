"""Follows one incident through its alerts, and boils it down to what the page shows."""

from collections import Counter
from itertools import chain

import numpy as np

from densewatch.incidents.alert import Alert
from densewatch.report.history import CONTEXT_STEPS, Point
from densewatch.report.members import Names
from densewatch.report.model import SOURCE, TARGET, Incident
from densewatch.report.moments import moment_ms
from densewatch.report.picture import draw
from densewatch.report.series import window_series
from densewatch.settings.stream import WindowSettings


class Trail:
    """An incident whose timeline is still growing. Its picture is of the window with the largest group."""

    def __init__(self, opened: Alert, points: list[Point]) -> None:
        self.tag = opened.tag
        self.points = points
        self.resolved = False
        self.first_ms = self.last_ms = moment_ms(opened.window_start)
        self._peak = self._latest = opened
        self._links: list[tuple[str, str]] = []
        self._roles: dict[str, int] = {}
        self._windows = 0

    def add(self, alert: Alert, links: list[tuple[str, str]]) -> None:
        if alert.status == "resolved":
            self.resolved = True
            return
        self._latest, self.last_ms = alert, moment_ms(alert.window_start)
        self._windows += 1
        for role, names in ((SOURCE, alert.sources), (TARGET, alert.targets)):
            for name in names:
                self._roles[name] = self._roles.get(name, 0) | role
        if _prominence(alert) >= _prominence(self._peak):
            self._peak, self._links = alert, links

    def incident(self, names: Names, window: WindowSettings, replayed_ms: tuple[int, int]) -> Incident:
        """`replayed_ms` holds the starts of the first and last window, outside which nothing is known."""
        peak, latest = self._peak, self._latest
        pairs = list({(min(link), max(link)) for link in self._links})
        link_counts = Counter(chain.from_iterable(pairs))
        pictured, picture = draw(peak, peak.sources, peak.targets, pairs, link_counts)
        roles = dict.fromkeys(latest.members, 0) | self._roles
        context_ms = CONTEXT_STEPS * window.step_ms
        period = (
            max(self.first_ms - context_ms, replayed_ms[0]),
            min(self.last_ms + context_ms, replayed_ms[1]),
        )
        starts, events, component, tenths = np.array(self.points, np.int64).reshape(-1, 4).T
        spacing = period, window.step_ms, window.length_ms
        return Incident(
            id=peak.id,
            tag=peak.tag,
            shape=peak.shape,
            summary=f"At its largest: {peak.summary}" if self._windows > 1 else peak.summary,
            start_ms=self.first_ms,
            end_ms=self.last_ms + window.length_ms,
            windows=self._windows,
            member_count=max(latest.member_count, len(roles)),
            facts=_facts(peak),
            sampled=peak.density_low < peak.density,
            members=names.members(pictured, roles, latest.member_windows, link_counts),
            picture=picture,
            traffic=window_series(starts, {"events": events}, *spacing),
            component=window_series(starts, {"nodes": component, "threshold": tenths / 10}, *spacing),
        )


def _facts(alert: Alert) -> list[tuple[str, str]]:
    sizes = [("Accounts", f"{alert.source_count:,}")]
    if alert.shape == "farm":
        sizes = [("Sources", f"{alert.source_count:,}"), ("Targets", f"{alert.target_count:,}")]
    label = "Density, estimated" if alert.density_low < alert.density else "Density"
    return [*sizes, (label, f"{alert.density:.0%}"), ("Against chance", f"{alert.lift:,.1f}×")]


def _prominence(alert: Alert) -> tuple[int, float]:
    return alert.source_count + alert.target_count, alert.density
