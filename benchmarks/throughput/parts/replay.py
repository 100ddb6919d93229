"""`densewatch replay` against networkx on the Higgs stream. Each is timed as a whole process."""

import statistics
import subprocess
import sys
import time

import click

from benchmarks.data import data_dir
from benchmarks.throughput.peers import RIVALS
from benchmarks.throughput.process import clean_environment
from benchmarks.throughput.tables import TIMES, Target, print_table, spread


def replay(bench):
    stream = data_dir() / "streams" / "higgs.csv.gz"
    if not stream.exists():
        click.echo(f"replay was left out: it needs {stream} (see docs/development.md)", err=True)
        return
    commands = {
        "densewatch replay": ["-m", "densewatch", "replay"],
        "networkx": [RIVALS / "networkx_windows.py"],
    }
    seconds = {name: [] for name in commands}
    for _ in range(bench.repeats):
        for name, command in commands.items():
            began = time.perf_counter()
            result = subprocess.run(
                [sys.executable, *command, stream], env=clean_environment(), capture_output=True, text=True
            )
            if result.returncode:
                raise click.ClickException(f"{name} failed:\n{result.stderr[-3000:]}")
            seconds[name].append(time.perf_counter() - began)
    rows = [[name, spread(times, ".2f")] for name, times in seconds.items()]
    print_table(f"Replay of {stream.name}", ["program", "seconds"], rows)
    own, theirs = map(statistics.median, seconds.values())
    yield Target("replay against networkx", theirs / own, TIMES, at_least=3)
