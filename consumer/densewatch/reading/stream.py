"""Files and pipes in, batches of edges out, in order of time."""

import time
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path

import numpy as np

from densewatch.errors import InputError
from densewatch.events.batch import EdgeBatch
from densewatch.events.times import format_time
from densewatch.reading.batches import EMPTY, taken
from densewatch.reading.collector import Collector
from densewatch.reading.compression import DamagedInput
from densewatch.reading.formats import read_records
from densewatch.reading.liveness import PAUSE_S, Liveness
from densewatch.reading.options import InputOptions
from densewatch.reading.posts.reposts import RecentPosts
from densewatch.reading.sorting import Sorter
from densewatch.reading.source import Source
from densewatch.reading.spill import Spill
from densewatch.reading.tally import Tally
from densewatch.reading.text import read_text
from densewatch.reading.undecided import Undecided
from densewatch.settings import Settings


def read_edges(
    settings: Settings, paths: Sequence[str | Path], options: InputOptions, tally: Tally
) -> "EdgeStream":
    """Raises InputError here for a path that cannot be read, and later for a file that makes no sense."""
    if sum(str(path) == "-" for path in paths) > 1:
        raise InputError("standard input (-) can be read only once")
    return EdgeStream(settings, [Source(path) for path in paths], options, tally)


class EdgeStream:
    """Iterate over it once. Empty batches come while input is being sorted, or a pipe is silent."""

    def __init__(
        self, settings: Settings, sources: list[Source], options: InputOptions, tally: Tally
    ) -> None:
        self._settings, self._options, self._tally = settings, options, tally
        self.sources = sources
        self.flowing = options.order == "arrival"
        """Edges are handed on as they come, unsorted."""
        self.sorted_rows: int | None = None
        """Known once all input has been read, like `last_ms`, the latest time in it."""
        self.last_ms = 0

    def __iter__(self) -> Iterator[EdgeBatch]:
        recent = RecentPosts(self._tally)
        with closing(Spill()) as spill:
            for batch in map(recent.resolve, self._ordered(spill)):
                self._tally.edges += len(batch)
                yield batch

    def _ordered(self, spill: Spill) -> Iterator[EdgeBatch]:
        sorter, undecided = Sorter(spill), Undecided(spill, self._tally)
        liveness = Liveness(self._settings.window)
        for source in self.sources:
            may_flow = self._options.order == "auto" and source.is_pipe and source is self.sources[-1]
            for batch in self._read(source, undecided):
                if self.flowing and undecided.question:
                    raise InputError(undecided.question)
                if self._options.reject_future or (self.flowing and source.is_pipe):
                    batch = without_future(batch, source.name, self._settings, self._tally)
                if self.flowing:
                    yield batch
                    continue
                sorter.add(batch)
                if may_flow and self._turns_out_live(source, liveness, batch, undecided.question):
                    self.flowing = True
                    for held in sorter.drain():
                        yield without_future(held, source.name, self._settings, self._tally)
                yield EMPTY
        if not self.flowing:
            for batch in undecided.settle():
                sorter.add(batch)
            self.sorted_rows, self.last_ms = sorter.rows, sorter.last_ms
            yield from sorter.drain()

    def _read(self, source: Source, undecided: Undecided) -> Iterator[EdgeBatch]:
        collector = Collector(self._settings, self._options, self._tally, source.name)
        try:
            for _ in read_records(read_text(source, self._options.encoding, self._tally.note), collector):
                yield from undecided.sift(collector.time_column, *collector.flush())
        except DamagedInput as error:
            self._tally.damaged_files += 1
            self._tally.say(str(error))
        yield from undecided.sift(collector.time_column, *collector.flush())

    def _turns_out_live(
        self, pipe: Source, liveness: Liveness, batch: EdgeBatch, question: str | None
    ) -> bool:
        now_ms = time.time_ns() // 1_000_000
        liveness.see(batch.ts_ms, now_ms)
        if not question and liveness.is_live(pipe.waited_s, pipe.stalled_s, now_ms):
            self._tally.note(f"{pipe.name} is live, so it is taken as it comes; --order time waits and sorts")
            return True
        if pipe.stalled_s >= PAUSE_S and (question or liveness.has_events):
            reason = question or "it is not in order of time; --order arrival takes it as it comes"
            self._tally.note(f"waiting for the end of {pipe.name}: {reason}")
        return False


def without_future(batch: EdgeBatch, name: str, settings: Settings, tally: Tally) -> EdgeBatch:
    """On a live stream, one event from the future would make all that follow it late."""
    ahead = batch.ts_ms > time.time_ns() // 1_000_000 + settings.window.max_ahead_ms
    if not ahead.any():
        return batch
    for place, ts_ms in dict(
        zip(batch.record[ahead].tolist(), batch.ts_ms[ahead].tolist(), strict=True)
    ).items():
        tally.reject(name, place, f"ts {format_time(ts_ms)} is more than window.max_ahead in the future")
    return taken(batch, np.flatnonzero(~ahead))
