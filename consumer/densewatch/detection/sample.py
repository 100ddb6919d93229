"""What a detection rule reads, and what it finds."""

from dataclasses import dataclass
from typing import Literal

from densewatch.arrays import Floats, Ints, Octets
from densewatch.sampling.window import BACKWARD, FORWARD, Window

__all__ = ["BACKWARD", "FORWARD", "Group", "Sample"]


@dataclass(frozen=True)
class Sample:
    """One tag's reservoir for one window: distinct unordered pairs, by rising priority.

    Nodes are numbered from 0 in the order of their hashes, so equal windows give equal samples.
    """

    u: Ints
    v: Ints
    directions: Octets
    """FORWARD if u → v was seen, plus BACKWARD if v → u was."""
    priority: Floats
    """Independent and uniform on [0, 1) over the window's edges."""
    share: float
    """The lowest priority that was dropped: every edge below it is here. 1.0 when nothing was dropped."""
    node_count: int

    @classmethod
    def of(cls, window: Window, tag: int) -> "Sample":
        edges = window.edges_of(tag)
        first, stop = window.node_bounds[tag : tag + 2].tolist()
        u, v = window.u[edges] - first, window.v[edges] - first
        return cls(
            u, v, window.directions(tag), window.priorities(tag), float(window.share[tag]), stop - first
        )


@dataclass(frozen=True)
class Group:
    """A dense group, as sorted node numbers of its sample. A ring's sources are its targets."""

    sources: Ints
    targets: Ints
    shape: Literal["ring", "farm"]
    density: float
    density_low: float
    lift: float
    """Its edges, over those that its members' degrees would predict."""
