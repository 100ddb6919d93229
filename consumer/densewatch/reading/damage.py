"""Names that a spreadsheet has destroyed. Taken as they are, they would merge many accounts into one."""

import re

from densewatch.terminal import excerpt

_ERRORS = ("#NAME?", "#N/A", "#REF!", "#VALUE!", "#ERROR!")
_ROUNDED = re.compile(r"\d(?:[.,]\d+)?E\+\d\d")


def may_hold_damage(text: str) -> bool:
    """A quick look at a whole block. A search for one character is the fastest, so that comes first."""
    return any(sign[-1] in text and sign in text for sign in ("E+", *_ERRORS))


def damage(field: str, cell: str) -> str | None:
    if (cell := cell.strip()) in _ERRORS:
        return f"{field} {excerpt(cell)} is a spreadsheet's error; import that column as text"
    if _ROUNDED.fullmatch(cell):
        return f"{field} {excerpt(cell)} has lost digits in a spreadsheet; import that column as text"
    return None
