"""Chooses the few tags that get series of their own: open incidents first, then the busiest."""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from densewatch.engine.reports import Reports
from densewatch.incidents.alert import Alert
from densewatch.monitoring import metrics
from densewatch.monitoring.metrics import Reading
from densewatch.terminal import printable

MAX_LABEL_LENGTH = 100


class TagWindow(NamedTuple):
    """A tag's last window."""

    tag: str
    edges_per_second: float
    component_nodes: int
    threshold: float
    core_nodes: int


def tag_label(tag: str) -> str:
    """The tag itself, unless it is long or holds control characters that the page's format leaves raw."""
    one_line = tag.replace("\n", " ")
    if len(tag) <= MAX_LABEL_LENGTH and printable(one_line) == one_line:
        return tag
    # NFKC leaves no "…" in a tag, so this cannot be another tag's label.
    digest = hashlib.blake2b(tag.encode(errors="backslashreplace"), digest_size=6).hexdigest()
    return f"{printable(tag)[: MAX_LABEL_LENGTH - len(digest) - 1]}…{digest}"


def leading_windows(reports: Reports, with_incident: set[str], limit: int) -> list[TagWindow]:
    """The rows of one step that could be chosen. The others never become objects."""
    rows = set(range(len(reports)) if len(reports) <= limit else _busiest(reports, limit))
    rows.update(reports.tags.rows_of(with_incident).tolist())
    seconds = (reports.end_ms - reports.start_ms) / 1000
    return [
        TagWindow(
            reports.tags[row],
            int(reports.events[row]) / seconds,
            int(reports.component_nodes[row]),
            float(reports.threshold[row]),
            int(reports.core_nodes[row]),
        )
        for row in rows
    ]


def _busiest(reports: Reports, limit: int) -> list[int]:
    rows: list[int] = np.argpartition(-reports.events, limit)[:limit].tolist()
    return rows


def tag_readings(windows: Iterable[TagWindow], open_alerts: Iterable[Alert], limit: int) -> Iterator[Reading]:
    # A tag that is split over partitions has several windows, and a series may appear only once.
    window_of = {window.tag: window for window in sorted(windows, key=lambda w: w.edges_per_second)}
    alerts_of: dict[str, list[Alert]] = defaultdict(list)
    for alert in open_alerts:
        alerts_of[alert.tag].append(alert)

    # Oldest first: a new incident must not take the series of one that is firing, and so resolve it.
    firing = sorted(alerts_of, key=lambda tag: (min(alert.opened_at for alert in alerts_of[tag]), tag))
    busy = sorted(window_of.keys() - alerts_of, key=lambda tag: (-window_of[tag].edges_per_second, tag))
    for tag in [*firing, *busy][:limit]:
        label = (tag_label(tag),)
        window = window_of.get(tag)
        largest = max(alerts_of[tag], key=lambda alert: alert.member_count, default=None)
        if window:
            yield Reading(metrics.TAG_RATE, window.edges_per_second, label)
        if largest:
            yield Reading(metrics.TAG_INCIDENTS, len(alerts_of[tag]), label)
            yield Reading(metrics.TAG_GROUP_SIZE, largest.member_count, label)
            yield Reading(metrics.TAG_GROUP_DENSITY, largest.density, label)
        # Until the first step after a restore, the alert is all that is known of the tag's last window.
        if verdict := window or largest:
            yield Reading(metrics.TAG_COMPONENT, verdict.component_nodes, label)
            yield Reading(metrics.TAG_THRESHOLD, verdict.threshold, label)
            yield Reading(metrics.TAG_CORE, verdict.core_nodes, label)
