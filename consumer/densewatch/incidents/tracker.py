"""The open incidents of one partition, and their schedule."""

from collections.abc import Iterator

from densewatch.incidents.alert import Alert
from densewatch.incidents.incident import Incident, Moment
from densewatch.incidents.matching import Match, match
from densewatch.incidents.sighting import Sighting
from densewatch.settings.detection import DetectionSettings


class Tracker:
    def __init__(self, detection: DetectionSettings) -> None:
        self._detection = detection
        self.by_tag: dict[str, dict[str, Incident]] = {}
        """Open incidents, by tag and id."""

    def __iter__(self) -> Iterator[Incident]:
        return (incident for incidents in self.by_tag.values() for incident in incidents.values())

    def adopt(self, incident: Incident) -> None:
        self.by_tag.setdefault(incident.last.tag, {})[incident.last.id] = incident

    def observe(self, moment: Moment, sightings: list[Sighting]) -> list[tuple[Alert, Sighting | None]]:
        """Take one window of one tag. Call it at every step for each tag in `by_tag`, seen or not."""
        unseen = self.by_tag.pop(moment.tag, {})
        alerts: list[tuple[Alert, Sighting | None]] = []
        for before, views in self._match(list(unseen.values()), sightings):
            incident = Incident.seen(before, views, moment, self._detection)
            unseen.pop(incident.last.id, None)
            self.adopt(incident)
            alerts.append((incident.last, views[0]))
        for incident in unseen.values():
            incident.quiet_windows += 1
            if incident.quiet_windows >= self._detection.resolve_after:
                alerts.append((incident.resolution(moment), None))
            else:
                self.adopt(incident)
        return sorted(alerts, key=lambda pair: pair[0].id)

    def _match(self, incidents: list[Incident], sightings: list[Sighting]) -> list[Match]:
        # An incident from before a change of rule is not carried on: it goes quiet, and resolves.
        incidents = [incident for incident in incidents if incident.last.rule == self._detection.rule]
        if self._detection.rule == "giant":
            return [(incidents[0] if incidents else None, sightings)] if sightings else []
        return match(incidents, sightings)
