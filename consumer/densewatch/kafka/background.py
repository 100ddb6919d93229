"""The thread that examines closed windows, so that a second core does it while the worker reads on."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait

from densewatch.engine.closing import Examined

_WAIT_S = 0.1


class BackgroundThread:
    """It takes one window at a time, since each needs several times its edges' memory."""

    def __init__(self, keep_alive: Callable[[], None]) -> None:
        """`keep_alive` is called often between windows, and while the caller waits."""
        self._keep_alive = keep_alive
        self._thread = ThreadPoolExecutor(1, "examine")
        self._running: set[Future[Examined]] = set()

    def submit(self, job: Callable[[], Examined]) -> Future[Examined]:
        self._keep_alive()
        self.drain()
        future = self._thread.submit(job)
        self._running.add(future)
        future.add_done_callback(self._running.discard)
        return future

    def result(self, future: Future[Examined]) -> Examined:
        if not future.done():
            self.drain()
        return future.result()

    def drain(self) -> None:
        while not self.wait(_WAIT_S):
            self._keep_alive()

    def wait(self, timeout_s: float) -> bool:
        """Without `keep_alive`. False if a window is still being examined."""
        return not wait(self._running.copy(), timeout_s).not_done

    def close(self) -> None:
        self._thread.shutdown(wait=False)
