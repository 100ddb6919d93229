"""Apache Kafka's jars, fetched with Maven once and cached. `python -m tests.broker.jars` fetches them."""

import fcntl
import hashlib
import os
import shutil
import subprocess
from pathlib import Path

_POM = Path(__file__).with_name("pom.xml")


def _cache():
    root = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return root / "densewatch" / f"kafka-{hashlib.sha256(_POM.read_bytes()).hexdigest()[:12]}"


def can_run_jars():
    return bool(shutil.which("java") and (_cache().is_dir() or shutil.which("mvn")))


def kafka_jars():
    """The folder of jars. Several processes may ask at once."""
    folder = _cache()
    folder.parent.mkdir(parents=True, exist_ok=True)
    with folder.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.is_dir():
            partial = folder.with_suffix(".partial")
            shutil.rmtree(partial, ignore_errors=True)
            goal = ["dependency:copy-dependencies", f"-DoutputDirectory={partial}"]
            subprocess.run(["mvn", "--quiet", "--batch-mode", "-f", _POM, *goal], check=True, timeout=600)
            partial.rename(folder)
    return folder


if __name__ == "__main__":
    print(kafka_jars())
