"""The members that a thin sample shows with one link, which no core holds."""

import numpy as np

from densewatch.detection.laws import fit_binomial
from densewatch.detection.links import Candidate, Links, octaves


def with_singles(found: Candidate, links: Links) -> Candidate:
    """Add the nodes with one link to the targets, where the sources' law predicts half of them or more."""
    count = links.into(found.targets)
    linked = found.sources[count[found.sources] >= 2]
    if not len(linked):
        return found
    targets = len(found.targets)
    size, chance = fit_binomial(count[linked], targets)
    per_target = size * chance * (1 - chance) ** (targets - 1)
    if per_target * targets < 0.5:
        return found
    is_target = links.flags(found.targets)
    edges = np.flatnonzero(is_target[links.head])
    edges = edges[(count[links.tail[edges]] == 1) & ~is_target[links.tail[edges]]]
    nodes, heads = links.tail[edges], links.head[edges]
    # A target with fans of its own has far more, and its farm's sources cannot be told from them.
    nodes = nodes[np.bincount(heads)[heads] <= 2 * per_target + 3 * per_target**0.5 + 1]
    # The other members show how many links elsewhere to expect.
    kind = octaves(links.degree[nodes])
    seen = np.bincount(kind)
    alike = np.bincount(octaves(links.degree[linked] - count[linked] + 1), minlength=len(seen))[: len(seen)]
    expected = per_target * targets * alike / len(linked)
    # The fit is rough, so a farm gets some slack. A ring gets none, since a stranger thins it twice as much.
    most = 2 * expected + 0.5 + (0 if found.ring else 2 * np.sqrt(expected))
    sources = np.union1d(found.sources, nodes[(seen <= most)[kind]])
    return Candidate(sources, sources if found.ring else found.targets, found.ring)
