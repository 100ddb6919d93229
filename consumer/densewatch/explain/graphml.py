"""An explanation as GraphML, which Gephi, Cytoscape and networkx open."""

from collections.abc import Iterator
from xml.sax.saxutils import escape

from densewatch.explain.explanation import Findings
from densewatch.terminal import printable

_KEYS = {
    "graph": {
        "alert_id": "string",
        "tag": "string",
        "window_start": "string",
        "window_end": "string",
        "density": "double",
        "complete": "boolean",
    },
    "node": {
        "label": "string",
        "role": "string",
        "missed": "boolean",
        "links": "int",
        "window_degree": "int",
        "in_densest_subgraph": "boolean",
    },
    "edge": {"weight": "double"},
}


def as_graphml(findings: Findings) -> str:
    return "".join(line + "\n" for line in _lines(findings))


def _lines(findings: Findings) -> Iterator[str]:
    found = findings.explanation
    yield '<?xml version="1.0" encoding="UTF-8"?>'
    yield '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">'
    for owner, keys in _KEYS.items():
        for key, kind in keys.items():
            yield f'<key id="{key}" for="{owner}" attr.name="{key}" attr.type="{kind}"/>'
    yield '<graph edgedefault="directed">'
    yield _data(
        "graph", found.id, found.tag, found.window_start, found.window_end, found.density, found.complete
    )
    densest, missed = set(found.densest_subgraph.nodes), set(found.missed)
    # An id may hold few characters, so nodes are numbered and the name is the label.
    ids = {}
    for number, member in enumerate(found.members + found.missed):
        name = member.name
        ids[name] = f"n{number}"
        data = _data(
            "node", name, member.role, member in missed, member.links, member.degree, name in densest
        )
        yield f'<node id="{ids[name]}">{data}</node>'
    for source, target, events in findings.links:
        yield f'<edge source="{ids[source]}" target="{ids[target]}">{_data("edge", events)}</edge>'
    yield "</graph>"
    yield "</graphml>"


def _data(owner: str, *values: str | float) -> str:
    """XML has no way to write most control characters, so they are spelled out."""
    texts = (escape(printable(value)) if isinstance(value, str) else str(value).lower() for value in values)
    return "".join(f'<data key="{key}">{text}</data>' for key, text in zip(_KEYS[owner], texts, strict=True))
