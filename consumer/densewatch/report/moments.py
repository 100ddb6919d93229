"""The times of alerts and reports, as numbers and as a person reads them."""

from datetime import UTC, datetime, timedelta

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)


def moment_ms(text: str) -> int:
    """Unlike an event, a window can start before 1970: that of a stream whose times count from zero does."""
    time = datetime.fromisoformat(text)
    return ((time if time.tzinfo else time.replace(tzinfo=UTC)) - _EPOCH) // _MILLISECOND


def moment(time: int | str) -> str:
    when = _EPOCH + (moment_ms(time) if isinstance(time, str) else time) * _MILLISECOND
    return f"{when.day} {when:%b %Y, %H:%M}" + (f":{when:%S}" if when.second else "")


def until(start: int | str, end: int | str) -> str:
    first, last = moment(start), moment(end)
    day = first.partition(", ")[0]
    return f"{first} – {last.removeprefix(f'{day}, ')}"
