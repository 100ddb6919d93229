"""The candidates of one window, chosen from the search part alone."""

from collections.abc import Iterator

import numpy as np

from densewatch.arrays import Ints
from densewatch.detection.graph import two_core
from densewatch.detection.links import Candidate, Links, renumber
from densewatch.detection.membership import Membership
from densewatch.detection.seeds import Seeds
from densewatch.detection.singles import with_singles
from densewatch.detection.talk import FEWEST_LINKS, Claim, beyond_talk
from densewatch.detection.walk import closed_part
from densewatch.settings.detection import DetectionSettings

# Seeds come densest first, so after this many in a row that lead to no group, the rest will not either.
_MOST_MISSES = 3
_MOST_SPLITS = 3
# A real group that is only too small says little about what is left. Only the tiny ones, which abound, count.
_SMALL_MISS = 0.25
# A candidate that stays below this share of `min_density` is not worth more rounds.
_HOPELESS = 0.4


def search(links: Links, share: float, thresholds: DetectionSettings) -> Iterator[Claim]:
    """Rings and farms that are large enough and stand out, each once. `links` holds `share` of the window."""
    in_core = two_core(links.u, links.v, links.node_count)
    nodes, u, v = renumber(links.u[in_core], links.v[in_core], links.node_count)
    core = Links(u, v, len(nodes))
    edges_per_node = _sparsest_ratio(thresholds) * share
    # A graph with more than two edges a node has a 3-core, and a random one has it from 1.7 on.
    seeds = Seeds(
        links, core, nodes, 3 if edges_per_node > 1.7 else 2, edges_per_node * thresholds.min_size / 2
    )
    membership = Membership(links, core, nodes, _HOPELESS * thresholds.min_density * share)
    taken: list[Ints] = []
    misses = 0.0
    while misses < _MOST_MISSES and (seed := seeds.next()) is not None:
        inner = membership.settle(*seed)
        for _ in range(_MOST_SPLITS):
            if inner is None or (part := closed_part(inner, core)) is None:
                break
            seed, inner = part, membership.settle(*part)
        seeds.remove(inner, np.concatenate(seed))
        if inner is None:
            misses += 1
            continue
        found = with_singles(Candidate(nodes[inner.sources], nodes[inner.targets], inner.ring), links)
        claim = None if _repeats(found, taken, links) else beyond_talk(found, links, share, thresholds)
        if claim is None:
            misses += 1
        elif not _large_enough(claim.found, thresholds):
            misses += _SMALL_MISS * (claim.found.pairs < thresholds.min_density * thresholds.min_size**2 / 2)
        else:
            yield claim
            taken.append(claim.found.members)
            membership.forget(inner)
            misses = 0


def _sparsest_ratio(thresholds: DetectionSettings) -> float:
    """The fewest edges per node in a group."""
    size, targets = thresholds.min_size, thresholds.min_targets
    return min(thresholds.min_density * (size - 1) / 2, FEWEST_LINKS * targets * size / (size + targets))


def _large_enough(found: Candidate, thresholds: DetectionSettings) -> bool:
    return len(found.sources) >= thresholds.min_size and (
        found.ring or len(found.targets) >= thresholds.min_targets
    )


def _repeats(found: Candidate, taken: list[Ints], links: Links) -> bool:
    """Whether it is an earlier group again, or that group with its camouflage or its stragglers."""
    if not taken:
        return False
    known = links.flags(np.concatenate(taken))
    return bool(known[found.sources].mean() > 0.5 or known[found.targets].mean() > 0.75)
