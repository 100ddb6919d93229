"""One random graph with Zipf degrees, with or without a dense group."""

import math
from dataclasses import dataclass

import numpy as np

from densewatch.arrays import Ints
from densewatch.errors import InputError
from densewatch.models.degrees import zipf_degrees

Seed = int | np.random.Generator


@dataclass(frozen=True)
class Graph:
    """A multigraph on the nodes 0 to n - 1. Numbers, order and directions are random, so they reveal nothing.

    As in the paper, a few edges are loops or repeats.
    """

    n: int
    u: Ints
    v: Ints
    members: Ints
    """The planted set S, sorted. Empty when there is none."""

    def degrees(self) -> Ints:
        return np.bincount(self.u, minlength=self.n) + np.bincount(self.v, minlength=self.n)


def uniform_graph(n: int, seed: Seed) -> Graph:
    """The uniform configuration model (Mathieu and de Rougemont, Definition 3.1)."""
    random = np.random.default_rng(seed)
    u, v = match_uniformly(_stubs(random.permutation(zipf_degrees(n))), random)
    return Graph(n, u, v, np.empty(0, np.int64))


def concentrated_graph(n: int, gamma: float, delta: float, seed: Seed) -> Graph:
    """The concentrated model: G(δ√n, γ) on nodes of high degree (Mathieu and de Rougemont, section 3.2)."""
    random = np.random.default_rng(seed)
    degrees = random.permutation(zipf_degrees(n))
    members = choose_members(degrees, delta, random)
    pairs = members[np.array(np.triu_indices(len(members), 1))]
    planted = pairs[:, random.random(pairs.shape[1]) < gamma]
    others = match_uniformly(_stubs(degrees - np.bincount(planted.ravel(), minlength=n)), random)
    u, v = shuffle_edges(np.hstack([planted, others]), random)
    return Graph(n, u, v, members)


def choose_members(degrees: Ints, delta: float, random: np.random.Generator) -> Ints:
    """δ√n nodes, drawn evenly from those whose degree is at least that."""
    n = len(degrees)
    size = round(delta * math.sqrt(n))
    eligible = np.flatnonzero(degrees >= size)
    if size < 2:
        raise InputError(f"δ = {delta:g} and {n:,} nodes give a group of {size}; raise delta or the nodes")
    if len(eligible) < size:
        raise InputError(
            f"δ = {delta:g} asks for {size:,} nodes of degree {size:,} or more, and {len(eligible):,} of "
            f"the {n:,} have that; lower delta (the model is defined up to 0.39)"
        )
    return np.sort(random.choice(eligible, size, replace=False))


def match_uniformly(stubs: Ints, random: np.random.Generator) -> Ints:
    """A uniform perfect matching of half-edges, as two rows of ends."""
    return random.permutation(stubs).reshape(2, -1)


def shuffle_edges(ends: Ints, random: np.random.Generator) -> Ints:
    """The same edges, as two rows of ends, in random order and direction."""
    shuffled = ends[:, random.permutation(ends.shape[1])]
    return np.where(random.random(ends.shape[1]) < 0.5, shuffled, shuffled[::-1])


def _stubs(degrees: Ints) -> Ints:
    return np.repeat(np.arange(len(degrees)), degrees)
