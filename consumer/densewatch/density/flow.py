"""Goldberg's reduction of density to a minimum cut ("Finding a maximum density subgraph", 1984)."""

from fractions import Fraction

import numpy as np

from densewatch.arrays import Flags, Ints

# scipy counts in int32 and wraps silently. What is left of an arc can reach twice its capacity.
_MAX_CAPACITY = 2**30 - 1


def best_surplus(u: Ints, v: Ints, weight: Ints, price: Fraction) -> Flags:
    """The largest set S that maximises |E(S)| - price · weight(S)."""
    from scipy.sparse import csgraph, csr_array  # Slow to load, and most methods never get here.

    count = len(weight)
    source, sink = count, count + 1
    degree = np.bincount(u, minlength=count) + np.bincount(v, minlength=count)
    surplus = price.denominator * degree - 2 * price.numerator * weight
    nodes = np.arange(count)
    tail, head, capacity, size = _within_int32(
        np.concatenate([u, v, np.where(surplus > 0, source, nodes)]),
        np.concatenate([v, u, np.where(surplus > 0, nodes, sink)]),
        np.concatenate([np.full(2 * len(u), price.denominator), np.abs(surplus)]),
        count + 2,
    )
    arcs = (tail.astype(np.int32), head.astype(np.int32))
    network = csr_array((capacity.astype(np.int32), arcs), shape=(size, size))
    unsaturated = (network - csgraph.maximum_flow(network, source, sink).flow) > 0
    chosen = np.ones(size, bool)
    chosen[csgraph.breadth_first_order(unsaturated.T, sink, return_predecessors=False)] = False
    return chosen[:count]


def _within_int32(tail: Ints, head: Ints, capacity: Ints, size: int) -> tuple[Ints, Ints, Ints, int]:
    """Move what an arc cannot carry to parallel paths, each through a new node."""
    extra = np.maximum(capacity - 1, 0) // _MAX_CAPACITY
    if not extra.any():
        return tail, head, capacity, size
    relays = size + np.arange(extra.sum())
    return (
        np.concatenate([tail, np.repeat(tail, extra), relays]),
        np.concatenate([head, relays, np.repeat(head, extra)]),
        np.concatenate([capacity - extra * _MAX_CAPACITY, np.full(2 * len(relays), _MAX_CAPACITY)]),
        size + len(relays),
    )
