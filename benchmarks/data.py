"""Where the public data sets are. They are not part of the repository."""

import os
from pathlib import Path


def data_dir() -> Path:
    return Path(os.environ.get("DENSEWATCH_DATA") or Path(__file__).resolve().parents[2] / "shared" / "data")
