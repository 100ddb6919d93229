"""Reduces a group of any size to a grid of links between a few dozen dots."""

from collections.abc import Mapping, Sequence
from math import ceil

import numpy as np

from densewatch.arrays import Ints
from densewatch.report.model import Picture

# Past these, dots touch and lines merge into a blot, so one dot stands for several members.
_RING_DOTS = 64
_SOURCE_DOTS = 120
_TARGET_DOTS = 24


def draw(
    start_ms: int,
    sources: Sequence[str],
    targets: Sequence[str],
    links: Sequence[tuple[str, str]],
    link_counts: Mapping[str, int],
) -> tuple[list[str], Picture]:
    """The group's members in the order of the picture's dots, and the picture."""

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
        row_of, column_of = _dots(len(left), _SOURCE_DOTS), _dots(len(right), _TARGET_DOTS)
        low, high = low[across], high[across] - len(left)
    else:
        row_of = column_of = _dots(len(left), _RING_DOTS)
    grid = np.zeros((row_of.max(initial=0) + 1, column_of.max(initial=0) + 1), np.int64)
    np.add.at(grid, (row_of[low], column_of[high]), 1)
    return left + right, Picture(start_ms, len(left), len(right), *grid.shape, _pack(grid))


def _dots(count: int, limit: int) -> Ints:
    """Each member's dot."""
    if not count:
        return np.zeros(0, np.int64)
    return np.arange(count) * ceil(count / ceil(count / limit)) // count


def _pack(grid: Ints) -> bytes:
    strength = np.ceil(3 * grid.ravel() / max(1, grid.max())).astype(np.uint8)
    return np.packbits(np.stack([strength >> 1, strength & 1], axis=1)).tobytes()
