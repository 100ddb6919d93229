"""Checks and normalises a column of sources or targets."""

from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np

from densewatch.arrays import Ints, column
from densewatch.events.fields import checked_name
from densewatch.events.problems import Problems, check_each

_LISTS = (list, tuple)


def plain_names(values: Sequence[Any], limit: int) -> list[str] | None:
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


def check_names(values: Sequence[Any], field: str, limit: int, record: Ints, problems: Problems) -> list[str]:
    """`record` has each value's record. Adds to `problems`."""
    names = plain_names(values, limit)
    if names is None and set(map(type, values)) == {int} and 0 <= min(values) <= max(values) < 2**64:
        names = plain_names(list(map(str, values)), limit)
    return names or _mixed_names(values, field, limit, record, problems)


def _mixed_names(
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
    checked = plain_names(names, limit) or check_each(names, check, "", record, problems)
    mended = check_each(map(values.__getitem__, odd), check, "", record[odd], problems)
    for position, name in zip(odd, mended, strict=True):
        checked[position] = name
    return checked


def flatten_targets(dsts: Sequence[Any], limit: int, problems: Problems) -> tuple[Ints, list[Any]]:
    """Each target's record, and the targets. Adds to `problems`."""
    kinds = set(map(type, dsts))
    if kinds.isdisjoint(_LISTS):
        return np.arange(len(dsts)), list(dsts)
    lists = list(dsts) if kinds == {list} else [dst if isinstance(dst, _LISTS) else (dst,) for dst in dsts]
    sizes = column(map(len, lists), len(lists))
    for position in np.flatnonzero(sizes > limit).tolist():
        detail = f"dst lists {sizes[position]:,} targets; limits.targets is {limit:,}"
        problems.setdefault(position, ("too_many_targets", detail))
        lists[position], sizes[position] = (), 0
    return np.repeat(np.arange(len(lists)), sizes), list(chain.from_iterable(lists))
