"""Checks a column of event times, and turns them into milliseconds."""

from array import array
from collections.abc import Sequence
from datetime import datetime
from itertools import repeat
from operator import floordiv, sub
from typing import Any

import numpy as np

from densewatch.arrays import Ints
from densewatch.events.fields import checked_time_ms
from densewatch.events.problems import Problems, check_each
from densewatch.events.times import (
    EPOCH,
    MAX_TIME_MS,
    MILLISECOND,
    epoch_column_ms,
    format_time,
    fraction_column_ms,
)
from densewatch.settings import Settings


def check_times(
    settings: Settings,
    times: Sequence[Any] | Ints,
    record_ts_ms: Ints | None,
    now_ms: int | None,
    problems: Problems,
) -> Ints:
    """Each record's time. Adds to `problems`."""
    ts_ms = _times_ms(times, record_ts_ms, problems)
    _reject_future(ts_ms, record_ts_ms, now_ms, settings.window.max_ahead_ms, problems)
    return ts_ms


def _times_ms(times: Sequence[Any] | Ints, record_ts_ms: Ints | None, problems: Problems) -> Ints:
    ts_ms = _epochs_ms(times) if isinstance(times, np.ndarray) else _usual_times_ms(times)
    if len(odd := np.flatnonzero(ts_ms < 0)):
        values = times[odd].tolist() if isinstance(times, np.ndarray) else [times[i] for i in odd.tolist()]
        if any(value is not None for value in values):
            ts_ms[odd] = check_each(values, checked_time_ms, 0, odd, problems)
        if record_ts_ms is not None:
            ts_ms = np.where(ts_ms < 0, record_ts_ms, ts_ms)
        for position in np.flatnonzero((ts_ms < 0) | (ts_ms >= MAX_TIME_MS)).tolist():
            problems.setdefault(position, ("bad_time", "ts is missing"))
    return ts_ms


def _usual_times_ms(values: Sequence[Any]) -> Ints:
    """Negative for each value that needs a closer look."""
    try:
        return _epochs_ms(np.frombuffer(array("q", values), np.int64))
    except (TypeError, OverflowError):
        kinds = set(map(type, values))
    if kinds == {str}:
        return _texts_ms(values)
    ts_ms = np.full(len(values), -1)
    if int in kinds:
        ts_ms = _epochs_ms(
            np.array([n if type(n) is int and 0 < n < 2**63 else -1 for n in values], np.int64)
        )
    if float in kinds:
        ts_ms = np.maximum(
            ts_ms, fraction_column_ms(np.array([n if type(n) is float else -1.0 for n in values]))
        )
    return ts_ms


def _epochs_ms(numbers: Ints) -> Ints:
    return np.where(numbers > 1, epoch_column_ms(numbers), -1)  # JSON's true and false pass for 1 and 0 here.


def _texts_ms(texts: Sequence[str]) -> Ints:
    """Reads RFC 3339 with an offset, by loops in C."""
    times: list[int] = []
    starts = np.array(texts, "U19").view(np.uint32).reshape(len(texts), -1)
    # Digits alone are an epoch number and not a date, and a leap second needs mending.
    dated = (starts[:, 4] == ord("-")) & (starts[:, 17] != ord("6"))
    if not dated.any():
        return np.full(len(texts), -1)
    moments = map(datetime.fromisoformat, map(str.upper, texts))
    remaining = map(floordiv, map(sub, moments, repeat(EPOCH)), repeat(MILLISECOND))
    while len(times) < len(texts):
        try:
            times.extend(remaining)  # Keeps what came before a failure; the next round goes on after it.
        except (ValueError, TypeError):
            times.append(-1)
    ts_ms = np.array(times, np.int64)
    return np.where(dated & (ts_ms < MAX_TIME_MS), ts_ms, -1)


def _reject_future(
    ts_ms: Ints, record_ts_ms: Ints | None, now_ms: int | None, max_ahead_ms: int, problems: Problems
) -> None:
    ahead = []
    if now_ms is not None:
        ahead.append((ts_ms - max_ahead_ms > now_ms, "the wall clock"))
    if record_ts_ms is not None:
        ahead.append(((ts_ms - max_ahead_ms > record_ts_ms) & (record_ts_ms >= 0), "its record's timestamp"))
    for rows, clock in ahead:
        for position in np.flatnonzero(rows).tolist():
            if position not in problems:
                time = format_time(int(ts_ms[position]))
                problems[position] = ("future", f"ts {time} is more than window.max_ahead ahead of {clock}")
