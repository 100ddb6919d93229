"""The headers of an alert: where in the input its window can be read again. Values are UTF-8 text."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

Headers = list[tuple[str, Any]]

TOPIC = "densewatch.topic"
PARTITION = "densewatch.partition"
_FIRST = "densewatch.first_offset"
_LAST = "densewatch.last_offset"


@dataclass(frozen=True)
class Origin:
    topic: str
    partition: int
    offsets: tuple[int, int] | None
    """The first and last offset that can hold an event of the window. None if the window was empty."""

    def to_headers(self) -> Headers:
        fields: dict[str, object] = {TOPIC: self.topic, PARTITION: self.partition}
        if self.offsets:
            fields[_FIRST], fields[_LAST] = self.offsets
        return [(name, str(value).encode()) for name, value in fields.items()]

    @classmethod
    def from_headers(cls, headers: Iterable[Any] | None) -> "Origin | None":
        """Takes `Message.headers()`. None if a worker did not write them."""
        fields = dict(headers or ())
        try:
            offsets = (int(fields[_FIRST]), int(fields[_LAST])) if _FIRST in fields else None
            return cls(fields[TOPIC].decode(), int(fields[PARTITION]), offsets)
        except (KeyError, ValueError, TypeError, AttributeError):
            return None
