"""What a scrape may know of each owned partition, and the gauges that follow from it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from densewatch.engine.step import Usage
from densewatch.incidents.alert import Alert
from densewatch.monitoring import metrics
from densewatch.monitoring.metrics import Metric, Reading
from densewatch.monitoring.tags import TagWindow, tag_readings
from densewatch.settings import Settings

Partition = tuple[str, int]
"""A topic and a partition's number."""

MAX_PARTITIONS = 48
"""A worker's partitions past this many share one set of series, which keeps the page's size bounded."""


@dataclass(frozen=True)
class LastStep:
    end_ms: int
    closed_at_s: float
    fullest_reservoir: int
    windows: Sequence[TagWindow]


@dataclass(frozen=True)
class PartitionView:
    """Replaced whole and never changed, so a scrape needs no lock and never touches an engine."""

    lag: int | None = None
    watermark_ms: int | None = None
    next_close_ms: int | None = None
    usage: Usage = field(default_factory=lambda: Usage(0, 0, 0, 0))
    open_alerts: Sequence[Alert] = ()
    step: LastStep | None = None

    def current_step(self, step_ms: int, now_s: float) -> LastStep | None:
        """The engine skips empty windows, so no later step may come to replace the last one."""
        if self.step is None:
            return None
        passed = self.watermark_ms is not None and self.watermark_ms >= self.step.end_ms + step_ms
        emptied = self.next_close_ms is None and now_s > self.step.closed_at_s + step_ms / 1000
        return None if passed or emptied else self.step


def partition_readings(
    views: Mapping[Partition, PartitionView], settings: Settings, now_s: float
) -> Iterator[Reading]:
    owned = views.values()
    steps = [step for view in owned if (step := view.current_step(settings.window.step_ms, now_s))]
    open_alerts = [alert for view in owned for alert in view.open_alerts]
    fullest = max((step.fullest_reservoir for step in steps), default=0)
    yield Reading(metrics.PARTITIONS, len(views))
    yield Reading(metrics.LIVE_TAGS, sum(view.usage.live_tags for view in owned))
    yield Reading(metrics.HELD_EDGES, sum(view.usage.held_edges for view in owned))
    yield Reading(metrics.STATE_BYTES, sum(view.usage.held_bytes for view in owned))
    yield Reading(metrics.STATE_LIMIT, settings.limits.memory_bytes)
    yield Reading(metrics.FILL, fullest / settings.reservoir.size)
    yield Reading(metrics.OPEN_INCIDENTS, len(open_alerts))
    windows = (window for step in steps for window in step.windows)
    yield from tag_readings(windows, open_alerts, settings.metrics.max_tags)

    order = sorted(views)
    for topic, number in order[:MAX_PARTITIONS]:
        yield from _progress([views[topic, number]], (topic, str(number)), now_s)
    yield from _progress([views[key] for key in order[MAX_PARTITIONS:]], ("other", "other"), now_s)


def _progress(views: list[PartitionView], labels: tuple[str, str], now_s: float) -> Iterator[Reading]:
    def reading(metric: Metric, fold: Callable[[list[float]], float], values: list[float]) -> list[Reading]:
        return [Reading(metric, fold(values), labels)] if values else []

    delays = [now_s - view.watermark_ms / 1000 for view in views if view.watermark_ms is not None]
    overdue = [max(0, now_s - view.next_close_ms / 1000) if view.next_close_ms else 0 for view in views]
    yield from reading(metrics.LAG, sum, [view.lag for view in views if view.lag is not None])
    yield from reading(metrics.WATERMARK_DELAY, max, delays)
    yield from reading(metrics.OVERDUE, max, overdue)
