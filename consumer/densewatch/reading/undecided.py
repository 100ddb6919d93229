"""Holds edges back while their dates could be day first or month first."""

from collections.abc import Iterator
from dataclasses import replace

from densewatch.arrays import Ints
from densewatch.errors import InputError
from densewatch.events.batch import EdgeBatch
from densewatch.reading.batches import EMPTY
from densewatch.reading.options import DateOrder
from densewatch.reading.spill import Page, Spill
from densewatch.reading.tally import Tally
from densewatch.reading.time_column import HOW_TO_SETTLE, TimeColumn


class Undecided:
    """Both readings are set aside, so that even a pipe can be settled by its last row."""

    def __init__(self, spill: Spill, tally: Tally) -> None:
        self._spill = spill
        self._tally = tally
        self._held: dict[TimeColumn, list[dict[DateOrder, Page]]] = {}
        self._orders_seen: set[DateOrder] = set()

    @property
    def question(self) -> str | None:
        """What the user must answer if the input does not."""
        return next((f"{column.doubt}; {HOW_TO_SETTLE}" for column in self._held), None)

    def sift(self, column: TimeColumn, batch: EdgeBatch, month_first_ms: Ints | None) -> Iterator[EdgeBatch]:
        """What is certain, now that `column` has read this batch."""
        if column.order:
            self._orders_seen.add(column.order)
            yield from self._release(column, column.order)
        if month_first_ms is None or not len(batch):
            yield batch
        else:
            dmy, mdy = self._spill.write(batch), self._spill.write(replace(batch, ts_ms=month_first_ms))
            self._held.setdefault(column, []).append({"dmy": dmy, "mdy": mdy})
            yield EMPTY

    def settle(self) -> Iterator[EdgeBatch]:
        """At the end, a file that did not show its order follows the others, if they agree."""
        if self._held and len(self._orders_seen) != 1:
            raise InputError(self.question)
        for column in list(self._held):
            (order,) = self._orders_seen
            self._tally.note(f"{column.doubt}; it is read as {order}, like the other files")
            yield from self._release(column, order)

    def _release(self, column: TimeColumn, order: DateOrder) -> Iterator[EdgeBatch]:
        return (self._spill.read(pages[order]) for pages in self._held.pop(column, []))
