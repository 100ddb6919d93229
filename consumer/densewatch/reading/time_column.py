"""Reads the times of one file, and learns from them whether the day or the month comes first."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from densewatch.arrays import Ints
from densewatch.errors import InputError
from densewatch.events.fields import BadField, checked_time_ms
from densewatch.events.times import epoch_column_ms
from densewatch.reading.dates import Reading, RoundedTime, read_date
from densewatch.reading.day_numbers import are_dates, is_small_number, written_out
from densewatch.reading.options import DateOrder
from densewatch.reading.tally import Tally, where
from densewatch.terminal import excerpt

HOW_TO_SETTLE = "pass --date-order dmy (day first) or --date-order mdy (month first)"
# 20151126144442 is a date. As milliseconds it would lie six centuries ahead.
_COMPACT_DATES = (19 * 10**12, 21 * 10**12)
_DATES_AS_NUMBERS_BELOW_MS = 21 * 10**10  # 209912312359, as milliseconds.
_DAY_MS = 86_400_000
_MANY_ROWS = 20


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
        self._numbers_are_dates: bool | None = None
        self.order = order
        self.doubt = ""
        """Describes the first date that could be read both ways."""

    def read(self, values: Sequence[Any], places: Ints) -> Times:
        ms = _epoch_column(values)
        if ms is None or ms.min() < _DATES_AS_NUMBERS_BELOW_MS:
            values = self._with_dates_written_out(values)
            ms = None if self._numbers_are_dates else ms
        if ms is not None:
            return Times(ms, None, {})
        known: dict[str, Reading | str] = {}
        readings: list[Reading | str] = []
        for value in values:
            if self._numbers_are_dates and is_small_number(value):
                reading: Reading | str = f"ts {excerpt(str(value))} is not a date, as the other numbers are"
            elif type(value) is not str:
                reading = _read_other(value)
            elif (reading := known.get(value, "")) == "":
                reading = known[value] = self._read_text(value, int(places[len(readings)]))
            readings.append(reading)
        problems = {row: reading for row, reading in enumerate(readings) if isinstance(reading, str)}
        dmy = np.array([0 if isinstance(r, str) else r.dmy for r in readings], np.int64)
        self._note_bare_days(readings)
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

    def _with_dates_written_out(self, values: Sequence[Any]) -> Sequence[Any]:
        """A file's first small numbers decide whether they are dates, or seconds since some start."""
        if self._numbers_are_dates is None:
            self._numbers_are_dates = are_dates(values)
            if self._numbers_are_dates:
                number = str(next(filter(written_out, values))).strip()
                self._tally.note(
                    f"{self._name} has dates as numbers; {number} is read as {written_out(number)}"
                )
        return [written_out(value) or value for value in values] if self._numbers_are_dates else values

    def _note_bare_days(self, readings: list[Reading | str]) -> None:
        times = [reading.dmy for reading in readings if not isinstance(reading, str)]
        if len(times) >= _MANY_ROWS and all(ms is not None and ms % _DAY_MS == 0 for ms in times):
            self._tally.note(
                f"{self._name} has dates without a time of day, so a day's events all fall at midnight"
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
