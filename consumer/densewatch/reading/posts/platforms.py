"""Tells by a JSON object's keys which platform wrote it."""

from collections.abc import Callable, Iterator
from typing import Any

from densewatch.reading.posts.post import NOT_A_POST, BadRecord, Outcome
from densewatch.terminal import excerpt

Reader = Callable[[dict[str, Any]], Iterator[Outcome]]
"""Raises BadRecord, or one of msgspec's errors."""

_TWITTER_NOTICES = {
    "delete",
    "limit",
    "scrub_geo",
    "status_withheld",
    "user_withheld",
    "warning",
    "disconnect",
}
_X_ENVELOPE = {"data", "includes", "errors", "meta", "matching_rules", "__twarc"}


def platform_reader(record: dict[str, Any]) -> Reader | None:
    from densewatch.reading.posts import bluesky, mastodon, twitter, x

    keys = record.keys()
    signs: list[tuple[object, Reader]] = [
        (keys >= {"did", "time_us"}, bluesky.read_v1),
        ("$type" in keys and keys & {"payload", "seq", "error"}, bluesky.read_v2),
        (isinstance(record.get("account"), dict), mastodon.read_status),
        ("event" in keys and keys <= {"event", "payload", "stream"}, mastodon.read_message),
        (isinstance(record.get("user"), dict), twitter.read_tweet),
        ("statuses" in keys, twitter.read_search),
        (len(keys) == 1 and keys <= _TWITTER_NOTICES, _read_notice),
        (keys and (keys <= _X_ENVELOPE or keys >= {"data", "includes"}), x.read_response),
        (isinstance(record.get("author"), dict) and "text" in keys, x.read_flattened),
        (keys >= {"text", "author_id"} and not isinstance(record.get("author"), str), x.read_flattened),
        (keys >= {"title", "detail"} or keys == {"error"}, _read_refusal),
    ]
    return next((reader for sign, reader in signs if sign), None)


def _read_notice(_: dict[str, Any]) -> Iterator[Outcome]:
    yield NOT_A_POST


def _read_refusal(record: dict[str, Any]) -> Iterator[Outcome]:
    """What a pipe from curl carries when a token is wrong."""
    raise BadRecord(
        f"the server answered with an error: {excerpt(record.get('detail', record.get('error')), 200)}"
    )
