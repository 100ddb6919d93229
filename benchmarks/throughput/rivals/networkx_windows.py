"""Builds each 1 h window, every 30 min, in networkx, and takes the 2-core of its largest component."""

import csv
import gzip
import sys
from collections import defaultdict

import networkx as nx

STEP_S = 1800


def main(path):
    panes = defaultdict(list)
    with gzip.open(path, "rt", newline="") as file:
        rows = csv.reader(file)
        next(rows)
        for tag, src, dst, ts in rows:
            if src != dst:
                panes[tag, int(ts) // STEP_S].append((src, dst))
    for tag, first in sorted({(tag, pane - back) for tag, pane in panes for back in (0, 1)}):
        graph = nx.Graph(panes.get((tag, first), []) + panes.get((tag, first + 1), []))
        component = max(nx.connected_components(graph), key=len)
        # Faster than a subgraph view, whose every look-up goes through a filter.
        graph.remove_nodes_from([node for node in graph if node not in component])
        print(tag, first * STEP_S, len(component), len(nx.k_core(graph, 2)))


if __name__ == "__main__":
    main(*sys.argv[1:])
