"""Tells a farm from ordinary talk, in which many accounts each mention a few of the same popular targets.

The less a farm stands out from its window, the more targets each of its sources must link. `min_targets` is
the measure of "a few".
"""

from typing import NamedTuple

import numpy as np

from densewatch.arrays import Ints
from densewatch.detection.chance import FARM_LIFT, Chance
from densewatch.detection.laws import fit_binomial
from densewatch.detection.links import Candidate, Links
from densewatch.detection.singles import with_singles
from densewatch.settings.detection import DetectionSettings

# Links per source, in units of `min_targets`.
FEWEST_LINKS = 0.66
_NEARLY_ALL = 0.85
_MORE_THAN_A_FEW = 1.1
# Talk in which nobody mentions more than a few has no source above `min_targets`. A farm has this share.
_ABOVE_A_FEW = 0.1


class Claim(NamedTuple):
    found: Candidate
    links_needed: float
    """The targets that a source must link on average. A thin search part cannot tell, so the check must."""


def beyond_talk(found: Candidate, links: Links, share: float, thresholds: DetectionSettings) -> Claim | None:
    """None if the candidate is chance or talk. `links` holds `share` of the window's edges."""
    needed = _links_needed(found, links, share, thresholds.min_targets)
    if needed is None and (wider := _whole_crowd(found, links, thresholds.min_density * share)):
        found, needed = wider, _links_needed(wider, links, share, thresholds.min_targets)
    return None if needed is None else Claim(found, needed)


def _whole_crowd(found: Candidate, links: Links, least_share: float) -> Candidate | None:
    """A farm with all of its audience and its lesser targets, if they make up much of the window.

    Such a campaign has no outsiders to be compared with, so the search may have kept only its keenest sources
    and their favourite targets.
    """
    if found.ring or links.degree[found.targets].sum() * FARM_LIFT < links.edge_count:
        return None
    linked = links.into(found.targets) >= 2
    linked[found.targets] = False
    sources = np.flatnonzero(linked)
    if len(sources) < len(found.targets):
        return None
    count = links.into(sources)
    lesser = count >= max(least_share * len(sources), np.median(count[found.targets]) / 4, 3)
    targets = np.union1d(found.targets, np.flatnonzero(lesser & ~linked))
    return with_singles(Candidate(sources, targets, ring=False), links)


def _links_needed(found: Candidate, links: Links, share: float, min_targets: int) -> float | None:
    chance = Chance(found, links)
    if not len(chance.own):
        return None
    if found.ring:
        return 0.0 if chance.is_whole_audience() or chance.ring_beats_degrees() else None

    def links_each(counts: Ints) -> float:
        return fit_binomial(counts, len(found.targets))[1] * len(found.targets) / share

    # The sources were picked for their many links, so only the whole audience gives a fair average.
    audience, own = links_each(chance.count[chance.count >= 2]), links_each(chance.own)
    needed = FEWEST_LINKS * min_targets
    if audience >= needed and chance.farm_beats_degrees() and chance.is_evenly_linked():
        return needed
    needed = _NEARLY_ALL * min_targets
    if own >= needed and not chance.is_tail_of_audience() and chance.farm_beats_audience():
        return needed
    if np.mean(chance.own > min_targets) < _ABOVE_A_FEW:
        needed = min(_MORE_THAN_A_FEW * min_targets, _NEARLY_ALL * len(found.targets))
    return needed if audience >= needed and chance.is_whole_audience() else None
