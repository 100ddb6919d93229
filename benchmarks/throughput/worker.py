"""Runs `densewatch run`, and checks its work by what it shows outside: metrics, offsets and alerts."""

import contextlib
import json
import re
import sys
import time
import urllib.error
import urllib.request
from collections import Counter

import click

from benchmarks.throughput.process import launch
from tests.broker.topics import read_topic

_PLANTED_F1 = 0.9
_direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class Worker:
    def __init__(self, process):
        self.process = process
        served = re.compile(r"(http://\S+)/metrics")
        process.until(lambda: served.search(process.log()), "it served metrics")
        self._url = served.search(process.log())[1]

    def get(self, route):
        """The status and the body."""
        try:
            with _direct.open(self._url + route, timeout=60) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, ""
        except OSError as error:
            raise self.process.failure(f"did not answer {route} ({error})") from None

    def totals(self):
        """Each counter, summed over its labels."""
        totals = Counter()
        for name, value in re.findall(r"^densewatch_(\w+)_total\b.* (\S+)$", self.get("/metrics")[1], re.M):
            totals[name] += round(float(value))
        return totals

    def first_record(self):
        """The last moment at which it had counted none."""
        before = self.process.mark()
        while True:
            now = self.process.mark()
            if self.totals()["records"]:
                return before
            before = now
            time.sleep(0.01)

    def await_records(self, events, since):
        """Scrapes take the worker's time, so each waits for half of what seems to be left."""
        while (read := self.totals()["records"]) < events:
            left_s = (time.perf_counter() - since.wall_s) * (events - read) / max(read, 1)
            time.sleep(min(max(left_s / 2, 0.02), 2))

    def check_counts(self, load):
        due = {"edges": load.events - load.bad_records, "rejected_records": load.bad_records}
        due |= {"records": load.events, "late_edges": 0, "shed_tags": 0}
        # The last batch counts as read before its edges count as taken in.
        for _ in range(1000):
            if (totals := self.totals())["edges"] >= due["edges"]:
                break
            time.sleep(0.02)
        counted = {counter: totals[counter] for counter in due}
        if counted != due:
            raise self.process.failure(f"counted {counted}, not {due}")


@contextlib.contextmanager
def start_worker(cluster, topic, group, *assignments):
    assignments += (
        f"kafka.bootstrap_servers={cluster.address}",
        f"kafka.group_id={group}",
        f"kafka.input_topics=[{topic}]",
        f"kafka.alerts_topic={group}.alerts",
        "metrics.port=0",
    )
    command = [sys.executable, "-m", "densewatch", "run", *(f"--set={each}" for each in assignments)]
    with launch("densewatch", command) as process:
        yield Worker(process)


def run_densewatch(cluster, load, must_find=True):
    """Like the peers, it is stopped after the last record, so no commit interval is waited out."""
    with cluster.group() as group:
        with start_worker(cluster, load.topic, group) as worker:
            process = worker.process
            first = worker.first_record()
            worker.await_records(load.events, first)
            worker.check_counts(load)
            process.stop()
            last = process.until(
                lambda: cluster.committed(group, load.topic) == load.events, "its last commit"
            )
        alerts = [json.loads(record.value()) for record in read_topic(cluster.address, f"{group}.alerts")]
    if must_find:
        check_found(load, alerts)
    return process.run_between(first, last, load.events)


def check_found(load, alerts):
    ring = load.ring
    for tag in load.ring_tags:
        groups = [set(alert["members"]) for alert in alerts if alert["tag"] == tag]
        best = max((2 * len(group & ring) / (len(group) + len(ring)) for group in groups), default=0)
        if best < _PLANTED_F1:
            raise click.ClickException(f"densewatch missed the ring on {tag}: the best F1 was {best:.2f}")
