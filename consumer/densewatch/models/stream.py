"""A graph as a stream of edge events."""

from collections.abc import Iterator

import msgspec
import numpy as np

from densewatch.arrays import Ints
from densewatch.models.graphs import Graph

_LINES_PER_CHUNK = 20_000


def account_names(nodes: Ints) -> list[str]:
    return [f"@user{node}" for node in nodes.tolist()]


def spread_times(count: int, start_ms: int, length_ms: int) -> Ints:
    """Rising times, evenly spread over [start, start + length)."""
    return start_ms + (np.arange(count) * (length_ms / count)).astype(np.int64)


def event_lines(graph: Graph, tag: str, start_ms: int, length_ms: int) -> Iterator[bytes]:
    """The graph's edges as chunks of JSON Lines, spread over one window."""
    times = spread_times(len(graph.u), start_ms, length_ms)
    quoted = msgspec.json.encode(tag).decode()
    for first in range(0, len(times), _LINES_PER_CHUNK):
        rows = slice(first, first + _LINES_PER_CHUNK)
        events = zip(
            account_names(graph.u[rows]), account_names(graph.v[rows]), times[rows].tolist(), strict=True
        )
        yield "".join(
            [f'{{"tag":{quoted},"src":"{src}","dst":"{dst}","ts":{ts}}}\n' for src, dst, ts in events]
        ).encode()
