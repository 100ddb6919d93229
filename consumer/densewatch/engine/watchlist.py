"""Which edges count, and which thresholds hold for a tag."""

import operator
import re
from collections.abc import Iterable, Iterator
from itertools import repeat

import numpy as np

from densewatch.arrays import Flags, Ints
from densewatch.events.batch import EdgeBatch
from densewatch.events.naming import normalise_name, normalise_tag
from densewatch.settings.detection import DetectionSettings


def _expression(pattern: str) -> str:
    """Only * and ? are special. Atomic groups keep a pattern with many stars from backtracking."""
    first, *rest = (re.escape(part).replace(r"\?", ".") for part in normalise_tag(pattern).split("*"))
    return first + "".join(f"(?>.*?{part})" for part in rest[:-1]) + (f".*{rest[-1]}" if rest else "")


def _matcher(patterns: Iterable[str]) -> re.Pattern[str]:
    """In a match, `lastindex` counts the patterns up to the first that fits."""
    return re.compile("|".join(f"({_expression(pattern)})" for pattern in patterns) or "(?!)", re.DOTALL)


class Watchlist:
    def __init__(self, detection: DetectionSettings) -> None:
        self._ignored = {normalise_name(name) for name in detection.ignore_accounts}
        self._ignored |= {f"@{name}" for name in self._ignored if not name.startswith(("@", "#"))}
        self._filters_tags = bool(detection.include_tags or detection.exclude_tags)
        self._included = _matcher(detection.include_tags or ["*"])
        self._excluded = _matcher(detection.exclude_tags)
        patterns = sorted(detection.overrides, key=lambda pattern: "*" in pattern or "?" in pattern)
        self._overridden = _matcher(patterns)
        self._thresholds = [detection, *map(detection.overridden, patterns)]

    def keeps(self, batch: EdgeBatch) -> Flags:
        """False for self-loops, edges of the tag's own node, ignored accounts and unwatched tags."""
        keep = ~_flags(map(operator.eq, batch.src, batch.dst), len(batch))
        for names in (batch.src, batch.dst):
            if "#" in "".join(names):
                own = map(batch.tags.__getitem__, batch.tag.tolist())
                keep &= ~_flags(map(operator.eq, names, own), len(batch))
            if self._ignored:
                keep &= ~_flags(map(self._ignored.__contains__, names), len(batch))
        if self._filters_tags:
            keep &= _flags(map(self._watches, batch.tags), len(batch.tags))[batch.tag]
        return keep

    def thresholds(self, tag: str) -> DetectionSettings:
        return self._thresholds[self._choice(tag)]

    def by_thresholds(self, tags: list[str]) -> Iterator[tuple[DetectionSettings, Ints]]:
        """Each set of thresholds that is in use, with the positions of its tags."""
        choices = map(self._choice, tags) if len(self._thresholds) > 1 else repeat(0)
        chosen = np.fromiter(choices, np.int64, len(tags))
        for choice in np.flatnonzero(np.bincount(chosen)):
            yield self._thresholds[choice], np.flatnonzero(chosen == choice)

    def _choice(self, tag: str) -> int:
        match = self._overridden.fullmatch(tag)
        return (match.lastindex or 0) if match else 0

    def _watches(self, tag: str) -> bool:
        return bool(self._included.fullmatch(tag)) and not self._excluded.fullmatch(tag)


def _flags(values: Iterable[bool], size: int) -> Flags:
    return np.fromiter(values, bool, size)
