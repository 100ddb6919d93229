"""Settings for Kafka."""

from collections.abc import Mapping
from dataclasses import dataclass

from densewatch.settings.kinds import PROPERTIES, Kind, duration, list_of, setting, text

_TOPIC = text("a topic name: letters, digits, '.', '_' and '-'", r"[A-Za-z0-9._-]{1,249}")
_ADDRESSES = list_of(text(pattern=r"\S+"), "host:port, or several", at_least=1)
_SERVERS = Kind(_ADDRESSES.allowed, lambda value: ",".join(_ADDRESSES.parse(value)))


@dataclass(frozen=True)
class KafkaSettings:
    """Brokers, topics and the consumer group."""

    bootstrap_servers: str = setting("localhost:9092", _SERVERS, "Where to find the cluster.")
    group_id: str = setting("densewatch", text(), "Workers with the same group share the partitions.")
    input_topics: tuple[str, ...] = setting(
        ["densewatch.edges"], list_of(_TOPIC, "a list of topic names", at_least=1), "Topics of edge events."
    )
    alerts_topic: str = setting("densewatch.alerts", _TOPIC, "Where alerts go. Created when missing.")
    state_topic: str | None = setting(None, _TOPIC, "Compacted topic for state. Null means GROUP.state.")
    dead_letter_topic: str | None = setting(
        None, _TOPIC, "Where rejected records go. Null means GROUP.dead-letters."
    )
    checkpoint_interval_ms: int = setting(
        "5s", duration("10ms", "10m"), "Longest time between checkpoints.", key="checkpoint_interval"
    )
    properties: Mapping[str, str] = setting(
        {}, PROPERTIES, "Passed to librdkafka: TLS, SASL and the rest.", secret=True
    )
