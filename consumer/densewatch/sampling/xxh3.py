"""XXH3 (Collet 2019), 64-bit, for a column of names.

A call to the xxhash library costs more than all else that is done to an edge. So names of 4 to 16 bytes, the
usual ones, are hashed here by column, to the same values. The library does the rest.
"""

from itertools import repeat

import numpy as np
from xxhash import xxh3_64_intdigest

from densewatch.arrays import Hashes, Ints
from densewatch.events.names import Names

# Each is the XOR of two words of the specification's default secret.
_FLIP_SHORT = 0x1CAD21F72C81017C ^ 0xDB979083E96DD4DE
_FLIP_FIRST = 0x1F67B3B7A4A44072 ^ 0x78E5C0CC4EE679CB
_FLIP_LAST = 0x2172FFCC7DD05A82 ^ 0x8E2443F7744608B8
_LOW = 2**32 - 1


def node_hashes(names: Names, seed: int) -> Hashes:
    starts = names.starts
    sizes = names.ends - starts
    hashes = np.empty(len(names), np.uint64)
    for shortest, width, formula in ((4, 4, _four_to_eight), (9, 8, _nine_to_sixteen)):
        if len(rows := np.flatnonzero((sizes >= shortest) & (sizes <= 2 * width))):
            words = np.ndarray(len(names.block) - width + 1, f"<u{width}", names.block, strides=(1,))
            first = words[starts[rows]].astype(np.uint64, copy=False)
            last = words[names.ends[rows] - width].astype(np.uint64, copy=False)
            hashes[rows] = formula(first, last, sizes[rows].view(np.uint64), seed)
    rows = np.flatnonzero((sizes < 4) | (sizes > 16))
    hashes[rows] = _by_library(names.block, starts[rows], names.ends[rows], seed)
    return hashes


def _by_library(block: bytes, starts: Ints, ends: Ints, seed: int) -> Hashes:
    names = [block[start:end] for start, end in zip(starts.tolist(), ends.tolist(), strict=True)]
    return np.fromiter(map(xxh3_64_intdigest, names, repeat(seed)), np.uint64, len(names))


def _four_to_eight(first: Hashes, last: Hashes, size: Hashes, seed: int) -> Hashes:
    seed ^= int.from_bytes((seed & _LOW).to_bytes(4, "little"), "big") << 32
    value: Hashes = (last + (first << np.uint64(32))) ^ np.uint64((_FLIP_SHORT - seed) % 2**64)
    value ^= (value << 49 | value >> 15) ^ (value << 24 | value >> 40)
    value *= np.uint64(0x9FB21C651E98DF25)
    value ^= (value >> 35) + size
    value *= np.uint64(0x9FB21C651E98DF25)
    value ^= value >> 28
    return value


def _nine_to_sixteen(first: Hashes, last: Hashes, size: Hashes, seed: int) -> Hashes:
    first = first ^ np.uint64((_FLIP_FIRST + seed) % 2**64)
    last = last ^ np.uint64((_FLIP_LAST - seed) % 2**64)
    value: Hashes = size + first.byteswap() + last + ((first * last) ^ _high_product(first, last))
    value ^= value >> 37
    value *= np.uint64(0x165667919E3779F9)
    value ^= value >> 32
    return value


def _high_product(a: Hashes, b: Hashes) -> Hashes:
    """The upper 64 bits of a 128-bit product, by long multiplication of the halves."""
    a_low, a_high, b_low, b_high = a & _LOW, a >> 32, b & _LOW, b >> 32
    cross = a_high * b_low + (a_low * b_low >> 32)
    high: Hashes = a_high * b_high + (cross >> 32) + ((a_low * b_high + (cross & _LOW)) >> 32)
    return high
