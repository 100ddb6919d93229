"""The options that every command takes."""

import functools
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from densewatch.settings import load_settings
from densewatch.settings.loading import parse_assignments


def with_settings(function: Callable[..., None]) -> Callable[..., None]:
    """Add `-c FILE` and `--set key=value`, and hand the result to the command as `settings`."""

    @click.option(
        "-c", "--config", type=click.Path(path_type=Path), metavar="FILE", help="Settings, in YAML."
    )
    @click.option(
        "--set", "assignments", multiple=True, metavar="KEY=VALUE", help="Override a setting. Repeatable."
    )
    @functools.wraps(function)
    def wrapper(config: Path | None, assignments: tuple[str, ...], **arguments: Any) -> None:
        function(settings=load_settings(config, parse_assignments(assignments), os.environ), **arguments)

    return wrapper
