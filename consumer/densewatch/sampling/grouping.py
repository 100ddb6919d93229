"""Sorts and ranks hashes within each tag, for all tags in one go."""

import numpy as np

from densewatch.arrays import Flags, Hashes, Ints


def sort_within(tag: Ints, values: Hashes) -> tuple[Ints, Flags]:
    """The order by tag and then value, and which rows of that order start a new (tag, value)."""
    order = np.argsort(values)
    if len(tag) and tag.min() != tag.max():
        # A stable sort by tag. Sorting packed integers is several times faster than `lexsort`.
        packed = (tag[order] << 32) | np.arange(len(tag))
        packed.sort()
        order = order[packed & 0xFFFFFFFF]
    return order, run_starts(tag[order]) | run_starts(values[order])


def run_starts(values: Ints | Hashes) -> Flags:
    starts = np.ones(len(values), bool)
    np.not_equal(values[1:], values[:-1], out=starts[1:])
    return starts


def bounds(sorted_tag: Ints, tag_count: int) -> Ints:
    """Tag t has the rows from result[t] up to result[t + 1]."""
    return np.concatenate(([0], np.cumsum(np.bincount(sorted_tag, minlength=tag_count))))


def lower_cutoffs(cutoffs: Hashes, sorted_tag: Ints, distinct_priority: Hashes, size: int) -> None:
    """Lower each tag's cutoff to its (size + 1)-th priority, where it has that many."""
    edges = bounds(sorted_tag, len(cutoffs))
    full = np.flatnonzero(np.diff(edges) > size)
    cutoffs[full] = np.minimum(cutoffs[full], distinct_priority[edges[full] + size])
