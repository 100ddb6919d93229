"""The rule `confirmed`: groups that one part of a sample finds, and the other part confirms."""

from collections.abc import Iterator

import numpy as np

from densewatch.arrays import Octets
from densewatch.detection.bound import Split, fewest_trials
from densewatch.detection.links import Candidate, Links
from densewatch.detection.sample import BACKWARD, FORWARD, Group, Sample
from densewatch.detection.search import search
from densewatch.settings.detection import DetectionSettings

# Sides of a farm that differ by less than this factor are told apart by the direction of its edges.
_COMPARABLE_SIDES = 4
_ONE_WAY = 0.9


def find_groups(sample: Sample, thresholds: DetectionSettings) -> list[Group]:
    """The rings and farms whose density is at least `min_density`, at the stated confidence."""
    return [
        group
        for group, needed in check_candidates(sample, thresholds)
        if group.density_low >= thresholds.min_density and _links_each(group) >= needed
    ]


def check_candidates(sample: Sample, thresholds: DetectionSettings) -> Iterator[tuple[Group, float]]:
    """Every candidate with its bound, however low, and its `links_needed`. The search sees no check edge."""
    split = Split.of(sample)
    part = slice(split.search_edges)
    links = Links(sample.u[part], sample.v[part], sample.node_count)
    for found, needed in search(links, split.search_share, thresholds):
        oriented = _oriented(found, links, sample.directions[part], thresholds.min_size)
        yield _check(oriented, sample, split, thresholds.error), needed


def _links_each(group: Group) -> float:
    """The links of a node on the larger side: a cautious figure, halfway down to the bound."""
    return (group.density + group.density_low) / 2 * min(len(group.sources), len(group.targets))


def _oriented(found: Candidate, links: Links, directions: Octets, min_size: int) -> Candidate:
    """A farm's targets are the few, unless they are a crowd too and send nearly all of its edges."""
    if found.ring or len(found.targets) < max(min_size, len(found.sources) / _COMPARABLE_SIDES):
        return found
    inside = np.flatnonzero(found.joins(links.u, links.v, links.node_count))
    towards_sources = np.where(links.flags(found.sources)[links.u[inside]], BACKWARD, FORWARD)
    if np.count_nonzero(directions[inside] == towards_sources) > _ONE_WAY * len(inside):
        return Candidate(found.targets, found.sources, ring=False)
    return found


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
