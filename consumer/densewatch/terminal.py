"""Keeps other people's text from steering a terminal or forging a log line."""

_JOINERS = "\u200c\u200d"  # Invisible, but part of Persian and Indic spelling.


def printable(text: str) -> str:
    """Spell out control characters, line breaks and direction overrides as escapes."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() or c in _JOINERS else ascii(c)[1:-1] for c in text)


def excerpt(value: object, limit: int = 60) -> str:
    """A short, quoted, printable form of a value, for an error message."""
    text = repr(value[: limit + 1] if isinstance(value, str | bytes) else value)
    return printable(text if len(text) <= limit else text[: limit - 1] + "…")
