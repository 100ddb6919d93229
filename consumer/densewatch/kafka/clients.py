"""Makes Kafka clients from the settings. Later layers win: defaults, `kafka.properties`, the caller's own."""

import logging
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from confluent_kafka import Consumer, KafkaException, Producer
from confluent_kafka.admin import AdminClient

from densewatch.errors import SettingsError
from densewatch.settings.kafka import KafkaSettings, is_reserved

Properties = Mapping[str, Any]
_Client = TypeVar("_Client")

_COMMON = {"client.id": "densewatch", "reconnect.backoff.max.ms": 2000, "socket.keepalive.enable": True}
_CONSUMER = {
    "group.protocol": "classic",
    # The default of a second stalls a fast reader each time that its queue fills.
    "fetch.queue.backoff.ms": 10,
    "queued.min.messages": 60_000,
    "queued.max.messages.kbytes": 16_384,
    # This is how new partitions are noticed. The default is five minutes.
    "topic.metadata.refresh.interval.ms": 30_000,
}
# Under the `consumer` protocol the broker decides these, and librdkafka refuses them.
_CLASSIC_GROUP = {
    "partition.assignment.strategy": "cooperative-sticky",
    "session.timeout.ms": 10_000,
    "heartbeat.interval.ms": 1000,
}


class _ClientLog(logging.LoggerAdapter[logging.Logger]):
    """librdkafka repeats each failure on every connection of every client. Callers report it once."""

    def log(self, level: int, msg: object, *args: object, **kwargs: Any) -> None:
        self.logger.debug(msg, *args)


def new_consumer(kafka: KafkaSettings, own: Properties | None = None, *, member: bool = False) -> Consumer:
    """Reads committed records from the beginning, and commits nothing by itself. `own` may name a group."""
    given = _given(kafka)
    if not member:  # A static member's name belongs to the worker's own consumer.
        given.pop("group.instance.id", None)
    fixed = {
        "group.id": kafka.group_id,
        "enable.auto.commit": False,
        "isolation.level": "read_committed",
        "auto.offset.reset": "earliest",
    }
    properties = _CONSUMER | given | fixed | dict(own or {})
    classic = properties["group.protocol"] == "classic"
    return _create(Consumer, kafka, (_CLASSIC_GROUP if classic else {}) | properties)


def new_producer(
    kafka: KafkaSettings, own: Properties | None = None, *, defaults: Properties | None = None
) -> Producer:
    """Idempotent, and places keys as Java's client does. `kafka.properties` can change `defaults`."""
    fixed = {"enable.idempotence": True, "partitioner": "murmur2_random"}
    return _create(Producer, kafka, {**(defaults or {}), **_given(kafka), **fixed, **(own or {})})


def new_admin(kafka: KafkaSettings, own: Properties | None = None) -> AdminClient:
    """Asking it about a topic never creates that topic."""
    # When a broker says that the leader it knows is stale, the admin client does not look it up again.
    fixed = {"allow.auto.create.topics": False, "metadata.max.age.ms": 1000}
    return _create(AdminClient, kafka, {**_given(kafka), **fixed, **(own or {})})


def _given(kafka: KafkaSettings) -> dict[str, Any]:
    """Files are read for each new client, so that it has the current secret."""
    given = {name: value for name, value in kafka.properties.items() if not is_reserved(name)}
    for name in [name for name in given if name.endswith(".file")]:
        path = Path(given.pop(name))
        try:
            given[name.removesuffix(".file")] = path.read_text("utf-8-sig").rstrip("\r\n")
        except (OSError, ValueError) as error:
            # The value is not shown: it may be the secret itself, given under the wrong name.
            cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
            raise SettingsError(
                f"kafka.properties: cannot read the file that {name} names: {cause}"
            ) from None
    return given


def _create(kind: Callable[[dict[str, Any]], _Client], kafka: KafkaSettings, chosen: Properties) -> _Client:
    log = _ClientLog(logging.getLogger("densewatch.librdkafka"))
    try:
        return kind({**_COMMON, **chosen, "bootstrap.servers": kafka.bootstrap_servers, "logger": log})
    except KafkaException as error:
        raise SettingsError(f"kafka.properties: {error.args[0].str()}") from None
    except (TypeError, ValueError) as error:
        raise SettingsError(f"kafka.properties: {error}") from None
