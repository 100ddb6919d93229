"""Decides which of a tag's groups carry on which of its incidents."""

from collections.abc import Collection, Sequence

from densewatch.incidents.incident import Incident
from densewatch.incidents.sighting import Sighting

# Separate groups may share a few accounts. A group that keeps a third of its accounts has only drifted.
_SAME_INCIDENT = 1 / 3
_SAME_GROUP = 1 / 2

Match = tuple[Incident | None, list[Sighting]]
"""An incident, or None for a new one, with its group and then any other views of the same accounts."""


def match(incidents: Sequence[Incident], sightings: Sequence[Sighting]) -> list[Match]:
    """Each incident goes to the group most like it. A group that splits off starts its own."""
    views = _gather(sightings)
    likeness = sorted(
        (-score, incident.last.opened_at, incident.last.id, old, new)
        for old, incident in enumerate(incidents)
        for new, view in enumerate(views)
        if (score := _likeness(incident, view)) >= _SAME_INCIDENT
    )
    owner: dict[int, Incident] = {}
    taken = set()
    for *_, old, new in likeness:
        if new not in owner and old not in taken:
            owner[new] = incidents[old]
            taken.add(old)
    return [(owner.get(new), view) for new, view in enumerate(views)]


def _gather(sightings: Sequence[Sighting]) -> list[list[Sighting]]:
    """The same sources, dense toward two sets of targets, are one group. The largest view speaks for it."""
    views: list[list[Sighting]] = []
    leaders: list[set[str]] = []
    for sighting in sorted(sightings, key=lambda s: (-len(s.accounts), s.sources, s.targets)):
        sources = set(sighting.sources)
        for view, leader in zip(views, leaders, strict=True):
            if len(sources & leader) > _SAME_GROUP * len(sources):
                view.append(sighting)
                break
        else:
            views.append([sighting])
            leaders.append(sources)
    return views


def _likeness(incident: Incident, view: list[Sighting]) -> float:
    group = view[0]
    if incident.members.keys().isdisjoint(group.accounts):
        return 0
    known = _shared(group.accounts, incident.members) / len(group.accounts)
    kept = _shared(incident.sources, group.accounts) / max(len(incident.sources), 1)
    # A thin sample shows different sources of a large farm each time, but the same targets. A few shared
    # celebrities do not make two farms one, so this has to be most targets of both.
    same_targets = _shared(incident.targets, set(group.targets)) / max(
        len(incident.targets), len(group.targets)
    )
    evidence = (known, kept, same_targets if same_targets > _SAME_GROUP else 0)
    return sum(evidence) if max(evidence) >= _SAME_INCIDENT else 0


def _shared(names: Collection[str], among: Collection[str]) -> int:
    return sum(map(among.__contains__, names))
