"""Reaches the cluster, and looks up and creates topics. Each failure is one line that says what to do."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import ConfigResource, NewTopic  # type: ignore[attr-defined]

from densewatch.errors import DensewatchError
from densewatch.kafka.clients import new_admin
from densewatch.settings.kafka import KafkaSettings

REQUEST_TIMEOUT_S = 30
_CONNECT_TIMEOUT_S = 10
_DENIED = {
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError.GROUP_AUTHORIZATION_FAILED,
    KafkaError.CLUSTER_AUTHORIZATION_FAILED,
    KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED,
}


def is_denied(error: KafkaError) -> bool:
    return error.code() in _DENIED


def failure(action: str, error: KafkaError) -> DensewatchError:
    advice = "; grant the ACLs that docs/security.md lists" if is_denied(error) else ""
    return DensewatchError(f"cannot {action}: {error.str()}{advice}")


@contextmanager
def attempting(action: str) -> Iterator[None]:
    """Turns a KafkaException into "cannot ACTION: cause"."""
    try:
        yield
    except KafkaException as error:
        raise failure(action, error.args[0]) from None


class Cluster:
    def __init__(self, kafka: KafkaSettings) -> None:
        """Returns once a broker has answered."""
        errors: dict[int, str] = {}
        self.admin = new_admin(kafka, {"error_cb": lambda error: errors.update({error.code(): error.str()})})
        deadline = time.monotonic() + _CONNECT_TIMEOUT_S
        while not self._answers(kafka.alerts_topic):
            if errors.keys() & {KafkaError._AUTHENTICATION, KafkaError._SSL} or time.monotonic() > deadline:
                raise DensewatchError(_diagnosis(kafka.bootstrap_servers, errors))

    def _answers(self, topic: str) -> bool:
        try:
            self.admin.list_topics(topic, timeout=1)
        except KafkaException:
            self.admin.poll(0)
            return False
        return True

    def partition_count(self, topic: str) -> int:
        """0 if the topic does not exist."""
        with attempting(f"look up the topic {topic}"):
            found = self.admin.list_topics(topic, timeout=REQUEST_TIMEOUT_S).topics[topic]
        if found.error is not None and is_denied(found.error):
            raise failure(f"look up the topic {topic}", found.error)
        return len(found.partitions)

    def ensure_topic(self, topic: str, partitions: int = -1, config: Mapping[str, str] | None = None) -> int:
        """Create the topic if it is missing, and count its partitions. -1 takes the broker's default."""
        if count := self.partition_count(topic):
            return count
        new = NewTopic(topic, partitions, config=dict(config or {}))
        try:
            self.admin.create_topics([new], request_timeout=REQUEST_TIMEOUT_S)[topic].result()
        except KafkaException as error:
            if error.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:
                raise failure(f"create the topic {topic}", error.args[0]) from None
        return self.await_partitions(topic, 1)

    def await_partitions(self, topic: str, at_least: int) -> int:
        """Brokers learn of a change a moment after the controller has made it."""
        deadline = time.monotonic() + REQUEST_TIMEOUT_S
        while (count := self.partition_count(topic)) < at_least:
            if time.monotonic() > deadline:
                raise DensewatchError(f"the new partitions of {topic} did not appear; check the cluster")
            time.sleep(0.05)
        return count

    def topic_config(self, topic: str) -> dict[str, str]:
        """Empty without the right to read it."""
        resource = ConfigResource(ConfigResource.Type.TOPIC, topic)
        try:
            entries = self.admin.describe_configs([resource], request_timeout=REQUEST_TIMEOUT_S)[resource]
            return {name: entry.value for name, entry in entries.result().items()}
        except KafkaException as error:
            # A broker may not have heard yet of a topic that was just created.
            if is_denied(error.args[0]) or error.args[0].code() == KafkaError.UNKNOWN_TOPIC_OR_PART:
                return {}
            raise failure(f"read the configuration of {topic}", error.args[0]) from None


def _diagnosis(servers: str, errors: dict[int, str]) -> str:
    if cause := errors.get(KafkaError._AUTHENTICATION):
        return f"Kafka at {servers} refused the login; check the sasl.* entries of kafka.properties ({cause})"
    if cause := errors.get(KafkaError._SSL):
        return (
            f"TLS to Kafka at {servers} failed; "
            f"check security.protocol and ssl.ca.location in kafka.properties ({cause})"
        )
    cause = errors.get(KafkaError._RESOLVE) or errors.get(KafkaError._TRANSPORT) or "no answer"
    return (
        f"cannot reach Kafka at {servers}; start a broker there, "
        f"or set kafka.bootstrap_servers and, for TLS or SASL, kafka.properties ({cause})"
    )
