"""CPU time and memory on email-enron."""

import json
import subprocess
import sys
import time

import networkx as nx
import numpy as np

from benchmarks.density.inputs import edges_of, heading, path_of, row
from densewatch.density import Tracker
from densewatch.density.decomposition import densest_level
from densewatch.density.plan import FACTORS

# A child inherits its parent's peak memory, so a small process starts the one that is measured.
LAUNCHER = """
import os, sys
_, status, usage = os.wait4(os.posix_spawn(sys.executable, [sys.executable, *sys.argv[1:]], os.environ), 0)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024))
sys.exit(status != 0)
"""
GREEDY = """
import json, sys, networkx as nx
graph = nx.read_edgelist(sys.argv[1])
density, _ = nx.approximation.densest_subgraph(graph, int(sys.argv[2]), method="greedy++")
print(json.dumps({"density": density}))
"""


def measured(*arguments):
    """The last answer, the CPU seconds and the peak megabytes of a Python process."""
    command = [sys.executable, "-c", LAUNCHER, *map(str, arguments)]
    *_, last, usage = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout.splitlines()
    seconds, peak = map(float, usage.split())
    return json.loads(last), seconds, peak / 1e6


def command(*arguments):
    return measured("-m", "densewatch", "density", *arguments)


def beside_networkx():
    heading("The command on email-enron", "method", "density", "CPU seconds", "peak MB", "`bytes`, MB")
    for method in FACTORS:
        found, seconds, peak = command(path_of("email-enron"), "--method", method)
        row(
            f"`{method}`",
            f"{found['density']:.2f}",
            f"{seconds:.1f}",
            f"{peak:.0f}",
            f"{found['bytes'] / 1e6:.0f}",
        )
    for passes in (1, 10):
        found, seconds, peak = measured("-c", GREEDY, path_of("email-enron"), passes)
        name = f"networkx {nx.__version__} Greedy++, `iterations={passes}`"
        row(name, f"{found['density']:.2f}", f"{seconds:.1f}", f"{peak:.0f}", "")
    return True


def cpu_seconds(function, *arguments):
    began = time.process_time()
    function(*arguments)
    return time.process_time() - began


def against_peeling():
    edges = edges_of("email-enron")
    leaving = [edges[index] for index in np.random.default_rng(0).permutation(len(edges))]

    def follow():
        tracker = Tracker("dynamic")
        for update, stream in ((tracker.insert, edges), (tracker.delete, leaving)):
            for edge in stream:
                update(*edge)
                tracker.estimate()

    each = cpu_seconds(follow) / (2 * len(edges))
    # Peeling is timed on graphs already in memory, at sizes spread evenly over the stream.
    sizes = [len(edges) * sixth // 6 for sixth in (1, 3, 5)]
    stages = [stream[:size] for stream in (edges, leaving[::-1]) for size in sizes]
    by_node = np.mean([cpu_seconds(nx.core_number, nx.Graph(stage)) for stage in stages])
    by_level = np.mean([cpu_seconds(densest_level, *np.array(stage, np.int64).T, 0.25) for stage in stages])

    heading(
        "An answer after each update, as email-enron is inserted and deleted", "by", "time", "times slower"
    )
    row("`dynamic`", f"{each * 1e6:.0f} µs", 1)
    for name, seconds in (
        ("peeling whole levels with numpy", by_level),
        ("peeling with `networkx.core_number`", by_node),
    ):
        row(name, f"{seconds * 1e3:.0f} ms", f"{seconds / each:,.0f}")
    return min(by_node, by_level) >= 100 * each
