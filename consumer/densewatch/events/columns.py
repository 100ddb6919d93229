"""Turns raw columns into an EdgeBatch.

Each column has a whole-column path for plain values and a value-by-value path for the rest. Both give the
same result, so a record's fate never depends on what shares its batch.
"""

from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from itertools import chain, compress, count
from typing import Any, TypeVar

import numpy as np

from densewatch.arrays import Ints
from densewatch.events.batch import EdgeBatch, Rejection
from densewatch.events.fields import BadField, checked_name, checked_tag, checked_time_ms
from densewatch.events.times import MAX_TIME_MS, epoch_column_ms, format_time
from densewatch.settings import Settings

_T = TypeVar("_T")
Problems = dict[int, tuple[str, str]]
"""By record, the reason and sentence of its first problem."""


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
    src = _plain_names(srcs, limit) or _check_names(srcs, "src", limit, records, problems)
    record, dst = records, _plain_names(dsts, limit)
    if dst is None:
        record, flat = _flatten_targets(dsts, settings.limits.targets, problems)
        dst = _plain_names(flat, limit) or _check_names(flat, "dst", limit, record, problems)
    distinct, tag = code_tags(tags, default_tag, limit, problems)
    ts_ms = check_times(settings, times, record_ts_ms, now_ms, problems)

    if problems:
        good = np.ones(len(records), bool)
        good[list(problems)] = False
        record, dst = record[good[record]], list(compress(dst, good[record].tolist()))
    if record is not records:
        src, tag, ts_ms = list(map(src.__getitem__, record.tolist())), tag[record], ts_ms[record]
    rejections = [Rejection(position, *problems[position]) for position in sorted(problems)]
    return EdgeBatch(distinct, tag, src, dst, ts_ms, record), rejections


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


def _plain_names(values: Sequence[Any], limit: int) -> list[str] | None:
    """The names, if all are ASCII text of a permitted length without spaces or control characters."""
    try:
        text = "\n".join(values)
    except TypeError:
        return None
    if not text.isascii():
        return None
    breaks = np.flatnonzero(np.frombuffer(f"\n{text}\n".encode(), np.uint8) <= ord(" "))
    lengths = np.diff(breaks) - 1
    if len(lengths) != len(values) or lengths.min() < 1 or lengths.max() > limit:
        return None
    lowered = text.lower()
    if lowered != text:
        return lowered.split("\n")
    return values if isinstance(values, list) else list(values)


def _check_each(
    values: Iterable[Any], check: Callable[[Any], _T], filler: _T, record: Ints, problems: Problems
) -> list[_T]:
    results: list[_T] = []
    for value in values:
        try:
            results.append(check(value))
        except BadField as error:
            problems.setdefault(int(record[len(results)]), error.args)
            results.append(filler)
    return results


def _check_names(
    values: Sequence[Any], field: str, limit: int, record: Ints, problems: Problems
) -> list[str]:
    """Sets the odd values aside first, so that a few of them do not slow the whole column."""

    def check(value: object) -> str:
        if type(value) is str and value.isascii() and 0 < len(value) <= limit and (name := value.strip()):
            return name.lower()
        return checked_name(value, field, limit)

    names = [value if type(value) is str and value.isascii() else None for value in values]
    odd = [position for position, name in enumerate(names) if name is None]
    for position in odd:
        names[position] = "-"
    checked = _plain_names(names, limit) or _check_each(names, check, "", record, problems)
    mended = _check_each(map(values.__getitem__, odd), check, "", record[odd], problems)
    for position, name in zip(odd, mended, strict=True):
        checked[position] = name
    return checked


def _flatten_targets(dsts: Sequence[Any], limit: int, problems: Problems) -> tuple[Ints, list[Any]]:
    if not {list, tuple} & set(map(type, dsts)):
        return np.arange(len(dsts)), list(dsts)
    lists = [dst if isinstance(dst, list | tuple) else (dst,) for dst in dsts]
    sizes = np.fromiter(map(len, lists), np.int64, len(lists))
    for position in np.flatnonzero(sizes > limit).tolist():
        detail = f"dst lists {sizes[position]:,} targets; limits.targets is {limit:,}"
        problems.setdefault(position, ("too_many_targets", detail))
        lists[position], sizes[position] = (), 0
    return np.repeat(np.arange(len(lists)), sizes), list(chain.from_iterable(lists))


def _encode(values: Iterable[Any], size: int) -> tuple[list[Any], Ints]:
    """The distinct values, and each value's position among them."""
    positions: dict[Any, int] = defaultdict(count().__next__)
    codes = np.fromiter(map(positions.__getitem__, values), np.int64, size)
    return list(positions), codes


def code_tags(
    tags: Sequence[Any], default: str | None, limit: int, problems: Problems
) -> tuple[list[str], Ints]:
    """The distinct tags, and each record's position among them. Adds to `problems`."""
    try:
        spellings, code = _encode(tags, len(tags))
        plain = set(map(type, spellings)) <= {bytes, str, type(None)}
    except TypeError:
        plain = False
    if not plain:  # A list has no hash, and 1 equals both 1.0 and true.
        spellings, code = list(tags), np.arange(len(tags))
    if (normal := _normal_tags(spellings, limit)) is not None:
        return normal, code

    faults: Problems = {}
    spellings = [default if _is_blank(spelling) else spelling for spelling in spellings]
    normal = _check_each(
        spellings, lambda tag: checked_tag(tag, limit), "", np.arange(len(spellings)), faults
    )
    for position in np.flatnonzero(np.isin(code, list(faults))).tolist() if faults else ():
        problems.setdefault(position, faults[code[position]])
    distinct, merged = _encode(normal, len(normal))
    return distinct, merged[code]


def _is_blank(spelling: object) -> bool:
    return spelling is None or (isinstance(spelling, str | bytes) and not spelling)


def _normal_tags(spellings: list[Any], limit: int) -> list[str] | None:
    """The distinct Kafka keys as text, if all are already written as `feed` writes ASCII tags."""
    try:
        text = b"\n".join(spellings).decode("ascii")
    except (TypeError, UnicodeDecodeError):
        return None
    tags, framed = text.split("\n"), f"\n{text}\n"
    marked = len(tags) == len(spellings) == text.count("#") == framed.count("\n#") and "#\n" not in framed
    return tags if marked and _plain_names(tags, limit) is tags else None


def _times_ms(times: Sequence[Any] | Ints, record_ts_ms: Ints | None, problems: Problems) -> Ints:
    numbers = times if isinstance(times, np.ndarray) else _whole_numbers(times)
    ts_ms = epoch_column_ms(numbers)
    # JSON's true and false pass for 1 and 0 here, so leave those to the careful path.
    if len(odd := np.flatnonzero((ts_ms < 0) | (numbers <= 1))):
        values = times[odd].tolist() if isinstance(times, np.ndarray) else [times[i] for i in odd.tolist()]
        ts_ms[odd] = _check_each(values, checked_time_ms, 0, odd, problems)
        if record_ts_ms is not None:
            ts_ms = np.where(ts_ms < 0, record_ts_ms, ts_ms)
        for position in np.flatnonzero((ts_ms < 0) | (ts_ms >= MAX_TIME_MS)).tolist():
            problems.setdefault(position, ("bad_time", "ts is missing"))
    return ts_ms


def _whole_numbers(values: Sequence[Any]) -> Ints:
    """Negative for any other value."""
    try:
        numbers = array("q", values)
    except (TypeError, OverflowError):
        numbers = array("q", [value if type(value) is int and 0 < value < 2**63 else -1 for value in values])
    return np.frombuffer(numbers, np.int64)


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
