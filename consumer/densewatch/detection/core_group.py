"""Measures the group that the rule `giant` reports: Algorithm 2's 2-core."""

import numpy as np

from densewatch.arrays import Flags
from densewatch.detection.sample import Group, Sample


def core_group(sample: Sample, in_core: Flags, paper_k: int, error: float) -> Group:
    """The core was picked from the first `paper_k` edges, so only the others can vouch for its density."""
    from scipy.special import betaincinv

    nodes = np.flatnonzero(in_core)
    if not len(nodes):
        return Group(nodes, nodes, "ring", 0.0, 0.0, 0.0)
    pairs = len(nodes) * (len(nodes) - 1) // 2
    inside = in_core[sample.u] & in_core[sample.v]
    searched, checked = int(inside[:paper_k].sum()), int(inside[paper_k:].sum())
    edges = low = float(searched + checked)
    if sample.share < 1:
        search_share = sample.priority[paper_k] if paper_k < len(sample.u) else sample.share
        chance = (sample.share - search_share) / (1 - search_share)
        edges = searched + checked / chance if chance else searched / sample.share
        low = searched + checked
    degrees = (
        np.bincount(sample.u, minlength=sample.node_count)
        + np.bincount(sample.v, minlength=sample.node_count)
    )[nodes]
    expected = (degrees.sum() ** 2 - (degrees**2).sum()) / (4 * len(sample.u))
    return Group(
        nodes, nodes, "ring", min(edges / pairs, 1), low / pairs, float((searched + checked) / expected)
    )
