"""Checks the values of one section against their declarations."""

import difflib
from collections.abc import Iterable, Mapping
from typing import Any

from densewatch.errors import SettingsError
from densewatch.settings.kinds import BadItem, declared
from densewatch.terminal import excerpt


def unknown_key(key: str, known: Iterable[str]) -> SettingsError:
    nearest = difflib.get_close_matches(key.lower(), list(known), n=1, cutoff=0)
    return SettingsError(f"unknown setting {excerpt(key, 100)}; did you mean {nearest[0]}?")


def parse_section(section: type, values: Mapping[Any, Any], place: str) -> dict[str, Any]:
    """The arguments for a section's class. An error names the key and what it allows."""
    fields = declared(section)
    parsed: dict[str, Any] = {}
    for key, value in values.items():
        if key not in fields:
            raise unknown_key(f"{place}.{key}", (f"{place}.{name}" for name in fields))
        about = fields[key].metadata
        if value is None and about["default"] in (None, [], {}):
            continue
        try:
            parsed[fields[key].name] = about["kind"].parse(value)
        except SettingsError:
            raise
        except BadItem as error:
            raise SettingsError(f"{place}.{key} must be {about['kind'].allowed}; {error}") from None
        except (ValueError, TypeError, OverflowError):
            given = "" if about["secret"] else f", not {_describe(value)}"
            raise SettingsError(f"{place}.{key} must be {about['kind'].allowed}{given}") from None
    return parsed


def _describe(value: Any) -> str:
    if value is None:
        return "empty (in YAML, # starts a comment unless it is quoted)"
    if isinstance(value, list | dict):  # YAML aliases can make these too large to print.
        return f"this {'list' if isinstance(value, list) else 'mapping'}"
    return excerpt(value)
