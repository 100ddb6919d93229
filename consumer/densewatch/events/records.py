"""Decodes Kafka records: by their common layout where they have one, and with the JSON parser otherwise."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from densewatch.arrays import Ints
from densewatch.events.batch import PACKED_ROWS, EdgeBatch, PackedBatch, Rejection
from densewatch.events.columns import Problems, check_times
from densewatch.events.decode import decode_events
from densewatch.events.keys import tags_of_keys
from densewatch.events.layout import Layout
from densewatch.settings import Settings


def decode_records(
    settings: Settings,
    values: Sequence[bytes | None],
    sizes: Ints,
    keys: Sequence[bytes | None],
    *,
    default_tag: str,
    record_ts_ms: Ints,
    now_ms: int,
) -> tuple[EdgeBatch | PackedBatch, list[Rejection]]:
    """The edges and rejections of `decode_events`, sooner. `sizes` has the length of each value."""

    def parse(record: Ints) -> tuple[EdgeBatch, list[Rejection]]:
        batch, rejections = decode_events(
            settings,
            _chosen(values, record),
            _chosen(keys, record),
            default_tag=default_tag,
            record_ts_ms=record_ts_ms[record],
            now_ms=now_ms,
        )
        renumbered = [rejection._replace(record=int(record[rejection.record])) for rejection in rejections]
        return replace(batch, record=record[batch.record]), renumbered

    texts = cast("Sequence[bytes]", values) if sizes.all() else [value or b"" for value in values]
    layout = Layout.of(texts)
    if layout is None:
        return parse(np.arange(len(values)))
    columns = layout.read(texts, sizes, settings.limits)
    problems: Problems = {}
    tags, tag = tags_of_keys(
        _chosen(keys, columns.record), default_tag, settings.limits.name_length, problems
    )
    ts_ms = check_times(settings, columns.ts, record_ts_ms[columns.record], now_ms, problems)
    batch = PackedBatch(tags, tag, columns.names, ts_ms, columns.record)
    if problems:
        batch = batch.take(np.delete(np.arange(len(batch)), list(problems)))
    if len(batch) == len(values):
        return batch, []
    others, rejections = parse(np.delete(np.arange(len(values)), batch.record))
    if len(others) > PACKED_ROWS:
        return parse(np.arange(len(values)))
    return (_interleaved(batch, others.packed()) if len(others) else batch), rejections


def _chosen(column: Sequence[bytes | None], record: Ints) -> Sequence[bytes | None]:
    return column if len(record) == len(column) else list(map(column.__getitem__, record.tolist()))


def _interleaved(first: PackedBatch, second: PackedBatch) -> PackedBatch:
    both = PackedBatch(
        first.tags + second.tags,
        np.concatenate([first.tag, second.tag + len(first.tags)]),
        first.names + second.names,
        np.concatenate([first.ts_ms, second.ts_ms]),
        np.concatenate([first.record, second.record]),
    )
    return both.take(np.argsort(both.record, kind="stable"))
