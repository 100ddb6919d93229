"""What the page shows of an incident. The scripts in assets/ read these fields as JSON."""

import msgspec
import numpy as np
from numpy.typing import NDArray

Column = NDArray[np.int32]

SOURCE = 1
TARGET = 2
MISSED = 4


class Series(msgspec.Struct):
    """Evenly spaced figures. Point i covers `span_ms` from `start_ms + i * step_ms`."""

    start_ms: int
    step_ms: int
    span_ms: int
    columns: dict[str, NDArray[np.int64] | NDArray[np.float64]]


class Picture(msgspec.Struct):
    """One window's group: the first `left` members are its sources, and the next `right` a farm's targets.

    The members of a side are dealt, in order, to `rows` or `columns` dots of about equal size.
    """

    start_ms: int
    left: int
    right: int
    rows: int
    columns: int
    cells: bytes
    """Two bits for each pair of dots, row by row: 0 for no link, up to 3 for the most links."""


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
    members: Members
    picture: Picture
    traffic: Series
    component: Series
