"""What the page shows of an incident. The scripts in assets/ read these fields as JSON."""

from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

Column = NDArray[np.int32]
Figures = NDArray[Any]
"""Whole numbers or fractions."""

SOURCE = 1
TARGET = 2
MISSED = 4


class Series(msgspec.Struct):
    """Evenly spaced figures. Point i covers `span_ms` from `start_ms + i * step_ms`."""

    start_ms: int
    step_ms: int
    span_ms: int
    columns: dict[str, Figures]


class Picture(msgspec.Struct):
    """One window's group as dots, which take the incident's members in order."""

    start_ms: int
    end_ms: int
    sources: list[int]
    targets: list[int]
    """How many members each dot stands for. A ring has only sources."""
    cells: bytes
    """Two bits for each pair of dots, row by row: 0 for no link, up to 3 for the highest share linked."""


class Members(msgspec.Struct):
    """One row per member. `name` is a position in the page's list of names."""

    name: Column
    role: Column
    windows: Column
    links: Column


class Incident(msgspec.Struct, kw_only=True):
    id: str
    tag: str
    shape: str
    summary: str
    start_ms: int
    end_ms: int
    windows: int
    member_count: int
    facts: list[tuple[str, str]]
    """Label and value, about the pictured window."""
    sampled: bool
    """The picture and the members' links show only the edges that the reservoir held."""
    members: Members
    picture: Picture
    traffic: Series
    component: Series
