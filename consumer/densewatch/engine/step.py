"""What the engine hands back."""

from dataclasses import dataclass

from densewatch.engine.reports import Reports
from densewatch.incidents.alert import Alert


@dataclass(frozen=True)
class Step:
    """One window that closed, for all tags of a partition."""

    reports: Reports
    alerts: list[Alert]
    """Sorted by tag, then id."""
    offsets: tuple[int, int] | None
    """The first and last input offset that can hold an event of this window, if offsets were given."""
    links: dict[str, list[tuple[str, str]]]
    """By alert id, the group's sampled edges as (source, target). Empty unless the engine keeps links."""
    seconds: float
    """How long closing took, by the timer that the engine was handed."""


@dataclass
class Counts:
    """Running totals of one engine object. They start from zero after a restore."""

    edges: int = 0
    """Taken into at least one window."""
    dropped: int = 0
    """Self-loops, edges to the tag's own node, ignored accounts and tags that are not watched."""
    late: int = 0
    """Edges that came after at least one of their windows had closed."""
    shed_tags: int = 0


@dataclass(frozen=True)
class Usage:
    """What an engine holds now."""

    live_tags: int
    held_edges: int
    held_bytes: int
    open_incidents: int
