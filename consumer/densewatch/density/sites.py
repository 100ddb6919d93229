"""Several sites, and a coordinator that adds up their summaries: Bhattacharya et al., §8.

The paper's sites only insert. These send a linear sketch, so one may delete what another inserted.
"""

from collections.abc import Iterable
from typing import Literal

import msgspec

from densewatch.density import summary
from densewatch.density.estimate import Estimate, Wording
from densewatch.density.names import Names
from densewatch.density.plan import Plan, make_plan
from densewatch.density.sketch import Sketch
from densewatch.density.sketched import Sketched
from densewatch.errors import InputError, SettingsError

SITE_METHODS = ("sketch", "one-pass")


class Site:
    """A part of a stream. Sites whose summaries are to be merged must have the same arguments."""

    def __init__(
        self,
        method: Literal["sketch", "one-pass"] = "one-pass",
        *,
        epsilon: float | None = None,
        samples: int | None = None,
        seed: int | None = None,
    ) -> None:
        self._plan = _site_plan(method, epsilon, samples, seed)
        self._names = Names(self._plan.seed)
        self._sketch = Sketch(self._plan.samples, self._names)
        self._updates, self._deletions = 0, False

    def insert(self, u: str, v: str) -> None:
        self._update(u, v, 1)

    def delete(self, u: str, v: str) -> None:
        """The edge may have been inserted at another site."""
        self._update(u, v, -1)

    def summary(self) -> bytes:
        """All that this site has seen so far, for `merge`."""
        plan, (edges, tables) = self._plan, summary.pack(self._sketch, self._names)
        stream = (self._updates, self._deletions, self._names.texts)
        return summary.encode(
            summary.Summary(plan.method, plan.epsilon, plan.samples, plan.seed, *stream, edges, tables)
        )

    def _update(self, u: str, v: str, sign: int) -> None:
        if u != v:
            self._sketch.update(self._names.number(u), self._names.number(v), sign)
            self._deletions |= sign < 0
        self._updates += 1


class Coordinator:
    def __init__(self, first: bytes) -> None:
        received = summary.decode(first)
        self.plan = _plan_of(received)
        self._names = Names(self.plan.seed)
        self._method = Sketched(self.plan.samples, self._names, self.plan.solve)
        self._updates, self._deletions, self._bytes_sent = 0, False, 0
        self._take(received, len(first))

    def add(self, data: bytes) -> None:
        received = summary.decode(data)
        for name, value in vars(_plan_of(received)).items():
            if value != (first := getattr(self.plan, name)):
                raise InputError(
                    f"this summary has {name} {value}, but the first has {first}; sites must agree"
                )
        self._take(received, len(data))

    def estimate(self) -> Estimate:
        finding, wording = self._method.find(), Wording(self.plan, self._names)
        estimate = wording.estimate(finding, self._method.bytes, self._updates, self._deletions)
        return msgspec.structs.replace(estimate, bytes_sent=self._bytes_sent)

    def _take(self, received: summary.Summary, size: int) -> None:
        summary.unpack(received, self._method.sketch, self._names)
        self._updates += received.updates
        self._deletions |= received.deletions
        self._bytes_sent += size


def merge(summaries: Iterable[bytes]) -> Estimate:
    """What one Tracker would answer after the updates of all the sites, with `bytes_sent` added."""
    return coordinate((f"summary {index}", data) for index, data in enumerate(summaries)).estimate()


def coordinate(summaries: Iterable[tuple[str, bytes]]) -> Coordinator:
    """Each summary comes with what to call it in an error."""
    coordinator = None
    for label, data in summaries:
        try:
            if coordinator is None:
                coordinator = Coordinator(data)
            else:
                coordinator.add(data)
        except (InputError, SettingsError) as error:
            raise InputError(f"{label}: {error}") from None
    if coordinator is None:
        raise InputError("there is no summary to merge")
    return coordinator


def _plan_of(received: summary.Summary) -> Plan:
    return _site_plan(received.method, received.epsilon, received.samples, received.seed)


def _site_plan(method: str, epsilon: float | None, samples: int | None, seed: int | None) -> Plan:
    if method not in SITE_METHODS:
        raise SettingsError("only the methods sketch and one-pass have summaries that can be merged")
    return make_plan(method, epsilon, samples, seed)
