"""Cuts a large window between tags, since merging and examining it takes three times its edges' memory."""

from collections.abc import Iterator, Sequence

import numpy as np

from densewatch.sampling.pane import Pane

PORTION_ROWS = 2**20


def portions(panes: Sequence[Pane], tag_count: int) -> Iterator[Sequence[Pane]]:
    """The panes, cut down to one range of tag numbers after another. A tag weighs as much as a row."""
    if sum(pane.row_count + len(pane.tags) for pane in panes) <= PORTION_ROWS:
        yield panes
        return
    weight = np.zeros(tag_count, np.int64)
    for pane in panes:
        weight[pane.tags] += np.bincount(pane.rows.tag, minlength=len(pane.tags)) + 1
    portion = (np.cumsum(weight) - weight) // PORTION_ROWS
    for number in np.unique(portion[weight > 0]):
        others = portion != number
        yield [pane.without(others) for pane in panes]
