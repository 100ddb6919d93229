"""A step of 1 minute against 30. One partition's engine runs in this process, to tell intake from steps."""

import time
from typing import NamedTuple

from benchmarks.throughput.loads import SLICES
from benchmarks.throughput.tables import TIMES, Target, print_table, spread
from densewatch import load_settings
from densewatch.engine.engine import Engine
from densewatch.events.decode import decode_events

_BATCH = 10_000


class Costs(NamedTuple):
    decoding_us: float
    intake_us: float
    steps_ms: list[float]


def short_steps(bench):
    rows, targets = [], []
    for name, load in bench.loads.items():
        costs = {step: _costs(load, step) for step in ("30m", "1m")}
        rows += [
            [name, step, f"{decoding:.2f}", f"{intake:.2f}", f"{len(steps_ms)}", spread(steps_ms, ",.0f")]
            for step, (decoding, intake, steps_ms) in costs.items()
        ]
        ratio = costs["1m"].intake_us / costs["30m"].intake_us
        targets.append(Target(f"{name}: intake of an edge, step 1m against 30m", ratio, TIMES, at_most=1.5))
    header = ["load", "window.step", "decoding, µs an edge", "intake, µs an edge", "steps", "a step, ms"]
    print_table("The step: CPU time on one of the four partitions", header, rows)
    return targets


def _costs(load, step):
    settings = load_settings(None, {"window.step": step})
    engine = Engine(settings, timer=time.thread_time)
    decoding_s, engine_s, steps_s = 0, 0, []
    for half_hour in range(SLICES):
        keys, values, _ = load.records(0, half_hour)
        for first in range(0, len(keys), _BATCH):
            rows = slice(first, first + _BATCH)
            began = time.thread_time()
            batch, _ = decode_events(settings, values[rows], keys[rows])
            decoded = time.thread_time()
            steps_s += [closed.seconds for closed in engine.add(batch)]
            decoding_s += decoded - began
            engine_s += time.thread_time() - decoded
    to_us = 1e6 / engine.counts.edges
    return Costs(decoding_s * to_us, (engine_s - sum(steps_s)) * to_us, [1000 * each for each in steps_s])
