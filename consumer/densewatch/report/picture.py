"""Reduces a group of any size to a grid of links between a few dozen dots."""

from collections.abc import Mapping, Sequence
from math import ceil

import numpy as np

from densewatch.arrays import Floats, Ints
from densewatch.incidents.alert import Alert
from densewatch.report.model import Picture
from densewatch.report.moments import moment_ms

# Past these, dots touch and lines merge into a blot, so one dot stands for several members.
_RING_DOTS = 64
_SOURCE_DOTS = 120
_TARGET_DOTS = 20


def draw(
    window: Alert,
    sources: Sequence[str],
    targets: Sequence[str],
    links: Sequence[tuple[str, str]],
    link_counts: Mapping[str, int],
) -> tuple[list[str], Picture]:
    """The group's members in the order of the picture's dots, and the picture. `links` has each pair once."""

    def most_linked_first(names: set[str]) -> list[str]:
        return sorted(names, key=lambda name: (-link_counts.get(name, 0), name))

    left, right = most_linked_first(set(sources) - set(targets)), most_linked_first(set(targets))
    if not left:
        left, right = right, []
    position = {name: index for index, name in enumerate(left + right)}
    ends = np.array(
        [(position[a], position[b]) for a, b in links if a in position and b in position], np.int64
    )
    low, high = np.sort(ends.reshape(-1, 2), axis=1).T
    if right:
        across = (low < len(left)) & (high >= len(left))
        # Readers want a farm's targets by name, so the most linked keep a dot each and the rest share one.
        row_of, column_of = _dealt(len(left), _SOURCE_DOTS), np.arange(len(right)).clip(max=_TARGET_DOTS - 1)
        low, high = low[across], high[across] - len(left)
    else:
        row_of = column_of = _dealt(len(left), _RING_DOTS)
    rows, columns = np.bincount(row_of), np.bincount(column_of)
    grid = np.zeros((len(rows), len(columns)), np.int64)
    np.add.at(grid, (row_of[low], column_of[high]), 1)
    return left + right, Picture(
        start_ms=moment_ms(window.window_start),
        end_ms=moment_ms(window.window_end),
        sources=rows.tolist(),
        targets=columns.tolist() if right else [],
        cells=_pack(grid / np.outer(rows, columns)),
    )


def _dealt(count: int, limit: int) -> Ints:
    """Each member's dot, where all dots are of about one size."""
    if not count:
        return np.zeros(0, np.int64)
    return np.arange(count) * ceil(count / ceil(count / limit)) // count


def _pack(shares: Floats) -> bytes:
    strength = np.ceil(3 * (shares.ravel() / (shares.max(initial=0) or 1))).astype(np.uint8)
    return np.packbits(np.stack([strength >> 1, strength & 1], axis=1)).tobytes()
