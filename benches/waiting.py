"""Waiting that gives up, and that ends at once when the run is interrupted."""

import threading
import time
from collections.abc import Callable

PATIENCE_SECONDS = 300
interrupted = threading.Event()


class BenchmarkError(Exception):
    """A measurement cannot be made, or would not be valid."""


def pause(seconds: float) -> None:
    if interrupted.wait(max(seconds, 0)):
        raise BenchmarkError("interrupted")


def wait_for(what: str, condition: Callable[[], bool], every: float = 1.0) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        if time.monotonic() > deadline:
            raise BenchmarkError(f"gave up waiting for {what}")
        pause(every)
