"""Checks a column of Kafka keys, most of which are their tags as they stand."""

import string
from collections.abc import Sequence
from typing import cast

import numpy as np

from densewatch.arrays import Ints
from densewatch.events.columns import Problems, code_tags
from densewatch.events.names import NAME_END, Names

_KEPT = (string.ascii_lowercase + string.digits + string.punctuation).encode() + NAME_END
_IS_CHANGED = bytes(byte not in _KEPT for byte in range(256))
_KEYS_TRIED = 128


def tags_of_keys(
    keys: Sequence[bytes | None], default: str, limit: int, problems: Problems
) -> tuple[Names, Ints]:
    """Tags, which may repeat, and each key's position among them. Adds to `problems`."""
    # A dict is quickest while it is small.
    if 4 * len(set(keys[:_KEYS_TRIED])) < _KEYS_TRIED or len(tags := _joined(keys)) != len(keys):
        distinct, tag = code_tags(keys, default, limit, problems)
        return Names.of(distinct), tag
    tag = np.arange(len(keys))
    if len(odd := _odd(tags, limit)):
        faults: Problems = {}
        distinct, code = code_tags(list(map(keys.__getitem__, odd.tolist())), default, limit, faults)
        problems.update((int(odd[position]), fault) for position, fault in faults.items())
        tags, tag[odd] = tags + Names.of(distinct), len(keys) + code
    return tags, tag


def _joined(keys: Sequence[bytes | None]) -> Names:
    try:
        return Names.joined(cast("Sequence[bytes]", keys))
    except TypeError:
        return Names.joined([key or b"" for key in keys])


def _odd(keys: Names, limit: int) -> Ints:
    """The positions of all keys but those that are one # and then ASCII in lower case, without spaces."""
    octets, starts = np.frombuffer(keys.block + NAME_END, np.uint8), keys.starts
    sizes = keys.ends - starts
    odd = (sizes < 2) | (sizes > limit) | (octets[starts] != ord("#")) | (octets[starts + 1] == ord("#"))
    changed = np.frombuffer(keys.block.translate(_IS_CHANGED), bool)
    odd[np.searchsorted(keys.ends, np.flatnonzero(changed))] = True
    return np.flatnonzero(odd)
