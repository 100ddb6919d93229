"""Failures that a user can act on. The command line prints them as one line, without a traceback."""


class DensewatchError(Exception):
    """A failure at run time. The message names the cause and the way out."""

    exit_status = 1


class SettingsError(DensewatchError, ValueError):
    """A setting is unknown, or its value is not allowed."""

    exit_status = 2


class InputError(DensewatchError, ValueError):
    """A file or an event cannot be read."""

    exit_status = 2


class StateError(DensewatchError):
    """Stored state is damaged, or does not fit this version or these settings."""
