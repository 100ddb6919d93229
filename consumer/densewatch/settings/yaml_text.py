"""Reads YAML as people save it, with errors that give the place but never the text, which may be secret."""

import codecs
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import yaml

from densewatch.errors import SettingsError

_MAX_FILE_BYTES = 4 * 2**20


class _Loader(yaml.SafeLoader):
    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Hashable, Any]:
        # PyYAML lets a second `window:` silently replace the first.
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise yaml.MarkedYAMLError(
                        problem=f"{key.value} appears twice", problem_mark=key.start_mark
                    )
                seen.add(key.value)
        return super().construct_mapping(node, deep)


def parse_yaml(text: str, place: str) -> Any:
    try:
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        problem = str(error.problem)
        if "alias" in problem or "tag" in problem:  # These quote the value.
            problem = "a value that starts with * or ! needs quotes"
        elif "cannot start any token" in problem:
            problem += " (indent with spaces, and quote names that start with @)"
        raise SettingsError(f"{place}{line}: not valid YAML: {problem}") from None
    except (yaml.YAMLError, ValueError, RecursionError):
        raise SettingsError(f"{place}: not valid YAML") from None


def read_yaml_file(path: Path) -> dict[Any, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_FILE_BYTES + 1)
    except OSError as error:
        raise SettingsError(f"cannot read settings from {path}: {error.strerror}") from None
    if len(data) > _MAX_FILE_BYTES:
        raise SettingsError(f"{path}: a settings file may be at most 4 MiB")
    try:
        utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = data.decode("utf-16" if utf16 else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise SettingsError(f"{path}, line {line}: not UTF-8; save the file as UTF-8") from None
    content = parse_yaml(text, str(path))
    if not isinstance(content, dict | None):
        raise SettingsError(f"{path}: expected sections such as `window:` and `kafka:`")
    return content or {}
