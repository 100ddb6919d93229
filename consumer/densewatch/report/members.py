"""Each name is stored once, however many incidents it is in."""

from collections.abc import Mapping, Sequence

import numpy as np

from densewatch.report.model import Members


class Names:
    """The page's list of names."""

    def __init__(self) -> None:
        self._positions: dict[str, int] = {}

    def members(
        self,
        pictured: Sequence[str],
        roles: Mapping[str, int],
        windows: Mapping[str, int],
        links: Mapping[str, int],
    ) -> Members:
        """Columns for everyone in `roles`, starting with those in the picture, in its order."""
        order = [*pictured, *sorted(roles.keys() - set(pictured))]
        positions = [self._positions.setdefault(name, len(self._positions)) for name in order]
        figures = ([column.get(name, 0) for name in order] for column in (roles, windows, links))
        return Members(*(np.array(column, np.int32) for column in (positions, *figures)))

    def in_order(self) -> list[str]:
        return list(self._positions)
