"""The rule `confirmed`: groups that one part of a sample finds, and the other part confirms."""

import numpy as np

from densewatch.detection.bound import Split, fewest_trials
from densewatch.detection.links import Candidate, Links
from densewatch.detection.sample import Group, Sample
from densewatch.detection.search import search
from densewatch.settings.detection import DetectionSettings


def find_groups(sample: Sample, thresholds: DetectionSettings) -> list[Group]:
    """The rings and farms whose density is at least `min_density`, at the stated confidence."""
    return [
        group for group in check_candidates(sample, thresholds) if group.density_low >= thresholds.min_density
    ]


def check_candidates(sample: Sample, thresholds: DetectionSettings) -> list[Group]:
    """Every candidate with its bound, however low. The search is handed nothing of the check part."""
    split = Split.of(sample)
    part = slice(split.search_edges)
    links = Links(sample.u[part], sample.v[part], sample.node_count)
    candidates = search(links, sample.directions[part], split.search_share, thresholds)
    return [_check(found, sample, split, thresholds.error) for found in candidates]


def _check(found: Candidate, sample: Sample, split: Split, error: float) -> Group:
    inside = found.joins(sample.u, sample.v, sample.node_count)
    searched = int(np.count_nonzero(inside[: split.search_edges]))
    checked = int(np.count_nonzero(inside[split.search_edges :]))
    low = (searched + fewest_trials(checked, split.check_rate, error, found.pairs - searched)) / found.pairs
    # The search chose nodes for their edges in its part, so scaling those up would flatter the group.
    density = min(max((searched + checked / split.check_rate) / found.pairs, low), 1.0)
    lift = (searched + checked) / _expected_edges(found, sample)
    return Group(found.sources, found.targets, "ring" if found.ring else "farm", density, low, lift)


def _expected_edges(found: Candidate, sample: Sample) -> float:
    """Its edges in a sample whose nodes kept their degrees and linked at random: d·d' / 2m for each pair."""
    degree = np.bincount(np.concatenate([sample.u, sample.v]), minlength=sample.node_count)
    sources, targets = degree[found.sources], degree[found.targets]
    products = int(sources.sum()) * int(targets.sum())
    if found.ring:
        products = (products - int(sources @ sources)) // 2
    return products / (2 * len(sample.u))
