"""Turns one tag's timed events into updates: an edge leaves a window's length after it was last seen."""

from collections import Counter, deque
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import replace

import numpy as np

from densewatch.density.edge_list import Update
from densewatch.density.plan import SKETCHES
from densewatch.errors import InputError
from densewatch.events.batch import EdgeBatch
from densewatch.reading.batches import taken
from densewatch.reading.spill import Page, Spill
from densewatch.terminal import excerpt


def sliding_updates(
    batches: Iterable[EdgeBatch], tag: str | None, length_ms: int, method: str
) -> Iterator[Update]:
    """Each update with its time. Without `tag`, the input must have only one."""
    updates = _arrivals_and_expiries(_in_order(_of_one_tag(batches, tag), length_ms), length_ms)
    # A sketch counts an edge's repeats itself, so it needs no table of the window's edges.
    return updates if method in SKETCHES else _last_expiries(updates, directed=method == "directed")


def _of_one_tag(batches: Iterable[EdgeBatch], wanted: str | None) -> Iterator[EdgeBatch]:
    tag, other, found = wanted, None, False
    for batch in filter(len, batches):
        tags = [batch.tags[index] for index in np.unique(batch.tag)]
        tag = tag or tags[0]
        other = other or next((name for name in tags if name != tag), None)
        if other and not wanted:
            raise InputError(
                f"the input has several tags, such as {excerpt(tag)} and {excerpt(other)}; "
                "choose one with --tag"
            )
        if tag in tags:
            found = True
            batch = taken(batch, np.flatnonzero(batch.tag == batch.tags.index(tag)))
            rows = [u != v and tag not in (u, v) for u, v in zip(batch.src, batch.dst, strict=True)]
            yield taken(batch, np.flatnonzero(rows))
    if other and not found:
        raise InputError(f"no event has the tag {excerpt(tag)}; one that is there is {excerpt(other)}")


def _in_order(batches: Iterable[EdgeBatch], length_ms: int) -> Iterator[EdgeBatch]:
    """On unsorted input, a late event counts from its arrival, unless it would have left already."""
    now_ms = 0
    for batch in filter(len, batches):
        clock = np.maximum.accumulate(np.maximum(batch.ts_ms, now_ms))
        now_ms = int(clock[-1])
        yield taken(replace(batch, ts_ms=clock), np.flatnonzero(batch.ts_ms + length_ms > clock))


def _arrivals_and_expiries(batches: Iterable[EdgeBatch], length_ms: int) -> Iterator[Update]:
    with closing(Spill()) as spill:
        pages: deque[Page] = deque()
        leaving: deque[tuple[str, str, int]] = deque()
        for batch in filter(len, batches):
            pages.append(spill.write(batch))
            for u, v, now_ms in _rows(batch):
                while True:
                    # The event in hand has yet to leave, so the queue cannot run out.
                    leaving = leaving or deque(_rows(spill.read(pages.popleft())))
                    if leaving[0][2] + length_ms > now_ms:
                        break
                    x, y, seen_ms = leaving.popleft()
                    yield -1, x, y, seen_ms + length_ms
                yield 1, u, v, now_ms


def _rows(batch: EdgeBatch) -> Iterator[tuple[str, str, int]]:
    return zip(batch.src, batch.dst, batch.ts_ms.tolist(), strict=True)


def _last_expiries(updates: Iterable[Update], directed: bool) -> Iterator[Update]:
    events: Counter[tuple[str, str]] = Counter()
    for update in updates:
        sign, u, v, _ = update
        edge = (u, v) if directed or u < v else (v, u)
        events[edge] += sign
        if not events[edge]:
            del events[edge]
        if sign > 0 or edge not in events:
            yield update
