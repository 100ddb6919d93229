"""Rows with named fields, from a table or from flat JSON objects: edge events, or posts in plain text."""

from collections.abc import Iterator, Sequence
from typing import Any

from densewatch.reading.collector import Collector
from densewatch.reading.day_numbers import joined
from densewatch.reading.posts.post import BadRecord


def add_rows(
    collector: Collector, columns: dict[str, Sequence[Any]], places: Sequence[int]
) -> Iterator[None]:
    """Yields whenever the collector is full."""
    if "date" in columns:
        columns["ts"] = list(map(joined, columns.pop("date"), columns["ts"]))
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
