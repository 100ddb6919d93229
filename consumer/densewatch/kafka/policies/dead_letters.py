"""What a rejected record becomes on the dead-letter topic."""

from confluent_kafka import Message

from densewatch.events.batch import Rejection
from densewatch.kafka.checkpoint import Outgoing
from densewatch.kafka.headers import PARTITION, TOPIC, Headers

_DETAIL_BYTES = 500
_HEADER_FRAMING_BYTES = 10


def dead_letter(message: Message, rejection: Rejection, room_bytes: int) -> Outgoing:
    """The record unchanged, with headers added. One that cannot fit keeps the start of its value."""
    ours = {
        "densewatch.reason": rejection.reason,
        "densewatch.detail": rejection.detail.encode(errors="replace")[:_DETAIL_BYTES].decode(
            errors="ignore"
        ),
        TOPIC: message.topic(),
        PARTITION: message.partition(),
        "densewatch.offset": message.offset(),
        "densewatch.timestamp": message.timestamp()[1],
    }
    key, value, headers = message.key(), message.value(), _own_headers(message)
    size = len(key or b"") + len(value or b"")
    size += sum(len(name.encode()) + len(data or b"") + _HEADER_FRAMING_BYTES for name, data in headers)
    if size > room_bytes:
        ours["densewatch.truncated_from"] = size
        key = key and key[: room_bytes // 2]
        value, headers = value and value[: room_bytes - len(key or b"")], []
    return Outgoing(key, value, headers + [(name, str(data).encode()) for name, data in ours.items()])


def _own_headers(message: Message) -> Headers:
    try:
        return list(message.headers() or ())  # type: ignore[arg-type]
    except (ValueError, SystemError):  # The client cannot hand over a name that is not UTF-8.
        return []
