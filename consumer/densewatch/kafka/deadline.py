"""A hard limit on a call into the client, which does not always keep its own."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait


class Hung(Exception):
    """The call still runs, on a thread that nobody waits for. Its client must not be used again."""


def call_within(call: Callable[[], None], limit_s: float) -> None:
    """After a broker restart, `send_offsets_to_transaction` can wait for ever, whatever its timeout."""
    outcome: Future[None] = Future()

    def run() -> None:
        try:
            call()
            outcome.set_result(None)
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=run, name="kafka-call", daemon=True).start()
    if not wait([outcome], limit_s).done:
        raise Hung(f"the client gave no answer within {limit_s:g} s")
    outcome.result()
