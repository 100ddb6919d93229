"""The methods, the options that each takes, and their defaults."""

from dataclasses import dataclass
from math import ceil
from typing import Literal

from densewatch.arrays import Ints
from densewatch.density.decomposition import Subgraph, densest_level
from densewatch.density.exact import densest_subgraph
from densewatch.errors import SettingsError
from densewatch.terminal import excerpt

MethodName = Literal["exact", "sketch", "one-pass", "dynamic", "dynamic-sketch", "directed", "sublinear"]

FACTORS = {
    "exact": 1,
    "sketch": 1,
    "one-pass": 2,
    "dynamic": 4,
    "dynamic-sketch": 4,
    "directed": 8,
    "sublinear": 2,
}
SKETCHES = ("sketch", "one-pass", "dynamic-sketch")
SAMPLING = (*SKETCHES, "sublinear")
_MIN_EPSILON, _MAX_SAMPLES, _MAX_DEFAULT_SAMPLES = 0.001, 10_000_000, 1_000_000


@dataclass(frozen=True)
class Plan:
    method: str
    epsilon: float
    samples: int
    """0 where the method takes no sample, or sizes it by the graph."""
    seed: int

    @property
    def factor(self) -> float:
        return round(FACTORS[self.method] + self.epsilon, 9)

    def solve(self, u: Ints, v: Ints) -> Subgraph:
        # The decomposition spends an eighth of ε, and leaves the rest for the error of sampling.
        return densest_subgraph(u, v) if self.method == "sketch" else densest_level(u, v, self.epsilon / 16)


def make_plan(method: str, epsilon: float | None, samples: int | None, seed: int | None) -> Plan:
    if method not in FACTORS:
        raise SettingsError(f"the method must be one of {', '.join(FACTORS)}, not {excerpt(method)}")
    if method == "exact" and epsilon is not None:
        raise SettingsError("epsilon does not apply to the method exact, which has no error; choose a method")
    for name, value, least, most in (("samples", samples, 1, _MAX_SAMPLES), ("seed", seed, 0, 2**64 - 1)):
        if value is not None and method not in SAMPLING:
            raise SettingsError(
                f"{name} does not apply to the method {method}, only to {', '.join(SAMPLING)}"
            )
        if value is not None and not (isinstance(value, int) and least <= value <= most):
            raise SettingsError(
                f"{name} must be a whole number from {least} to {most:,}, not {excerpt(value)}"
            )
    if epsilon is None:
        epsilon = {"exact": 0.0, "sketch": 0.1}.get(method, 0.5)
    elif not (isinstance(epsilon, int | float) and _MIN_EPSILON <= epsilon <= 1):
        raise SettingsError(f"epsilon must be from {_MIN_EPSILON} to 1, not {excerpt(epsilon)}")
    if samples is None and method in SKETCHES:
        # The papers' n log n / ε², but a linear sketch must be sized before n is known.
        samples = min(ceil((1000 if method == "sketch" else 16_000) / epsilon**2), _MAX_DEFAULT_SAMPLES)
    return Plan(method, epsilon, samples or 0, seed or 0)
