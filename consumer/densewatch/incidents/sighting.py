"""A group with its members' names: what detection hands to the incidents."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal


@dataclass(frozen=True)
class Sighting:
    sources: list[str]
    targets: list[str]
    """Both are sorted."""
    shape: Literal["ring", "farm"]
    density: float
    density_low: float
    lift: float
    links: list[tuple[str, str]] = field(default_factory=list)

    @cached_property
    def accounts(self) -> set[str]:
        return {*self.sources, *self.targets}


@dataclass(frozen=True)
class Verdict:
    """Algorithm 3's figures for one tag and window."""

    accepted: bool = False
    component_nodes: int = 0
    threshold: float = 0.0
    core_nodes: int = 0
