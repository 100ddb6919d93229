"""An explanation as the report's page, with exact figures in place of sampled ones."""

import numpy as np

from densewatch.explain.explanation import Findings
from densewatch.incidents.alert import Alert
from densewatch.report.members import Names
from densewatch.report.model import MISSED, SOURCE, TARGET, Incident, Series
from densewatch.report.moments import moment_ms
from densewatch.report.page import render
from densewatch.report.picture import draw
from densewatch.report.series import window_series

_ROLES = {"source": SOURCE, "target": TARGET, "both": SOURCE | TARGET}


def as_page(findings: Findings) -> str:
    found, alert = findings.explanation, findings.alert
    roles = {member.name: _ROLES[member.role] for member in found.members}
    roles |= {member.name: _ROLES[member.role] | MISSED for member in found.missed}
    sources, targets = ([name for name, role in roles.items() if role & side] for side in (SOURCE, TARGET))
    link_counts = {member.name: member.links for member in found.members + found.missed}
    pairs = list({(min(a, b), max(a, b)) for a, b, _ in findings.links})
    pictured, picture = draw(alert, sources, targets, pairs, link_counts)
    names = Names()
    incident = Incident(
        id=found.id,
        tag=found.tag,
        shape=found.shape,
        summary=f"The alert said: {alert.summary}",
        start_ms=moment_ms(findings.history[0].window_start),
        end_ms=moment_ms(findings.history[-1].window_end),
        windows=len(findings.history),
        member_count=len(roles),
        facts=[
            ("True density", f"{found.density:.1%}"),
            ("Linked pairs", f"{found.linked_pairs:,} of {found.pairs:,}"),
            ("Missed by the sample", f"{len(found.missed):,}"),
        ],
        sampled=False,
        members=names.members(pictured, roles, alert.member_windows, link_counts),
        picture=picture,
        traffic=findings.traffic,
        component=_component(findings.history, picture.end_ms - picture.start_ms),
    )
    return render("explain.html", [incident], names.in_order(), None, found=found)


def _component(history: list[Alert], length_ms: int) -> Series:
    """The step is worked out from the alerts, since the worker's may not be the one in these settings."""
    starts = np.array([moment_ms(alert.window_start) for alert in history])
    columns = {
        "nodes": np.array([alert.component_nodes for alert in history]),
        "threshold": np.array([alert.threshold for alert in history]),
    }
    step_ms = int(np.gcd.reduce(np.diff(starts), initial=length_ms))
    return window_series(starts, columns, (int(starts[0]), int(starts[-1])), step_ms, length_ms)
