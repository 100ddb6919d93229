"""Measures the group that the rule `giant` reports: Algorithm 2's 2-core."""

import numpy as np

from densewatch.arrays import Flags
from densewatch.detection.bound import fewest_trials
from densewatch.detection.sample import Group, Sample


def core_group(sample: Sample, in_core: Flags, paper_k: int, error: float) -> Group:
    """The core was picked from the first `paper_k` edges, so only the others can vouch for its density."""
    nodes = np.flatnonzero(in_core)
    if not len(nodes):
        return Group(nodes, nodes, "ring", 0.0, 0.0, 0.0)
    pairs = len(nodes) * (len(nodes) - 1) // 2
    inside = in_core[sample.u] & in_core[sample.v]
    searched, checked = int(inside[:paper_k].sum()), int(inside[paper_k:].sum())
    # With no edge left to check, all that is certain is what was seen.
    edges, low = searched / sample.share, searched
    if paper_k < len(sample.u):
        last = float(sample.priority[paper_k - 1])
        rate = (sample.share - last) / (1 - last)
        edges = searched + checked / rate
        low = searched + fewest_trials(checked, rate, error, pairs - searched)
    degrees = np.bincount(np.concatenate([sample.u, sample.v]))[nodes]
    predicted = (degrees.sum() ** 2 - (degrees**2).sum()) / (4 * len(sample.u))
    density = min(max(edges, low) / pairs, 1.0)
    return Group(nodes, nodes, "ring", density, low / pairs, float((searched + checked) / predicted))
