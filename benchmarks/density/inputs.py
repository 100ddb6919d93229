"""The public graphs, and the form of the results."""

import gzip

from benchmarks.data import data_dir

GRAPHS = ["netscience", "as-733", "ca-grqc", "ego-facebook", "email-enron"]


def path_of(graph):
    return data_dir() / "graphs" / f"{graph}.txt.gz"


def edges_of(graph):
    with gzip.open(path_of(graph), "rt") as lines:
        return [tuple(line.split()) for line in lines]


def heading(title, *columns):
    print(f"\n{title}\n")
    row(*columns)
    print("|---" * len(columns) + "|")


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)
