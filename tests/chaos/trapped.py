"""`densewatch`, with traps at each step of a checkpoint.

The file that CHAOS_TRAP names holds a step and a signal. The first worker to reach that step, in a checkpoint
with an alert, removes the file and sends itself the signal.
"""

import faulthandler
import os
import signal
import threading
from pathlib import Path

from densewatch.cli.main import main
from densewatch.kafka import transactions

STEPS = (
    "begun",
    "offsets_sent",
    "alert_written",
    "state_half_written",
    "all_written",
    "committing",
    "committed",
)


class TrappedProducer:
    armed = False

    def __init__(self, producer):
        self._producer = producer

    def __getattr__(self, name):
        return getattr(self._producer, name)

    def begin_transaction(self):
        self._producer.begin_transaction()
        self._reach("begun")

    def send_offsets_to_transaction(self, *arguments):
        self._producer.send_offsets_to_transaction(*arguments)
        self._reach("offsets_sent")

    def produce(self, topic, value, key, **options):
        if key and key.endswith(b"/manifest"):
            self._reach("state_half_written")
        self._producer.produce(topic, value, key, **options)
        if topic.endswith(".alerts"):
            self._reach("alert_written")

    def commit_transaction(self, timeout):
        self._reach("all_written")
        self._reach("committing", delay_s=0.002)
        self._producer.commit_transaction(timeout)
        self._reach("committed")

    def _reach(self, step, delay_s=0):
        trap = Path(os.environ["CHAOS_TRAP"])
        try:
            wanted, name = trap.read_text().split()
            if wanted != step or not self.armed:
                return
            self._producer.flush(
                10
            )  # What was produced so far must be on the broker, or nothing is at stake.
            trap.rename(trap.with_name(f"sprung-{os.getpid()}"))
        except FileNotFoundError:
            return
        if delay_s:
            threading.Timer(delay_s, signal.raise_signal, [signal.Signals[name]]).start()
        else:
            signal.raise_signal(signal.Signals[name])


def _set_traps():
    new_producer, commit = transactions.new_producer, transactions.Transactions.commit

    def watched_commit(self, shares, membership):
        TrappedProducer.armed = any(share.alerts for share in shares)
        commit(self, shares, membership)

    transactions.new_producer = lambda *arguments, **options: TrappedProducer(
        new_producer(*arguments, **options)
    )
    transactions.Transactions.commit = watched_commit


if __name__ == "__main__":
    faulthandler.enable()
    faulthandler.register(signal.SIGUSR1)
    _set_traps()
    main()
