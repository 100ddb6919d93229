"""Decodes Kafka records: by their common layout where they have one, and with the JSON parser otherwise."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from densewatch.arrays import Ints
from densewatch.events.batch import PACKED_ROWS, EdgeBatch, PackedBatch, Rejection
from densewatch.events.decode import decode_events
from densewatch.events.layout import Columns, Layout
from densewatch.events.names import Names
from densewatch.events.problems import Problems
from densewatch.events.tag_column import tags_of_keys
from densewatch.events.time_column import check_times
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
) -> tuple[Iterator[PackedBatch], list[Rejection]]:
    """The edges and rejections of `decode_events`, sooner. `sizes` has the length of each value."""
    bad_keys: Problems = {}
    tags, tag = tags_of_keys(keys, default_tag, settings.limits.name_length, bad_keys)
    texts = cast("Sequence[bytes]", values) if sizes.all() else [value or b"" for value in values]
    layout = Layout.of(texts)
    record, names, ts = layout.read(texts, sizes, settings.limits) if layout else Columns.empty()
    bad_times: Problems = {}
    ts_ms = check_times(settings, ts, record_ts_ms[record], now_ms, bad_times)
    laid_out = PackedBatch(tags, tag[record], names, ts_ms, record)
    if bad_keys or bad_times:  # The parser words their rejections.
        bad = np.isin(record, list(bad_keys))
        bad[list(bad_times)] = True
        laid_out = laid_out.take(np.flatnonzero(~bad))
    if len(laid_out) == len(values):
        return iter([laid_out] if values else []), []

    rest = np.delete(np.arange(len(values)), laid_out.record)
    keyed = not bad_keys and all(_chosen(keys, rest))
    parsed, rejections = decode_events(
        settings,
        _chosen(values, rest),
        [b"#-"] * len(rest) if keyed else _chosen(keys, rest),
        default_tag=default_tag,
        record_ts_ms=record_ts_ms[rest],
        now_ms=now_ms,
    )
    record = rest[parsed.record]
    parsed = replace(parsed, tag=tag[record] if keyed else parsed.tag + len(tags), record=record)
    renumbered = [rejection._replace(record=int(rest[rejection.record])) for rejection in rejections]
    return _interleaved(replace(laid_out, tags=tags + Names.of(parsed.tags)), parsed), renumbered


def _chosen(column: Sequence[bytes | None], record: Ints) -> Sequence[bytes | None]:
    return column if len(record) == len(column) else list(map(column.__getitem__, record.tolist()))


def _interleaved(laid_out: PackedBatch, parsed: EdgeBatch) -> Iterator[PackedBatch]:
    """Both in the order of their records, a part at a time. The tags of both count in `laid_out.tags`."""
    if len(laid_out) and not len(parsed):
        yield laid_out
    cuts = [0, *np.searchsorted(laid_out.record, parsed.record[PACKED_ROWS::PACKED_ROWS]), len(laid_out)]
    for number, first in enumerate(range(0, len(parsed), PACKED_ROWS)):
        part = replace(parsed.packed(slice(first, first + PACKED_ROWS)), tags=laid_out.tags)
        if len(own := np.arange(cuts[number], cuts[number + 1])):
            both = laid_out + part
            rows = np.append(own, np.arange(len(laid_out), len(both)))
            part = both.take(rows[np.argsort(both.record[rows], kind="stable")])
        yield part
