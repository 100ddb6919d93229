"""The JSON parser is the oracle for the reader of layouts."""

import numpy as np

from densewatch.events.batch import EdgeBatch
from densewatch.events.decode import decode_events
from densewatch.events.records import decode_records


def _contents(batch):
    batch = batch.packed() if isinstance(batch, EdgeBatch) else batch
    tags = batch.tags.take(batch.tag).texts()
    return tags, batch.names.block, batch.names.ends.tolist(), batch.ts_ms.tolist(), batch.record.tolist()


def assert_same_both_ways(settings, values, keys, now_ms):
    context = {"default_tag": "Topic", "record_ts_ms": np.full(len(values), now_ms), "now_ms": now_ms}
    parsed, parser_rejections = decode_events(settings, values, keys, **context)
    batch, rejections = decode_records(
        settings, values, np.array([len(v or b"") for v in values]), keys, **context
    )
    assert (_contents(batch), rejections) == (_contents(parsed), parser_rejections)
