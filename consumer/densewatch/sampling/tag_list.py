"""A window's tags. Few of them are ever read, so none becomes a string before that."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from densewatch.arrays import Ints
from densewatch.events.names import Names
from densewatch.sampling.tag_table import TagTable


class TagList:
    def __init__(self, table: TagTable, numbers: Ints) -> None:
        """Nothing may be added to this table or taken from it any more."""
        self._table = table
        self._numbers = numbers

    @staticmethod
    def join(lists: Sequence["TagList"]) -> "TagList":
        """Of one table."""
        return TagList(lists[0]._table, np.concatenate([each._numbers for each in lists]))

    def __len__(self) -> int:
        return len(self._numbers)

    def __iter__(self) -> Iterator[str]:
        return iter(self._table.names(self._numbers))

    def __getitem__(self, row: int) -> str:
        return self._table.name(self._numbers[row])

    def at(self, rows: Ints) -> list[str]:
        return self._table.names(self._numbers[rows])

    def rows_of(self, tags: Collection[str]) -> Ints:
        """Where these tags are, as far as they are here."""
        if not tags:
            return np.zeros(0, np.int64)
        return np.flatnonzero(np.isin(self._numbers, self._table.find(Names.of(list(tags)))))
