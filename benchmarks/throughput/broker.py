"""The benchmark's Kafka. `python -m benchmarks.throughput.broker` keeps one running, for `--broker`."""

import contextlib
import signal
import tempfile

import click

from tests.broker.jars import can_run_jars
from tests.broker.local import LocalBroker


@contextlib.contextmanager
def private_broker():
    if not can_run_jars():
        raise click.ClickException("starting Kafka needs Java 17 and Maven; install them, or pass --broker")
    click.echo("starting Kafka", err=True)
    # Kafka's own default. With less, the group would form before the second thread of Kafka Streams joins.
    properties = {"group.initial.rebalance.delay.ms": 3000}
    with tempfile.TemporaryDirectory() as folder, LocalBroker(folder, properties, jvm=["-Xmx1g"]) as broker:
        yield broker.address


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with contextlib.suppress(KeyboardInterrupt), private_broker() as address:
        print(address, flush=True)
        signal.pause()
