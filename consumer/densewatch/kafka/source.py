"""One partition of one input topic: the unit of state."""

from typing import NamedTuple

from confluent_kafka import OFFSET_INVALID, TopicPartition


class Source(NamedTuple):
    topic: str
    number: int

    def at(self, offset: int = OFFSET_INVALID) -> TopicPartition:
        return TopicPartition(self.topic, self.number, offset)

    def __str__(self) -> str:
        return f"{self.topic}[{self.number}]"
