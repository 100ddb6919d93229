"""Rows with named fields, from a table or from flat JSON objects: edge events, or posts in plain text."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

from densewatch.reading.collector import Collector
from densewatch.reading.posts.post import BadRecord

_TIME_OF_DAY = re.compile(r"\s*\d\d?:")


def add_rows(
    collector: Collector, columns: dict[str, Sequence[Any]], places: Sequence[int]
) -> Iterator[None]:
    """Yields whenever the collector is full."""
    if "date" in columns:
        columns["ts"] = list(map(_dated, columns.pop("date"), columns["ts"]))
    if "src" in columns:
        collector.add_columns(columns, places)
        return
    from densewatch.reading.posts.plain import row_post

    for place, *values in zip(places, *columns.values(), strict=True):
        row = dict(zip(columns, values, strict=True))
        try:
            collector.add(place, row_post(row, row["ts"] if "ts" in row else collector.undated()))
        except BadRecord as error:
            collector.reject(place, str(error))
        if collector.full:
            yield


def _dated(date: object, time: object) -> object:
    return f"{date} {time}" if isinstance(time, str) and _TIME_OF_DAY.match(time) else time
