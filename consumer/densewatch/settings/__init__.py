"""Every setting, declared once. The default file and the reference page are generated from these."""

from densewatch.settings.loading import load_settings
from densewatch.settings.sections import Settings

__all__ = ["Settings", "load_settings"]
