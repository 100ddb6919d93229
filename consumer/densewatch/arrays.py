"""The numpy column types that pass between the stages, and two ways to make a column."""

import struct
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int64]
Hashes = NDArray[np.uint64]
Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Octets = NDArray[np.uint8]


def column(numbers: Iterable[int], count: int) -> Ints:
    """As `np.fromiter`, which is slower."""
    return np.frombuffer(struct.Struct(f"{count}q").pack(*numbers), np.int64).copy()


def ranges(starts: Ints, sizes: Ints) -> Ints:
    """The positions from each start on, so many of each, one range after another."""
    positions: Ints = np.arange(sizes.sum()) + np.repeat(starts + sizes - np.cumsum(sizes), sizes)
    return positions
