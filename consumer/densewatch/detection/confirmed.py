"""The rule `confirmed`: groups that one part of a sample finds, and the other part confirms."""

from densewatch.detection.bound import Split, fewest_trials
from densewatch.detection.links import Candidate, Links
from densewatch.detection.membership import Membership
from densewatch.detection.sample import Group, Sample
from densewatch.detection.seeds import Seeds
from densewatch.settings.detection import DetectionSettings


def find_groups(sample: Sample, thresholds: DetectionSettings) -> list[Group]:
    """The rings and farms whose density is at least `min_density`, at the stated confidence."""
    split = Split.of(sample)
    links = Links(sample.u[: split.search_edges], sample.v[: split.search_edges], sample.node_count)
    seeds, membership = Seeds(links, 2), Membership(links)
    seed = seeds.next()
    found = seed and membership.settle(*seed)
    if not found or len(found.sources) < thresholds.min_size or len(found.targets) < thresholds.min_targets:
        return []
    group = _check(found, sample, split, thresholds.error)
    return [group] if group.density_low >= thresholds.min_density else []


def _check(found: Candidate, sample: Sample, split: Split, error: float) -> Group:
    inside = found.joins(sample.u, sample.v, sample.node_count)
    searched, checked = int(inside[: split.search_edges].sum()), int(inside[split.search_edges :].sum())
    low = (searched + fewest_trials(checked, split.check_rate, error, found.pairs - searched)) / found.pairs
    density = min(max((searched + checked / split.check_rate) / found.pairs, low), 1.0)
    return Group(found.sources, found.targets, "ring" if found.ring else "farm", density, low, 1.0)
