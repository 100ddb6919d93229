"""Restores partitions on a thread of its own, so that the worker goes on polling."""

import logging
import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError, Future, InvalidStateError, ThreadPoolExecutor
from contextlib import suppress

from confluent_kafka import KafkaException

from densewatch.kafka.cluster import failure, is_denied
from densewatch.kafka.policies.throttle import Throttle
from densewatch.kafka.source import Source
from densewatch.kafka.store.opening import Opened, Stored
from densewatch.kafka.store.reader import StateReader

_log = logging.getLogger(__name__)
_Wanted = dict[Source, Future[Opened]]


class Restorer:
    def __init__(self, reader: StateReader, open_stored: Callable[[Stored], Opened]) -> None:
        self._reader = reader
        self._open = open_stored
        self._thread = ThreadPoolExecutor(1, "restore")
        self._throttle = Throttle(30)

    def restore(self, sources: Iterable[Source]) -> _Wanted:
        """Cancelling a future stops its restore after the slice in hand."""
        futures: _Wanted = {source: Future() for source in sorted(sources)}
        by_number: dict[int, _Wanted] = defaultdict(dict)
        for source, future in futures.items():
            by_number[source.number][source] = future
        for number, wanted in by_number.items():
            self._thread.submit(self._attempt, number, wanted)
        return futures

    def _attempt(self, number: int, wanted: _Wanted) -> None:
        """Partitions with one number share a partition of the state topic, which is read once for all."""
        try:
            self._restore(number, wanted)
        except CancelledError:
            return None
        except KafkaException as error:
            if is_denied(error.args[0]):
                return _fail(wanted, failure(f"restore {min(wanted)}", error.args[0]))
            if self._throttle.allows(number, time.monotonic()):
                _log.warning(
                    "The restore of %s waits for the broker, or for a dead worker's transaction to time out "
                    "(%s). If this lasts, see Hanging transactions in docs/delivery.md",
                    *(min(wanted), error.args[0].str()),
                )
            time.sleep(0.1)
            # To the back of the queue, so that it holds up no other partition. After `close` there is none.
            with suppress(RuntimeError):
                self._thread.submit(self._attempt, number, wanted)
        except Exception as error:
            _fail(wanted, error)

    def _restore(self, number: int, wanted: _Wanted) -> None:
        def check_wanted() -> None:
            if all(future.cancelled() for future in wanted.values()):
                raise CancelledError

        check_wanted()
        # In this order: once the offsets are stable, the last owner can add nothing to the state.
        offsets = self._reader.group_offsets([s for s, future in wanted.items() if not future.cancelled()])
        records = self._reader.read(number, check_wanted)
        for source, future in wanted.items():
            if not future.cancelled():
                opened = self._open(Stored(source, records.pop(source, {}), offsets[source]))
                with suppress(InvalidStateError):
                    future.set_result(opened)

    def close(self) -> None:
        """Cancel every future first."""
        self._thread.shutdown(cancel_futures=True)
        self._reader.close()


def _fail(wanted: _Wanted, error: Exception) -> None:
    for future in wanted.values():
        with suppress(InvalidStateError):
            future.set_exception(error)
