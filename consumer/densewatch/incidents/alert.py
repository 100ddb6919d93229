"""The alert, as programs outside read it."""

from typing import Literal

import msgspec


class Alert(msgspec.Struct, frozen=True, kw_only=True):
    """One step in the life of an incident. docs/formats.md describes each field."""

    schema: int = 1
    id: str
    status: Literal["opened", "updated", "resolved"]
    tag: str
    rule: str
    summary: str
    window_start: str
    window_end: str
    opened_at: str
    """The end of the incident's first window."""
    shape: Literal["ring", "farm"]
    density: float
    density_low: float
    lift: float
    accepted: bool
    """Algorithm 3's verdict on this window. The next three are its figures, as in the window's report."""
    component_nodes: int
    threshold: float
    core_nodes: int
    member_count: int
    source_count: int
    target_count: int
    truncated: bool
    """The lists were cut to fit a Kafka record. The counts were not."""
    members: list[str]
    member_windows: dict[str, int]
    sources: list[str]
    """This window's group, so empty when the incident is resolved. Likewise `targets`."""
    targets: list[str]

    def to_json(self) -> bytes:
        """One line of UTF-8 JSON, as on the alerts topic."""
        return msgspec.json.encode(self)
