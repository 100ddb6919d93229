"""One spelling for each tag and each account."""

from unicodedata import normalize


def normalise_name(name: str) -> str:
    """NFKC and case-folded, with accents kept. Applying it twice changes nothing."""
    if name.isascii():
        return name.strip().lower()
    return normalize("NFKC", normalize("NFKC", name).casefold()).strip()


def normalise_tag(tag: str) -> str:
    """`#Bitcoin`, `bitcoin` and `＃ｂｉｔｃｏｉｎ` all give `#bitcoin`. A blank tag gives ``""``."""
    body = normalise_name(tag).lstrip("# \t")
    return "#" + body if body else ""
