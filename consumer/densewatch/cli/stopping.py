"""Lets a command finish its work after SIGTERM or Ctrl-C."""

import signal

_SIGNALS = (signal.SIGTERM, signal.SIGINT)


class StopRequest:
    """Call it to ask whether a signal has come. A second signal ends the process at once."""

    def __init__(self) -> None:
        self._asked = False
        for number in _SIGNALS:
            signal.signal(number, self._on_signal)

    def __call__(self) -> bool:
        return self._asked

    def _on_signal(self, *_: object) -> None:
        self._asked = True
        for number in _SIGNALS:
            signal.signal(number, signal.SIG_DFL)
