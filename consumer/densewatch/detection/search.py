"""The candidates of one window, chosen from the search part alone."""

from collections.abc import Iterator

import numpy as np

from densewatch.arrays import Ints, Octets
from densewatch.detection.chance import fewest_links, stands_out
from densewatch.detection.links import Candidate, Links
from densewatch.detection.membership import Membership
from densewatch.detection.sample import BACKWARD, FORWARD
from densewatch.detection.seeds import Seeds
from densewatch.settings.detection import DetectionSettings

# Together these bound the work on one window, whatever it holds.
_MOST_SEEDS = 128
_MOST_MISSES = 3
_ONE_WAY = 0.9


def search(
    links: Links, directions: Octets, share: float, thresholds: DetectionSettings
) -> Iterator[Candidate]:
    """Rings and farms that are large enough and stand out, each once. `links` holds `share` of the window."""
    seeds = Seeds(links, 3 if _sparsest_ratio(thresholds) * share > 2 else 2)
    membership = Membership(links)
    taken: list[Ints] = []
    misses = 0
    for _ in range(_MOST_SEEDS):
        if misses >= _MOST_MISSES or (seed := seeds.next()) is None:
            return
        found = membership.settle(*seed)
        seeds.remove(found, np.concatenate(seed))
        if (
            found is None
            or _repeats(found, taken, links)
            or not stands_out(found, links, share, thresholds.min_targets)
        ):
            misses += 1
            continue
        found = _oriented(found, links, directions)
        if _large_enough(found, thresholds):
            taken.append(found.members)
            misses = 0
            yield found


def _sparsest_ratio(thresholds: DetectionSettings) -> float:
    """The fewest edges per node in a group. A graph with more than 2 has a 3-core."""
    size, targets = thresholds.min_size, thresholds.min_targets
    return min(thresholds.min_density * (size - 1) / 2, fewest_links(targets) * size / (size + targets))


def _large_enough(found: Candidate, thresholds: DetectionSettings) -> bool:
    return len(found.sources) >= thresholds.min_size and (
        found.ring or len(found.targets) >= thresholds.min_targets
    )


def _repeats(found: Candidate, taken: list[Ints], links: Links) -> bool:
    """Whether it is an earlier group again, or that group with its camouflage or its stragglers."""
    for members in taken:
        known = links.flags(members)
        if known[found.sources].mean() > 0.5 or known[found.targets].mean() > 0.75:
            return True
    return False


def _oriented(found: Candidate, links: Links, directions: Octets) -> Candidate:
    """A farm's larger side is its sources, unless it only receives: the many victims of a few accounts."""
    if found.ring:
        return found
    u, v = links.tail[: links.edge_count], links.head[: links.edge_count]
    inside = np.flatnonzero(found.joins(u, v, links.node_count))
    towards_sources = np.where(links.flags(found.sources)[u[inside]], BACKWARD, FORWARD)
    if np.count_nonzero(directions[inside] == towards_sources) > _ONE_WAY * len(inside):
        return Candidate(found.targets, found.sources, ring=False)
    return found
