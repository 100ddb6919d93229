"""Settings for detection and incidents."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from densewatch.errors import SettingsError
from densewatch.settings.kinds import Kind, choice, integer, list_of, number, require, setting, text
from densewatch.settings.values import parse_section
from densewatch.terminal import excerpt

OVERRIDABLE = ("gamma", "delta", "alpha", "min_size", "min_targets", "min_density")
_PATTERNS = list_of(text("a tag in quotes"), "a list of tags or patterns, such as ['#news', '#ad*']")


def _parse_overrides(value: Any) -> dict[str, dict[str, Any]]:
    require(isinstance(value, Mapping) and all(isinstance(entry, Mapping) for entry in value.values()))
    parsed = {}
    for pattern, entry in value.items():
        place = f"detection.overrides[{excerpt(pattern)}]"
        parsed[str(pattern)] = parse_section(DetectionSettings, entry, place)
        if fixed := set(entry) - set(OVERRIDABLE):
            raise SettingsError(f"{place}.{min(fixed)} is not set per tag; only {', '.join(OVERRIDABLE)} are")
    return parsed


@dataclass(frozen=True)
class DetectionSettings:
    """What counts as a group."""

    rule: str = setting(
        "confirmed",
        choice("confirmed", "giant"),
        "`confirmed` checks each group on held-out edges. `giant` is Algorithm 3 as published.",
    )
    gamma: float = setting(0.5, number(0, 1), "The paper's γ: the density that Algorithm 3 looks for.")
    delta: float = setting(0.38, number(0, 1000), "The paper's δ: Algorithm 3 looks for δ√n accounts.")
    alpha: float | None = setting(
        None, number(0), "The paper's α: Algorithm 3 reads αm/√n edges. Null means 2/(γδ)."
    )
    epsilon: float = setting(
        0.01, number(0, 1, inclusive=False), "Algorithm 4's ε: the share of a group that it may miss."
    )
    rho: float = setting(
        0.5, number(0, 1, inclusive=False), "Algorithm 4's ρ: the share of a group that one window misses."
    )
    min_size: int = setting(
        20, integer(2, 10**9), "Fewest sources in a group. A window with fewer nodes is not tested."
    )
    min_targets: int = setting(5, integer(2, 10**9), "Fewest targets in a farm, so that a star is no group.")
    min_density: float = setting(0.25, number(0, 1), "The sparsest group that `confirmed` reports.")
    error: float = setting(
        0.0001, number(0, 0.5), "The chance that `density_low` is above a group's true density."
    )
    resolve_after: int = setting(2, integer(1, 10_000), "Quiet windows in a row that resolve an incident.")
    ignore_accounts: tuple[str, ...] = setting(
        [], list_of(text(), "a list of names, such as ['@bot']"), "Edges from or to these are dropped."
    )
    include_tags: tuple[str, ...] = setting(
        [], _PATTERNS, "Watch only tags that match, with * and ? as wildcards. Empty means all."
    )
    exclude_tags: tuple[str, ...] = setting([], _PATTERNS, "Never watch tags that match.")
    overrides: Mapping[str, Mapping[str, Any]] = setting(
        {},
        Kind("a mapping such as {'#kpop*': {min_size: 50}}", _parse_overrides),
        f"Thresholds per tag or pattern: {', '.join(OVERRIDABLE)}. A tag's own entry wins, "
        "then the first pattern that matches.",
    )

    @property
    def effective_alpha(self) -> float:
        return 2 / (self.gamma * self.delta) if self.alpha is None else self.alpha

    @property
    def union_windows(self) -> int:
        """Algorithm 4's I. The slack keeps an exact ratio, such as 3.0000000000000004, from rounding up."""
        return max(1, math.ceil(math.log(self.epsilon) / math.log(self.rho) - 1e-9))

    def overridden(self, pattern: str) -> "DetectionSettings":
        return dataclasses.replace(self, **self.overrides[pattern])
