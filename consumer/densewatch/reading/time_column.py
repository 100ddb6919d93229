"""Reads the times of one file, and learns from them whether the day or the month comes first."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from densewatch.arrays import Ints
from densewatch.errors import InputError
from densewatch.events.fields import BadField, checked_time_ms
from densewatch.events.times import epoch_column_ms
from densewatch.reading.dates import Reading, RoundedTime, read_date
from densewatch.reading.options import DateOrder
from densewatch.reading.tally import Tally, where
from densewatch.terminal import excerpt

HOW_TO_SETTLE = "pass --date-order dmy (day first) or --date-order mdy (month first)"
# 20151126144442 is a date. As milliseconds it would lie six centuries ahead.
_COMPACT_DATES = (19 * 10**12, 21 * 10**12)
_SERIAL_DAYS_MS = (36_526_000, 73_051_000)  # A spreadsheet's years 2000 to 2099, mistaken for seconds.


class Times(NamedTuple):
    ms: Ints
    month_first_ms: Ints | None
    """While the order is open and matters, the other reading. `ms` is then day first."""
    problems: dict[int, str]


class TimeColumn:
    def __init__(self, name: str, order: DateOrder | None, tally: Tally) -> None:
        self._name = name
        self._tally = tally
        self._given = order is not None
        self._proof = ""
        self._is_first = True
        self.order = order
        self.doubt = ""
        """Describes the first date that could be read both ways."""

    def read(self, values: Sequence[Any], places: Ints) -> Times:
        if (ms := _epoch_column(values)) is not None:
            self._check_serial_days(ms)
            return Times(ms, None, {})
        known: dict[str, Reading | str] = {}
        readings: list[Reading | str] = []
        for value in values:
            if type(value) is not str:
                reading = _read_other(value)
            elif (reading := known.get(value, "")) == "":
                reading = known[value] = self._read_text(value, int(places[len(readings)]))
            readings.append(reading)
        problems = {row: reading for row, reading in enumerate(readings) if isinstance(reading, str)}
        dmy = np.array([0 if isinstance(r, str) else r.dmy for r in readings], np.int64)
        self._check_serial_days(dmy)
        if not self.doubt or self.order == "dmy":
            return Times(dmy, None, problems)
        mdy = np.array([0 if isinstance(r, str) else r.mdy for r in readings], np.int64)
        if self.order == "mdy":
            return Times(mdy, None, problems)
        return Times(dmy, None if np.array_equal(dmy, mdy) else mdy, problems)

    def _read_text(self, text: str, place: int) -> Reading | str:
        """A reading with both times, or the problem."""
        try:
            reading = read_date(text)
        except RoundedTime:
            return f"ts {excerpt(text)} has lost digits in a spreadsheet; export that column as whole numbers"
        except (ValueError, OverflowError):
            if not text.strip():
                return "ts is missing"
            return f"ts {excerpt(text)} is not a time since 1970; write it like 2024-01-31T14:05:00Z"
        if not reading.zoned:
            self._tally.note(f"{self._name} has times without an offset; they are read as UTC")
        if reading.dmy == reading.mdy:
            return reading
        if reading.dmy is not None and reading.mdy is not None:
            self.doubt = self.doubt or (
                f"{where(self._name, place)}: the day and the month of {excerpt(text)} could be swapped"
            )
            return reading
        order: DateOrder = "dmy" if reading.mdy is None else "mdy"
        if self.order is None:
            self.order, self._proof = order, f"{where(self._name, place)} has {excerpt(text)}"
        elif order != self.order and self._given:
            return f"ts {excerpt(text)} is not a date under --date-order {self.order}"
        elif order != self.order:
            raise InputError(
                f"day and month come in both orders: {self._proof}, and "
                f"{where(self._name, place)} has {excerpt(text)}; {HOW_TO_SETTLE}"
            )
        time_ms = reading.dmy if order == "dmy" else reading.mdy
        return Reading(time_ms, time_ms)

    def _check_serial_days(self, ms: Ints) -> None:
        first, self._is_first = self._is_first, False
        if first and _SERIAL_DAYS_MS[0] <= ms.min() and ms.max() < _SERIAL_DAYS_MS[1]:
            self._tally.note(
                f"{self._name} has times that are read as seconds into 1 January 1970; "
                "if they are a spreadsheet's day numbers, format that column as dates and save it again"
            )


def _epoch_column(values: Sequence[Any]) -> Ints | None:
    """The whole column at once, if it holds nothing but whole epoch numbers."""
    kinds = set(map(type, values))
    if kinds not in ({str}, {int}):
        return None
    try:
        numbers = np.fromiter(values if int in kinds else map(int, values), np.int64, len(values))
    except (ValueError, OverflowError):
        return None
    ms = epoch_column_ms(numbers)
    if ms.min() < 0 or np.any((numbers >= _COMPACT_DATES[0]) & (numbers < _COMPACT_DATES[1])):
        return None
    return ms


def _read_other(value: object) -> Reading | str:
    try:
        if type(value) is int and _COMPACT_DATES[0] <= value < _COMPACT_DATES[1]:
            return read_date(str(value))
        time_ms = checked_time_ms(value)
    except BadField as error:
        return str(error.args[1])
    except ValueError:
        return f"ts {value} is not a time"
    return "ts is missing" if time_ms < 0 else Reading(time_ms, time_ms)
