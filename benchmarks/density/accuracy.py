"""Answers against the optimum."""

import itertools
import random

import networkx as nx

from benchmarks.density.inputs import GRAPHS, edges_of, heading, row
from densewatch.density import directed_optimum
from densewatch.density.plan import SAMPLING
from tests.density.graphs import answer

TARGETS = {
    "sketch": 1.1,
    "one-pass": 2.5,
    "sublinear": 2.5,
    "dynamic": 4.5,
    "dynamic-sketch": 4.5,
    "directed": 8.5,
}
SEEDS, QUARTER_SEEDS = 5, 20
# For these, a seed only picks the clique.
DETERMINISTIC_RUNS = {"dynamic": 3, "directed": 1}


def spread(shares):
    low, high = f"{min(shares):.2f}", f"{max(shares):.2f}"
    return low if low == high else f"{low}–{high}"


def after_a_clique():
    heading("Answer / optimum, after a clique twice as dense came and went", "method", *GRAPHS)
    graphs = [edges_of(graph) for graph in GRAPHS]
    optima, met = [answer(edges).density for edges in graphs], True
    for method, factor in TARGETS.items():
        cells = []
        for edges, optimum in zip(graphs, optima, strict=True):
            # The clique's nodes are the graph's own, and the graph's edges among them stay.
            nodes, present = sorted(set(itertools.chain(*edges))), set(map(frozenset, edges))
            best, shares = directed_optimum(edges) if method == "directed" else optimum, []
            for seed in range(SEEDS if method in SAMPLING else DETERMINISTIC_RUNS[method]):
                members = random.Random(seed).sample(nodes, int(4 * optimum) + 2)
                clique = [
                    pair for pair in itertools.combinations(members, 2) if frozenset(pair) not in present
                ]
                options = {"seed": seed} if method in SAMPLING else {}
                shares.append(answer(edges + clique, method, deleted=clique, **options).density / best)
            met &= min(shares) >= 1 / factor and max(shares) <= (1.1 if method in SAMPLING else 1)
            cells.append(spread(shares))
        row(f"`{method}`", *cells)
    return met


def quarter_sample():
    heading(
        "`sketch` with a quarter of the edges",
        "graph",
        "answer / optimum",
        "its set's true density / optimum",
        "guarantee",
    )
    met = True
    for name in GRAPHS[-2:]:
        edges = edges_of(name)
        graph, optimum = nx.Graph(edges), answer(edges).density
        found = [answer(edges, "sketch", samples=len(edges) // 4, seed=seed) for seed in range(QUARTER_SEEDS)]
        shares = [one.density / optimum for one in found]
        true = [graph.subgraph(one.nodes).size() / len(one.nodes) / optimum for one in found]
        row(name, spread(shares), spread(true), spread([one.guarantee for one in found]))
        met &= min(shares) >= 0.9 and max(shares) <= 1.1
    return met
