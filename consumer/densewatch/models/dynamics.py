"""Graphs that change: each move removes q random edges and matches their stubs again.

Degrees never change, and a new edge takes the position of a removed one.
"""

import dataclasses
import math
from collections.abc import Iterable, Iterator

import numpy as np

from densewatch.arrays import Flags, Ints
from densewatch.models.graphs import Graph, choose_members, match_uniformly, shuffle_edges, uniform_graph


def evolve(
    graph: Graph, concentrated: Iterable[bool], gamma: float, turnover: float, random: np.random.Generator
) -> Iterator[Graph]:
    """A general dynamics (Mathieu and de Rougemont, appendix A): the graph, then one more for each move.

    `concentrated` gives the kind of each move, and `turnover` is q as a share of the edges.
    """
    yield graph
    m = len(graph.u)
    for concentrate in concentrated:
        removed = random.choice(m, min(m, max(2, round(turnover * m))), replace=False)
        ends = np.array([graph.u, graph.v])
        if concentrate:
            _concentrate(ends, removed, graph, gamma, random)
        else:
            ends[:, removed] = match_uniformly(ends[:, removed].ravel(), random)
        graph = dataclasses.replace(graph, u=ends[0], v=ends[1])
        yield graph


def step_dynamics(
    n: int, gamma: float, delta: float, seed: int, *, quiet: int, dense: int, turnover: float = 1.0
) -> Iterator[Graph]:
    """The step dynamics of that appendix: `quiet` uniform graphs, `dense` concentrated, `quiet` uniform."""
    random = np.random.default_rng(seed)
    first = uniform_graph(n, random)
    first = dataclasses.replace(first, members=choose_members(first.degrees(), delta, random))
    moves = (quiet <= index < quiet + dense for index in range(1, 2 * quiet + dense))
    return evolve(first, moves, gamma, turnover, random)


def _concentrate(ends: Ints, removed: Ints, graph: Graph, gamma: float, random: np.random.Generator) -> None:
    """One move of the S-concentrated dynamics, in place (Mathieu and de Rougemont, section 7.1).

    The paper matches the stubs in S uniformly. That would repeat pairs and wear a clique down to 63% of them,
    so here an edge in S only ever goes to a pair that has none.
    """
    size = len(graph.members)
    rank = np.full(graph.n, -1)
    rank[graph.members] = np.arange(size)
    inside = (rank[ends[0]] >= 0) & (rank[ends[1]] >= 0)
    linked, essential = _links(rank[ends], inside, size)
    shortfall = math.ceil(gamma * math.comb(size, 2)) - int(essential.sum())

    moved = removed[essential[removed]]
    ends[:, moved] = graph.members[_switch(rank[ends[:, moved]], linked)]
    # While S is still growing, a loop or a repeat in it would waste stubs that a clique needs.
    freed = removed[~(essential if shortfall > 0 else inside)[removed]]
    stubs = ends[:, freed].ravel()
    spare = np.bincount(rank[stubs][rank[stubs] >= 0], minlength=size)
    added = _grow(linked, spare, shortfall, random)
    spare -= np.bincount(added.ravel(), minlength=size)
    others = _match_across(np.repeat(graph.members, spare), stubs[rank[stubs] < 0], random)
    ends[:, freed] = shuffle_edges(np.hstack([graph.members[added], others]), random)


def _links(ranks: Ints, inside: Flags, size: int) -> tuple[Flags, Flags]:
    """The adjacency matrix of S with its diagonal set, and for each linked pair one edge that joins it."""
    rows = np.flatnonzero(inside & (ranks[0] != ranks[1]))
    a, b = ranks[:, rows]
    linked = np.eye(size, dtype=bool)
    linked[a, b] = linked[b, a] = True
    essential = np.zeros(len(inside), bool)
    essential[rows[np.unique(np.minimum(a, b) * size + np.maximum(a, b), return_index=True)[1]]] = True
    return linked, essential


def _switch(edges: Ints, linked: Flags) -> Ints:
    """Turn a–b and c–d into a–d and c–b wherever both pairs are free, and keep `linked` up to date."""
    sources, targets = edges.tolist()
    vacated = []
    for i in range(1, len(sources), 2):
        a, b, c, d = sources[i - 1], targets[i - 1], sources[i], targets[i]
        if not (linked[a, d] or linked[c, b]):
            linked[a, d] = linked[d, a] = linked[c, b] = linked[b, c] = True
            targets[i - 1], targets[i] = d, b
            vacated += [(a, b), (c, d)]
    # Freed last, so that a window over the end of one graph and the start of the next sees no pair twice.
    for a, b in vacated:
        linked[a, b] = linked[b, a] = False
    return np.array([sources, targets], np.int64)


def _grow(linked: Flags, spare: Ints, wanted: int, random: np.random.Generator) -> Ints:
    """Up to `wanted` random free pairs of S, as far as its spare stubs go."""
    left = spare.tolist()
    added: list[tuple[int, int]] = []
    for a, b in random.permutation(np.argwhere(np.triu(~linked))).tolist():
        if len(added) >= wanted:
            break
        if left[a] and left[b]:
            left[a] -= 1
            left[b] -= 1
            added.append((a, b))
    return np.array(added, np.int64).reshape(-1, 2).T


def _match_across(inner: Ints, outer: Ints, random: np.random.Generator) -> Ints:
    """Match each stub of S with one outside it, and what is left over among itself."""
    inner, outer = random.permutation(inner), random.permutation(outer)
    cut = min(len(inner), len(outer))
    rest = np.concatenate([inner[cut:], outer[cut:]]).reshape(2, -1)
    return np.hstack([np.array([inner[:cut], outer[:cut]]), rest])
