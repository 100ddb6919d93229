"""What is wrong with which record of a batch."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from densewatch.arrays import Ints
from densewatch.events.fields import BadField

_T = TypeVar("_T")
Problems = dict[int, tuple[str, str]]
"""By record, the reason and sentence of its first problem."""


def check_each(
    values: Iterable[Any], check: Callable[[Any], _T], filler: _T, record: Ints, problems: Problems
) -> list[_T]:
    results: list[_T] = []
    for value in values:
        try:
            results.append(check(value))
        except BadField as error:
            problems.setdefault(int(record[len(results)]), error.args)
            results.append(filler)
    return results
