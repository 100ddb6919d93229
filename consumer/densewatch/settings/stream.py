"""Settings for windows, reservoirs and the limits on input."""

from dataclasses import dataclass

from densewatch.errors import SettingsError
from densewatch.settings.kinds import duration, format_duration, integer, setting, size

MAX_STEPS_PER_WINDOW = 1440


@dataclass(frozen=True)
class WindowSettings:
    """Sliding windows, in event time."""

    length_ms: int = setting("1h", duration("1ms"), "Length of a window, τ.", key="length")
    step_ms: int = setting(
        "30m",
        duration("1ms"),
        f"Time between windows, λ. It divides τ, at most {MAX_STEPS_PER_WINDOW} times.",
        key="step",
    )
    grace_ms: int = setting("30s", duration(), "How long a window waits for late events.", key="grace")
    idle_timeout_ms: int = setting(
        "30s",
        duration(),
        "Silence after which a live, caught-up partition closes its windows by the wall clock.",
        key="idle_timeout",
    )
    max_ahead_ms: int = setting(
        "2m",
        duration(),
        "An event dated further ahead of its record's timestamp, or of the wall clock, is rejected.",
        key="max_ahead",
    )
    live_within_ms: int = setting(
        "5m",
        duration(),
        "A partition is live when its latest event is dated this close to that record's timestamp.",
        key="live_within",
    )

    def __post_init__(self) -> None:
        length, step = format_duration(self.length_ms), format_duration(self.step_ms)
        if self.length_ms % self.step_ms:
            raise SettingsError(f"window.step ({step}) must divide window.length ({length})")
        if self.length_ms // self.step_ms > MAX_STEPS_PER_WINDOW:
            raise SettingsError(
                f"window.length ({length}) may be at most {MAX_STEPS_PER_WINDOW} times window.step ({step})"
            )


@dataclass(frozen=True)
class ReservoirSettings:
    """The uniform sample of each window."""

    size: int = setting(16384, integer(1, 2**24), "Distinct edges held per tag and window, k.")
    seed: int = setting(
        0,
        integer(0, 2**64 - 1),
        "Keys the hash that picks the sample. Keep it secret in production.",
        secret=True,
    )


@dataclass(frozen=True)
class LimitSettings:
    """Input past a limit is rejected. State past a limit sheds the least active tags."""

    record_bytes: int = setting("1MiB", size("1KiB", "64MiB"), "Largest event.", key="record_size")
    nesting: int = setting(64, integer(2, 200), "Deepest nesting of JSON in an event.")
    name_length: int = setting(512, integer(1, 4096), "Most characters in a tag or an account's name.")
    targets: int = setting(1000, integer(1, 100_000), "Most targets in one event.")
    live_tags: int = setting(1_000_000, integer(1, 10**9), "Most tags with open windows, per partition.")
    memory_bytes: int = setting(
        "512MiB", size("64KiB", "1024GiB"), "Most memory for reservoirs, per process.", key="memory"
    )
