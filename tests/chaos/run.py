"""Puts workers through faults on a private broker, then compares their alerts with those of `replay`."""

import json
import random
import signal
import time
from collections import Counter
from functools import partial

from tests.broker.jars import RESTARTABLE_VERSION
from tests.broker.local import LocalBroker
from tests.broker.topics import read_topic
from tests.chaos.fleet import PARTITIONS, SESSION_S, Fleet
from tests.chaos.traffic import Traffic
from tests.chaos.trapped import STEPS
from tests.kafka.job import Job
from tests.kafka.streams import in_order

FAULTS = {
    "kill -9": Fleet.kill,
    "kill -9 while restoring": Fleet.kill_while_restoring,
    **{f"kill -9 at {step}": partial(Fleet.kill_at, step=step) for step in STEPS},
    "SIGSTOP": Fleet.freeze,
    "SIGSTOP at begun": partial(Fleet.freeze, step="begun"),
    "SIGSTOP at all_written": partial(Fleet.freeze, step="all_written"),
    "scale up": Fleet.scale_up,
    "scale down": Fleet.scale_down,
    "broker restart": partial(Fleet.restart_broker, how=signal.SIGTERM),
    "broker kill -9": partial(Fleet.restart_broker, how=signal.SIGKILL),
}
_GROUP = {
    "classic": {"session.timeout.ms": SESSION_S * 1000, "heartbeat.interval.ms": 200},
    "consumer": {"group.protocol": "consumer"},
}
_BROKER = {"group.consumer.session.timeout.ms": SESSION_S * 1000, "group.consumer.heartbeat.interval.ms": 200}


def run_chaos(folder, seed, faults, protocol, say=print):
    """The seed fixes the traffic, the order of the faults and their victims. Timing is up to the machine."""
    rng = random.Random(seed)
    plan = rng.sample(faults, len(faults))
    with LocalBroker(folder / "broker", _BROKER, version=RESTARTABLE_VERSION) as broker:
        job = Job(broker.address, "chaos")
        properties = _GROUP[protocol] | {"transaction.timeout.ms": 4000}
        job.overrides |= {f"kafka.properties.{name}": value for name, value in properties.items()}
        job.overrides |= {"reservoir.size": 512, "reservoir.seed": seed}
        job.create_input(PARTITIONS)
        traffic, began = Traffic(job, seed, folder / "events.jsonl"), time.monotonic()
        with Fleet(job, broker, folder, rng) as fleet:
            try:
                for number, name in enumerate(plan, 1):
                    fleet.await_started()
                    if (
                        number == 1 or rng.random() < 0.5
                    ):  # Otherwise it strikes during the last one's recovery.
                        fleet.await_progress()
                    say(f"{time.monotonic() - began:5.0f} s  fault {number} of {len(plan)}: {name}")
                    FAULTS[name](fleet)
            finally:
                traffic.end()
            job.wait_until_committed(120, fleet.check_alive)
        return _verify(job, traffic, len(plan))


def _verify(job, traffic, faults):
    replay = job.command("replay", traffic.path)
    assert replay.returncode == 0, replay.stderr
    expected, written = in_order(map(json.loads, replay.stdout.splitlines())), in_order(job.alerts())
    wanted, got = (
        Counter((a["id"], a["status"], a["window_end"]) for a in run) for run in (expected, written)
    )
    assert got == wanted, f"missing: {list(wanted - got)}; doubled or unexpected: {list(got - wanted)}"
    assert written == expected, "the alerts differ in their order or their content"
    assert {alert["status"] for alert in written} == {"opened", "updated", "resolved"}
    dead_letters = [message.value() for message in read_topic(job.address, job.dead_letter_topic)]
    assert sorted(dead_letters) == sorted(traffic.bad_records), "dead letters were lost or doubled"
    return (
        f"{faults} faults, {traffic.events:,} events: {len(written):,} alerts equal to replay's, "
        f"and each of {len(dead_letters):,} dead letters once."
    )
