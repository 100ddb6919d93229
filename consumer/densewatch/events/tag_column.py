"""Checks and normalises a column of tags or Kafka keys."""

import string
from collections import defaultdict
from collections.abc import Sequence
from itertools import count
from operator import itemgetter
from typing import Any, cast

import numpy as np

from densewatch.arrays import Ints, column
from densewatch.events.fields import checked_tag
from densewatch.events.names import NAME_END, Names
from densewatch.events.problems import Problems, check_each

_KEPT = (string.ascii_lowercase + string.digits + string.punctuation).encode() + NAME_END
_IS_CHANGED = bytes(byte not in _KEPT for byte in range(256))
_KEYS_TRIED = 128


def code_tags(
    tags: Sequence[Any], default: str | None, limit: int, problems: Problems
) -> tuple[list[str], Ints]:
    """The distinct tags, and each record's position among them. Adds to `problems`."""
    try:
        spellings, code = _encode(tags)
        plain = set(map(type, spellings)) <= {bytes, str, type(None)}
    except TypeError:
        plain = False
    if not plain:  # A list has no hash, and 1 equals both 1.0 and true.
        spellings, code = list(tags), np.arange(len(tags))

    faults: Problems = {}
    spellings = [default if _is_blank(spelling) else spelling for spelling in spellings]
    normal = check_each(spellings, lambda tag: checked_tag(tag, limit), "", np.arange(len(spellings)), faults)
    for position in np.flatnonzero(np.isin(code, list(faults))).tolist() if faults else ():
        problems.setdefault(position, faults[code[position]])
    distinct, merged = _encode(normal)
    return distinct, merged[code]


def _encode(values: Sequence[Any]) -> tuple[list[Any], Ints]:
    """The distinct values, and each value's position among them."""
    positions: dict[Any, int] = defaultdict(count().__next__)
    # `itemgetter` looks them all up in one call, but gives no tuple for fewer than two.
    codes = itemgetter(*values)(positions) if len(values) > 1 else [positions[value] for value in values]
    return list(positions), column(codes, len(values))


def _is_blank(spelling: object) -> bool:
    return spelling is None or (isinstance(spelling, str | bytes) and not spelling)


def tags_of_keys(
    keys: Sequence[bytes | None], default: str, limit: int, problems: Problems
) -> tuple[Names, Ints]:
    """As `code_tags`, but tags may repeat. Most keys are their tags as they stand, and get no string."""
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
