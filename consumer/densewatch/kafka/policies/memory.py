"""Shares one process's memory limit between its partitions."""

from collections.abc import Iterable


def ceiling_bytes(held_bytes: Iterable[int], limit_bytes: int) -> int | None:
    """The most that a partition may keep, or None while all fit. Large ones get what small ones leave."""
    sizes = sorted(held_bytes)
    for position, size in enumerate(sizes):
        share = limit_bytes // (len(sizes) - position)
        if size > share:
            return share
        limit_bytes -= size
    return None
