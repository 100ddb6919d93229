"""Seeded graphs and update sequences, and answers found by trying every set."""

import itertools
import math
import random

from densewatch.density import Tracker


def clique(size, prefix="c"):
    return list(itertools.combinations([f"{prefix}{i}" for i in range(size)], 2))


def bipartite(left, right):
    return [(f"l{i}", f"r{j}") for i in range(left) for j in range(right)]


def random_graph(nodes, edges, seed=0):
    return random.Random(seed).sample(clique(nodes, "n"), edges)


def tides(nodes, sizes, seed, directed=False):
    """Updates, each with the edges after it, that drift to each size in turn. Low nodes are favoured."""
    rng, edges = random.Random(seed), set()
    for size in sizes:
        while len(edges) != size:
            if edges and (rng.random() < 0.2) == (len(edges) < size):
                edge = rng.choice(sorted(edges))
                edges.remove(edge)
                yield -1, edge, edges
                continue
            ends = [str(int(nodes * rng.random() ** 1.5)) for _ in range(2)]
            edge = tuple(ends if directed else sorted(ends))
            if edge[0] != edge[1] and edge not in edges:
                edges.add(edge)
                yield 1, edge, edges


def apply(target, sign, edge):
    (target.insert if sign > 0 else target.delete)(*edge)


def answer(edges, method="exact", deleted=(), **options):
    tracker = Tracker(method, **options)
    for edge in edges:
        tracker.insert(*edge)
    for edge in deleted:
        tracker.delete(*edge)
    return tracker.estimate()


def density_of(nodes, edges):
    nodes = set(nodes)
    return len({frozenset(edge) for edge in edges if len(nodes & set(edge)) == 2}) / max(1, len(nodes))


def pair_density(sources, targets, edges):
    sources, targets = set(sources), set(targets)
    linked = sum(u in sources and v in targets and u != v for u, v in set(edges))
    return linked and linked / math.sqrt(len(sources) * len(targets))


def subsets(nodes):
    nodes = sorted(set(nodes))
    return [chosen for size in range(len(nodes) + 1) for chosen in itertools.combinations(nodes, size)]


def brute_force(edges):
    return max(density_of(nodes, edges) for nodes in subsets(itertools.chain(*edges)))


def brute_force_directed(edges):
    pairs = itertools.product(subsets(u for u, _ in edges), subsets(v for _, v in edges))
    return max(pair_density(sources, targets, edges) for sources, targets in pairs)
