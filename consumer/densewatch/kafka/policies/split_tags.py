"""Notices producers whose keys can spread one tag over several partitions, which splits its groups."""

from array import array
from collections.abc import Iterator, Mapping, Sequence

from densewatch.events.naming import normalise_tag
from densewatch.kafka.policies.throttle import Throttle
from densewatch.kafka.source import Source
from densewatch.terminal import excerpt

_SLOTS = 16_384
_KEY_BYTES = 2048
_REPEAT_AFTER_S = 600


class SplitTags:
    def __init__(self, partitions: Mapping[str, int]) -> None:
        self._partitions = partitions
        # Where tags were last seen, by hash. Names kept here would each pin a block of a past batch's memory.
        self._hashes = array("q", [0]) * _SLOTS
        self._homes: list[Source | None] = [None] * _SLOTS
        self._throttle = Throttle(_REPEAT_AFTER_S)

    def warnings(self, source: Source, keys: Sequence[bytes | None], now_s: float) -> Iterator[str]:
        """Each kind of warning comes once in ten minutes for a topic."""
        for key in set(keys):
            if found := self._problem(source, key):
                kind, warning = found
                if self._throttle.allows((source.topic, kind), now_s):
                    yield warning

    def _problem(self, source: Source, key: bytes | None) -> tuple[str, str] | None:
        count = self._partitions[source.topic]
        advice = "Key each record by its normalised tag, as `densewatch feed` does"
        if not key:
            problem = (
                f"{source.topic} has {count} partitions and records without a key, which can split a tag"
            )
            return ("unkeyed", f"{problem}. {advice}, or use one partition") if count > 1 else None
        spelled = key[:_KEY_BYTES].decode(errors="replace")
        tag = normalise_tag(spelled)
        if tag != spelled and count > 1:
            problem = f"The key {excerpt(spelled)} on {source.topic} is not written as {excerpt(tag)}"
            return "spelling", f"{problem}, which can split that tag across partitions. {advice}"
        if (home := self._home(tag, source)) != source:
            problem = f"The tag {excerpt(tag)} is split between {home} and {source}"
            return "split", f"{problem}. Give its producers one topic and one partitioner (murmur2_random)"
        return None

    def _home(self, tag: str, source: Source) -> Source | None:
        slot = hash(tag) % _SLOTS
        if self._hashes[slot] != hash(tag):
            self._hashes[slot], self._homes[slot] = hash(tag), source
        return self._homes[slot]
