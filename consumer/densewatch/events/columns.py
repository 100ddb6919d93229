"""Turns raw columns into an EdgeBatch.

Each column has a whole-column path for plain values and a value-by-value path for the rest. Both give the
same result, so a record's fate never depends on what shares its batch.
"""

from collections.abc import Iterable, Sequence
from itertools import compress
from typing import Any

import numpy as np

from densewatch.arrays import Ints
from densewatch.events.batch import EdgeBatch, Rejection
from densewatch.events.name_column import check_names, flatten_targets, plain_names
from densewatch.events.problems import Problems
from densewatch.events.tag_column import code_tags
from densewatch.events.time_column import check_times
from densewatch.settings import Settings


def build_batch(
    settings: Settings,
    tags: Sequence[Any],
    srcs: Sequence[Any],
    dsts: Sequence[Any],
    times: Sequence[Any] | Ints,
    *,
    default_tag: str | None = None,
    record_ts_ms: Ints | None = None,
    now_ms: int | None = None,
    rejected: Iterable[Rejection] = (),
) -> tuple[EdgeBatch, list[Rejection]]:
    """Check and normalise one record per position. A record gives all of its edges or none.

    `record_ts_ms` (negative where unknown) stands in for a missing time. `rejected` names records that
    failed earlier and only hold a place.
    """
    problems: Problems = {row.record: (row.reason, row.detail) for row in rejected}
    limit = settings.limits.name_length
    records = np.arange(len(srcs))
    src = check_names(srcs, "src", limit, records, problems)
    record, dst = records, plain_names(dsts, limit)
    if dst is None:
        record, flat = flatten_targets(dsts, settings.limits.targets, problems)
        dst = check_names(flat, "dst", limit, record, problems)
    distinct, tag = code_tags(tags, default_tag, limit, problems)
    ts_ms = check_times(settings, times, record_ts_ms, now_ms, problems)

    if problems:
        good = np.ones(len(records), bool)
        good[list(problems)] = False
        record, dst = record[good[record]], list(compress(dst, good[record].tolist()))
    if not np.array_equal(record, records):
        src, tag, ts_ms = list(map(src.__getitem__, record.tolist())), tag[record], ts_ms[record]
    rejections = [Rejection(position, *problems[position]) for position in sorted(problems)]
    return EdgeBatch(distinct, tag, src, dst, ts_ms, record), rejections
