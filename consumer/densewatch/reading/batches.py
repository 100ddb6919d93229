"""Joins, cuts and reorders batches. In this package a batch's `record` is each row's place in its file."""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from densewatch.arrays import Ints
from densewatch.events.batch import EdgeBatch

_NONE = np.zeros(0, np.int64)
EMPTY = EdgeBatch([], _NONE, [], [], _NONE, _NONE)


def joined(batches: Sequence[EdgeBatch]) -> EdgeBatch:
    batches = [batch for batch in batches if len(batch)]
    if len(batches) <= 1:
        return batches[0] if batches else EMPTY
    codes: dict[str, int] = {}
    tag = [np.array([codes.setdefault(t, len(codes)) for t in batch.tags])[batch.tag] for batch in batches]
    return EdgeBatch(
        list(codes),
        np.concatenate(tag),
        list(chain.from_iterable(batch.src for batch in batches)),
        list(chain.from_iterable(batch.dst for batch in batches)),
        np.concatenate([batch.ts_ms for batch in batches]),
        np.concatenate([batch.record for batch in batches]),
    )


def taken(batch: EdgeBatch, rows: Ints | slice) -> EdgeBatch:
    """These rows, with only the tags that they use."""
    if isinstance(rows, slice):
        src, dst = batch.src[rows], batch.dst[rows]
    else:
        positions = rows.tolist()
        src, dst = list(map(batch.src.__getitem__, positions)), list(map(batch.dst.__getitem__, positions))
    tags, tag = batch.tags, batch.tag[rows]
    if len(tags) > 1:
        used, tag = np.unique(tag, return_inverse=True)
        tags = list(map(tags.__getitem__, used.tolist()))
    return EdgeBatch(tags, tag, src, dst, batch.ts_ms[rows], batch.record[rows])


def by_time(batch: EdgeBatch) -> EdgeBatch:
    if np.all(batch.ts_ms[:-1] <= batch.ts_ms[1:]):
        return batch
    return taken(batch, np.argsort(batch.ts_ms, kind="stable"))
