"""One incident: its union of members, and the alerts that it writes."""

import hashlib
from dataclasses import asdict, dataclass
from typing import Any

import msgspec
from msgspec.structs import replace

from densewatch.events.times import format_time
from densewatch.incidents.alert import Alert
from densewatch.incidents.sighting import Sighting, Verdict
from densewatch.incidents.wording import describe, fit_record
from densewatch.settings.detection import DetectionSettings

MAX_MEMBERS = 200_000
"""A group that drifts for weeks would grow without end. Past this, the union takes no new member."""


@dataclass(frozen=True)
class Moment:
    """A tag's window, as the incidents see it."""

    tag: str
    start_ms: int
    end_ms: int
    verdict: Verdict


class Union(msgspec.Struct):
    """Algorithm 4 of Mathieu and de Rougemont 2020: the members so far, and how often each was seen."""

    windows_seen: dict[str, int] = {}
    independent_windows: int = 0
    independent_from_ms: int | None = None
    """A window that starts here or later overlaps none that was counted."""

    def extend(self, accounts: set[str], moment: Moment, detection: DetectionSettings) -> None:
        """As published, only the first I windows that do not overlap add members. Confirmed groups all do."""
        independent = self.independent_from_ms is None or moment.start_ms >= self.independent_from_ms
        counts = independent and self.independent_windows < detection.union_windows
        if counts:
            self.independent_windows += 1
            self.independent_from_ms = moment.end_ms
        room = MAX_MEMBERS if counts or detection.rule == "confirmed" else 0
        for name in sorted(accounts):
            if name in self.windows_seen or len(self.windows_seen) < room:
                self.windows_seen[name] = self.windows_seen.get(name, 0) + 1


class Incident(msgspec.Struct):
    """Stored as it is: a change of fields is a change of the state format."""

    last: Alert
    union: Union
    sources: list[str]
    targets: list[str]
    """The latest group, uncut."""
    quiet_windows: int = 0

    @property
    def members(self) -> dict[str, int]:
        return self.union.windows_seen

    @classmethod
    def seen(
        cls, before: "Incident | None", views: list[Sighting], moment: Moment, detection: DetectionSettings
    ) -> "Incident":
        """The incident after a window that showed its group."""
        group = views[0]
        union = before.union if before else Union()
        union.extend(set().union(*(view.accounts for view in views)), moment, detection)
        alert = Alert(
            id=before.last.id if before else _identify(moment, detection.rule, group),
            status="updated" if before else "opened",
            tag=moment.tag,
            rule=detection.rule,
            summary="",
            opened_at=before.last.opened_at if before else format_time(moment.end_ms),
            shape=group.shape,
            density=group.density,
            density_low=group.density_low,
            lift=round(group.lift, 2),
            member_count=len(union.windows_seen),
            source_count=len(group.sources),
            target_count=len(group.targets),
            truncated=len(union.windows_seen) >= MAX_MEMBERS,
            members=sorted(union.windows_seen),
            member_windows=dict(sorted(union.windows_seen.items())),
            sources=group.sources,
            targets=group.targets,
            **_window_fields(moment),
        )
        return cls(fit_record(describe(alert)), union, group.sources, group.targets)

    def resolution(self, moment: Moment) -> Alert:
        return self._resolved(**_window_fields(moment))

    def cancellation(self) -> Alert:
        """`resolved`, for a reset. No window closed, so it has the times of the last alert."""
        return replace(self._resolved(), summary=f"The incident on {self.last.tag} was closed by a reset.")

    def _resolved(self, **window: object) -> Alert:
        nothing = {"density": 0.0, "density_low": 0.0, "lift": 0.0, "source_count": 0, "target_count": 0}
        return describe(replace(self.last, status="resolved", sources=[], targets=[], **nothing, **window))


def _window_fields(moment: Moment) -> dict[str, Any]:
    times = {"window_start": format_time(moment.start_ms), "window_end": format_time(moment.end_ms)}
    return times | asdict(moment.verdict)


def _identify(moment: Moment, rule: str, group: Sighting) -> str:
    """Made of the first window and group alone, so every run and every worker arrives at the same id."""
    first = [moment.tag, rule, moment.start_ms, moment.end_ms, group.sources, group.targets]
    return hashlib.blake2b(msgspec.json.encode(first), digest_size=8).hexdigest()
