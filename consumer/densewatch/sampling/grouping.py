"""Sorts and ranks hashes within each tag, for all tags in one go."""

import numpy as np

from densewatch.arrays import Flags, Hashes, Ints, ranges


def sort_within(tag: Ints, values: Hashes) -> tuple[Ints, Flags]:
    """The stable order by tag and then value, and which rows of that order start a new (tag, value).

    Sorting integers is several times faster than `argsort` or `lexsort`. So tag, the value's leading bits and
    the row's number are packed into one, and the few rows that those bits cannot order are mended afterwards.
    """
    row_bits, tag_bits = len(tag).bit_length(), int(tag.max(initial=1)).bit_length()
    packed = values >> np.uint64(tag_bits + row_bits)
    packed <<= np.uint64(row_bits)
    packed |= tag.view(np.uint64) << np.uint64(64 - tag_bits)
    packed |= np.arange(len(tag), dtype=np.uint64)
    packed.sort()
    order = (packed & np.uint64((1 << row_bits) - 1)).view(np.int64)
    packed >>= np.uint64(row_bits)
    new_prefix, ordered = run_starts(packed), values[order]
    if len(falls := np.flatnonzero((ordered[1:] < ordered[:-1]) & ~new_prefix[1:])):
        rows = _rows_holding(np.unique(packed[falls]), packed)
        mended = rows[np.lexsort((ordered[rows], packed[rows]))]
        order[rows], ordered[rows] = order[mended], ordered[mended]
    return order, new_prefix | run_starts(ordered)


def _rows_holding(wanted: Hashes, ordered: Hashes) -> Ints:
    first = np.searchsorted(ordered, wanted)
    return ranges(first, np.searchsorted(ordered, wanted, "right") - first)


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
