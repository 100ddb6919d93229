"""The usual spellings of a date and time."""

import re
from datetime import datetime, timedelta, timezone
from typing import NamedTuple

from densewatch.events.times import parse_time_ms

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    name[:length]: number for number, name in enumerate(_MONTHS.split(), 1) for length in (3, 4, None)
}
# CST, IST and BST each name several zones, so they are not here.
_ZONE_HOURS = {"z": 0, "ut": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "jst": 9}
_ZONE_HOURS |= {"est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_LONGEST = 100
_ISO = re.compile(r"\d{4}-\d\d-\d\d[Tt ]\d\d:\d\d:\d\d(?:\.\d+)?([Zz]|[+-]\d\d:\d\d)?")
_NUMBER = re.compile(r"\d+(?:[.,]\d+)?")
_GROUPED = re.compile(r"\d{1,3}([,.'\s])\d{3}(?:\1\d{3}){2,}")
_SCIENTIFIC = re.compile(r"\d[.,]?(\d*)e\+?(\d\d?)")
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)[t _]?(\d\d)(\d\d)(\d\d)(\D.*)?")
_CLOCK = re.compile(
    r"(?:(?<=\d)t)?(?<!\d)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?"
    r"\s*(?:(?P<half>[ap])(?:\.\s?)?m\b\.?)?"
    rf"\s*(?P<zone>(?:{'|'.join(_ZONE_HOURS)})\b)?"
    r"\s*(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?(?!\d)(?:\s*(?:\(.*\)|\[.*\]|[a-z]{3,4}$))?)?"
)
_FILLER = re.compile(r"\b(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|at|of)\b|(?<=\d)(?:st|nd|rd|th)\b")
_PARTS = re.compile(r"\d+|[^\W\d年月日]+|[:+]")


class Reading(NamedTuple):
    """A time in milliseconds, read day first and month first. None where that gives no date."""

    dmy: int | None
    mdy: int | None
    zoned: bool = True
    """False if UTC had to be assumed."""


class RoundedTime(ValueError):
    """A spreadsheet wrote an epoch time as 1.7E+12."""


def read_date(text: str) -> Reading:
    """Raises ValueError."""
    if iso := _ISO.fullmatch(text):
        return _certain(parse_time_ms(text), zoned=bool(iso[1]))
    text = text.strip().lstrip("'").lower().replace("\u2212", "-")
    if len(text) > _LONGEST:
        raise ValueError(text)
    if compact := _COMPACT.fullmatch(text):
        text = "{}-{}-{} {}:{}:{}{}".format(*compact.groups(""))
    elif (number := _epoch_number(text)) is not None:
        return _certain(parse_time_ms(number))

    clock = _CLOCK.search(text)
    if clock:
        text = f"{text[: clock.start()]} {text[clock.end() :]}"
    dmy, mdy = (_moment(day, clock) for day in _days(_PARTS.findall(_FILLER.sub(" ", text))))
    if dmy is None and mdy is None:
        raise ValueError(text)
    return Reading(dmy, mdy, bool(clock and (clock["zone"] or clock["sign"])))


def _certain(time_ms: int, *, zoned: bool = True) -> Reading:
    return Reading(time_ms, time_ms, zoned)


def _epoch_number(text: str) -> str | None:
    if _NUMBER.fullmatch(text):
        return text.replace(",", ".")
    if grouped := _GROUPED.fullmatch(text):
        return text.replace(grouped[1], "")
    if scientific := _SCIENTIFIC.fullmatch(text):
        if len(scientific[1]) < min(int(scientific[2]), 9):
            raise RoundedTime(text)
        return text.replace(",", ".")
    return None


def _days(parts: list[str]) -> list[tuple[int, int, int]]:
    """Year, month and day, read day first and month first."""
    months = [_MONTH_NUMBERS[part] for part in parts if part in _MONTH_NUMBERS]
    numbers = [part for part in parts if part.isdigit()]
    if len(parts) != 3 or len(months) > 1 or len(months) + len(numbers) != 3:
        raise ValueError(parts)
    if len(numbers[0]) == 4:
        return [(int(numbers[0]), months[0] if months else int(numbers[1]), int(numbers[-1]))] * 2
    if len(numbers[-1]) not in (2, 4):
        raise ValueError(parts)
    first, year = int(numbers[0]), int(numbers[-1])
    if len(numbers[-1]) == 2:
        year += 2000 if year < 70 else 1900
    if months:
        return [(year, months[0], first)] * 2
    return [(year, int(numbers[1]), first), (year, first, int(numbers[1]))]


def _moment(day: tuple[int, int, int], clock: re.Match[str] | None) -> int | None:
    try:
        if clock is None:
            return parse_time_ms(datetime(*day))
        hour = int(clock["hour"])
        if clock["half"] and hour <= 12:
            hour = hour % 12 + 12 * (clock["half"] == "p")
        offset = timedelta(hours=_ZONE_HOURS.get(clock["zone"], 0))
        if clock["sign"]:
            sign = -1 if clock["sign"] == "-" else 1
            offset = sign * timedelta(hours=int(clock["hours"]), minutes=int(clock["minutes"] or 0))
        second = 59 if clock["second"] == "60" else int(clock["second"] or 0)
        microsecond = int((clock["fraction"] or "").ljust(6, "0")[:6])
        return parse_time_ms(
            datetime(*day, hour, int(clock["minute"]), second, microsecond, timezone(offset))
        )
    except (ValueError, OverflowError):
        return None
