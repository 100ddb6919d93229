"""Turns windows, some of them absent, into a series short enough to draw."""

from math import ceil

import numpy as np

from densewatch.arrays import Ints
from densewatch.report.model import Figures, Series

_MOST_POINTS = 480


def window_series(
    starts_ms: Ints,
    columns: dict[str, Figures],
    period_ms: tuple[int, int],
    step_ms: int,
    length_ms: int,
) -> Series:
    """The windows that start within `period_ms`, ends included. An absent window counts as zero.

    Where there are too many, a point shows its highest by the first column, so that no peak is lost.
    """
    first_ms, last_ms = period_ms
    count = (last_ms - first_ms) // step_ms + 1
    stride = ceil(count / _MOST_POINTS)
    inside = np.flatnonzero((starts_ms >= first_ms) & (starts_ms <= last_ms))
    highest_first = inside[np.argsort(-next(iter(columns.values()))[inside], kind="stable")]
    points, best = np.unique((starts_ms[highest_first] - first_ms) // (step_ms * stride), return_index=True)
    spread = {name: np.zeros(ceil(count / stride), column.dtype) for name, column in columns.items()}
    for name, column in columns.items():
        spread[name][points] = column[highest_first[best]]
    return Series(first_ms, step_ms * stride, length_ms + step_ms * (stride - 1), spread)
