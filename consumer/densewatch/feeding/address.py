"""The URL of a Jetstream server. The path tells its version, and the two spell their queries differently."""

from urllib.parse import parse_qsl, urlencode, urlsplit

from websockets.exceptions import InvalidURI
from websockets.uri import parse_uri

from densewatch.errors import InputError
from densewatch.reading.posts.bluesky import POSTS, REPOSTS

_V2_PATH = "network.bsky.jetstream.subscribeEvents"
# Frames packed with Jetstream's own dictionary, or held back until a greeting, could not be read.
_LEFT_OUT = ("compress", "zstdDictionary", "requireHello")


class Address:
    def __init__(self, url: str) -> None:
        try:
            parse_uri(url)
            parts = urlsplit(url)
        except (InvalidURI, ValueError):
            raise InputError("a Jetstream URL looks like wss://HOST/subscribe") from None
        self._parts = parts._replace(path=parts.path.rstrip("/") or "/subscribe")
        self.is_v2 = self._parts.path.endswith(_V2_PATH)
        self.name = parts.netloc.rpartition("@")[2].lower() + self._parts.path
        """Without a password or a query, so it is safe to log and to store."""

    def url(self, cursor: int | None) -> str:
        """Asks for posts and reposts, unless the user chose. Our cursor replaces the user's."""
        query = [(key, value) for key, value in parse_qsl(self._parts.query) if key not in _LEFT_OUT]
        collections = "collections" if self.is_v2 else "wantedCollections"
        if all(key != collections for key, _ in query):
            query += [(collections, POSTS), (collections, REPOSTS)]
        if cursor is not None:
            query = [*(pair for pair in query if pair[0] != "cursor"), ("cursor", str(cursor))]
        return self._parts._replace(query=urlencode(query)).geturl()
