"""Numbers that stand for a date: a spreadsheet's 45292.5, or 20240101. As epoch times they would be 1970s."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any

_DAY_ZERO = datetime(1899, 12, 30)
_DAYS = range(36_526, 73_051)  # The years 2000 to 2099.
_DAY_MS = 86_400_000
_DAY_NUMBER = re.compile(r"(\d{5})(?:[.,](\d{1,20}))?")
_DAY_FRACTION = re.compile(r"0(?:[.,](\d{1,20}))?")
_COMPACT = re.compile(r"(20\d\d)(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(?:([01]\d|2[0-3])([0-5]\d))?")
_SMALL_NUMBER = re.compile(r"(?:\d{1,8}|20\d{10})(?:[.,]\d+)?")
_TIME_OF_DAY = re.compile(r"\s*\d\d?:")
_MIDNIGHT = re.compile(r"[T ]0?0:00(?::00(?:\.0+)?)?\s*\Z")
# A stray 0 must not turn a column of dates into seconds. Seconds since some start fit far less often.
_DECIDING_SHARE = 0.9
_DECIMALS_FOR_MS = 8


def is_small_number(value: object) -> bool:
    return bool(_SMALL_NUMBER.fullmatch(_text(value)))


def are_dates(values: Sequence[Any]) -> bool | None:
    """Whether the small numbers among these values are dates. None if there are none."""
    if set(map(type, values)) == {str} and not any(map(is_small_number, set(values))):
        return None  # Written dates repeat, so this is much the quicker look.
    fits = [written_out(value) is not None for value in values if is_small_number(value)]
    return sum(fits) >= _DECIDING_SHARE * len(fits) if fits else None


def written_out(value: object) -> str | None:
    """The date that this number stands for, year first."""
    text = _text(value)
    if (number := _DAY_NUMBER.fullmatch(text)) and int(number[1]) in _DAYS:
        day = _DAY_ZERO + timedelta(int(number[1]))
        return str(day + _part_of_day(number[2]) if number[2] else day.date())
    if compact := _COMPACT.fullmatch(text):
        return ("{}-{}-{} {}:{}" if compact[4] else "{}-{}-{}").format(*compact.groups())
    return None


def joined(date: object, time: object) -> object:
    """A date column with the time column beside it, unless that holds a whole time by itself."""
    if fraction := _DAY_FRACTION.fullmatch(_text(time)):
        time = (_DAY_ZERO + _part_of_day(fraction[1] or "0")).time().isoformat()
    if not isinstance(time, str) or not _TIME_OF_DAY.match(time):
        return time
    return f"{_MIDNIGHT.sub('', written_out(date) or str(date))} {time}"


def _part_of_day(decimals: str) -> timedelta:
    """Five decimals, as a spreadsheet saves them, are just enough to get the second back."""
    unit_ms = 1 if len(decimals) >= _DECIMALS_FOR_MS else 1000
    return timedelta(milliseconds=unit_ms * round(float(f"0.{decimals}") * _DAY_MS / unit_ms))


def _text(value: object) -> str:
    if type(value) is str:
        return value.strip()
    return str(value) if type(value) is float or (type(value) is int and value.bit_length() < 64) else ""
