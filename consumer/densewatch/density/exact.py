"""The densest subgraph itself: prune to a core, then Goldberg's max-flow until no denser set is left."""

from fractions import Fraction

import numpy as np

from densewatch.arrays import Ints
from densewatch.density.decomposition import Subgraph, decompose, densest_level, induced, renumber
from densewatch.density.flow import best_surplus
from densewatch.detection.graph import component_labels, two_core

# Pruning only saves the max-flow work, so it stops when a round removes less than this share of the nodes.
_SLACK = 0.005


def densest_subgraph(u: Ints, v: Ints) -> Subgraph:
    """A set with the highest |E(S)|/|S|. Loops, repeats and directions are ignored. No edge gives no node."""
    u, v = np.asarray(u, np.int64), np.asarray(v, np.int64)
    nodes, u, v = renumber(u[u != v], v[u != v])
    if not len(nodes):
        return Subgraph(nodes, 0, 0.0)
    u, v = np.divmod(np.unique(np.minimum(u, v) * len(nodes) + np.maximum(u, v)), len(nodes))
    cyclic = two_core(u, v, len(nodes))
    if not cyclic.any():
        return _largest_trees(nodes, u, v)

    u, v = u[cyclic], v[cyclic]
    start = densest_level(u, v, _SLACK)
    density = Fraction(start.edges, len(start.nodes))
    while True:
        # Dropping a node with at most `density` neighbours never makes a densest set sparser.
        level, _ = decompose(u, v, len(nodes), int(density) + 1, _SLACK)
        nodes, u, v = induced(nodes, u, v, level == level.max())
        nodes, u, v = induced(nodes, u, v, best_surplus(u, v, np.ones(len(nodes), np.int64), density))
        if Fraction(len(u), len(nodes)) == density:
            return Subgraph(nodes, len(u), float(density))
        density = Fraction(len(u), len(nodes))


def _largest_trees(nodes: Ints, u: Ints, v: Ints) -> Subgraph:
    """The answer for a forest, where max-flow would take a phase for each step of the longest path."""
    tree = component_labels(u, v, len(nodes))
    size = np.bincount(tree)[tree]
    nodes, u, _ = induced(nodes, u, v, size == size.max())
    return Subgraph(nodes, len(u), len(u) / len(nodes))
