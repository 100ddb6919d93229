"""Short random walks, which stay in one group when a dense set holds several."""

import math

import numpy as np

from densewatch.arrays import Floats, Ints
from densewatch.detection.chance import surprise
from densewatch.detection.links import Candidate, Links, renumber

_MOST_STEPS = 8


def around_best_node(dense: Links, degree: Ints) -> tuple[Ints, Ints]:
    """Where a walk is after its last two steps. `degree` counts the links outside `dense` too.

    It shuns nodes whose links mostly lead elsewhere, such as a hub that two groups share.
    """
    devotion = dense.degree / degree
    weight = devotion[dense.tail] * devotion[dense.head]
    strength = np.bincount(dense.tail, weight)
    masses = _walk(dense, weight / strength[dense.head], int(np.argmax(strength)), _steps_to_mix(dense) + 1)
    near, far = (np.flatnonzero(mass / strength >= 0.4 * float(mass @ (mass / strength))) for mass in masses)
    return near, far


def closed_part(found: Candidate, links: Links, most_open: float) -> Candidate | None:
    """A part of a candidate with under `most_open` of the links to the rest that mixing would give it."""
    inside = found.joins(links.u, links.v, links.node_count)
    nodes, u, v = renumber(links.u[inside], links.v[inside], links.node_count)
    # Any graph this sparse has such parts.
    if len(u) <= 2 * len(nodes):
        return None
    group, ends = Links(u, v, len(nodes)), 2 * len(u)
    # A node that two groups share has more links than most, so start from an ordinary one.
    start = int(np.argsort(group.degree, kind="stable")[len(nodes) // 2])
    before, after = _walk(group, 1 / group.degree[group.head], start, _MOST_STEPS)
    part = before + after > 2 * group.degree / ends
    volume, within = int(group.degree[part].sum()), 2 * int(np.count_nonzero(part[u] & part[v]))
    if volume - within >= most_open * volume * (1 - volume / ends):
        return None
    size, rest = int(part.sum()), int((~part).sum())
    ways = math.lgamma(size + rest + 1) - math.lgamma(size + 1) - math.lgamma(rest + 1)
    if surprise(within, volume, volume, ends) / 2 <= ways:
        return None
    chosen = links.flags(nodes[part])
    return Candidate(found.sources[chosen[found.sources]], found.targets[chosen[found.targets]], found.ring)


def _walk(graph: Links, chance: Floats, start: int, steps: int) -> tuple[Floats, Floats]:
    """The walk's law after each of its last two steps. `chance` is that of a step from head to tail."""
    mass: Floats = np.zeros(graph.node_count)
    mass[start] = 1
    before = mass
    for _ in range(steps):
        before, mass = mass, np.bincount(graph.tail, mass[graph.head] * chance).astype(float)
    return before, mass


def _steps_to_mix(graph: Links) -> int:
    """Enough steps for the walk to have several ways to each node."""
    branching = float(graph.degree @ np.log(np.maximum(graph.degree - 1, 1))) / len(graph.tail)
    steps = math.log(2 * graph.node_count) / max(branching, math.log(1.5))
    return min(max(2, math.ceil(steps)), _MOST_STEPS)
