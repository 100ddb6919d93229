"""Fraudar (Hooi, Song, Beutel, Shah, Shin and Faloutsos, KDD 2016), with its logarithmic column weights."""

import heapq
import math
from collections import Counter, defaultdict


def fraudar(edges: set[tuple[int, int]]) -> tuple[set[int], set[int]]:
    """The rows and columns of the block with the most weight per node that greedy peeling meets."""
    in_degree = Counter(dst for _, dst in edges)
    # An account is two nodes: even as a row, and odd as a column.
    neighbours = defaultdict(list)
    for src, dst in edges:
        weight = 1 / math.log(in_degree[dst] + 5)
        neighbours[2 * src].append((2 * dst + 1, weight))
        neighbours[2 * dst + 1].append((2 * src, weight))
    load = {node: sum(weight for _, weight in links) for node, links in neighbours.items()}
    heap = sorted((weight, node) for node, weight in load.items())
    total, removed, best = sum(load.values()) / 2, [], (0.0, 0)
    while load:
        _, node = heapq.heappop(heap)
        if node not in load:
            continue
        best = max(best, (total / len(load), len(removed)))
        total -= load.pop(node)
        removed.append(node)
        for other, weight in neighbours[node]:
            if other in load:
                load[other] -= weight
                heapq.heappush(heap, (load[other], other))
    block = removed[best[1] :]
    return {node // 2 for node in block if node % 2 == 0}, {node // 2 for node in block if node % 2}
