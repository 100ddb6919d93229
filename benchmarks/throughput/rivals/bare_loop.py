"""Only reads keys and values: this client's ceiling. Arguments: broker, topic, group, events."""

import signal
import sys

from confluent_kafka import Consumer


def main(broker, topic, group, events):
    consumer = Consumer(
        {
            "bootstrap.servers": broker,
            "group.id": group,
            "auto.offset.reset": "earliest",
            "enable.auto.commit": False,
            # With the default of a second, the fetcher sleeps while the queue runs dry.
            "fetch.queue.backoff.ms": 10,
        }
    )
    consumer.subscribe([topic])
    while not consumer.consume(1, 1):
        pass
    print("first", flush=True)
    left = int(events) - 1
    while left:
        records = consumer.consume(min(left, 10_000), 1)
        keys = [record.key() for record in records]
        values = [record.value() for record in records]
        left -= min(len(keys), len(values))
    print("last", flush=True)
    signal.pause()  # Peak memory is read from the living process.


if __name__ == "__main__":
    main(*sys.argv[1:])
