"""Work on a thread of its own, which the window polls. The thread never touches a layer or a widget."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from napari_cohret.core.errors import Cancelled
from napari_cohret.core.progress import Update

# Held by the warm-up for each import: two threads that import one library can each get it half made.
IMPORTING = threading.Lock()
_SWITCH_INTERVAL = 2e-4  # seconds
_LONGEST_HOLD = 5.0  # seconds; the window may be gone, or busy with something else
_running: set["Job"] = set()
_intervals: list[float] = []
_switching = threading.Lock()


def jobs_running() -> bool:
    return bool(_running)


def shutting_down() -> bool:
    """Python joins its threads before `atexit` runs, so this flag is the only word of a script that has ended."""
    return getattr(threading, "_SHUTTING_DOWN", False)


@contextmanager
def prompt_switching() -> Iterator[None]:
    """Hand the interpreter back quickly. Drawing lets go of it hundreds of times, and would wait 5 ms each time."""
    with _switching:
        _intervals.append(sys.getswitchinterval())
        sys.setswitchinterval(min(_SWITCH_INTERVAL, _intervals[0]))
    try:
        yield
    finally:
        with _switching:
            sys.setswitchinterval(_intervals.pop())


class Job:
    """Runs `work(job)`. Once it is `done`, it has a `value`, or an `error`, which is `Cancelled` after `cancel`."""

    def __init__(self, work: Callable[["Job"], Any]) -> None:
        self.fraction, self.message = 0.0, "Starting"
        self.value: Any = None
        self.error: BaseException | None = None
        self.preview: Any = None  # the newest that the work has offered
        self._cancelled, self._stopped, self._free = threading.Event(), threading.Event(), threading.Event()
        self._free.set()
        self._thread = threading.Thread(target=self._run, args=(work,), name="cohret")
        self._thread.start()

    def _run(self, work: Callable[["Job"], Any]) -> None:
        with IMPORTING:
            _running.add(self)
        try:
            with prompt_switching():
                self.value = work(self)
        except BaseException as error:
            self.error = error
        finally:
            _running.discard(self)

    def report(self, update: Update) -> bool:
        """The progress callback for the work."""
        self._free.wait(_LONGEST_HOLD)
        self._free.set()
        if self._cancelled.is_set() or shutting_down():
            raise Cancelled
        self.fraction, self.message = update.fraction, update.message or self.message
        return self._stopped.is_set()

    def hold(self) -> None:
        """Make the work wait at its next report, so that the window has the interpreter and the cores to itself."""
        self._free.clear()

    def release(self) -> None:
        self._free.set()

    def cancel(self) -> None:
        """Abandon the work."""
        self._cancelled.set()
        self.release()

    def stop(self) -> None:
        """Ask for the best result so far."""
        self._stopped.set()

    @property
    def cancelled(self) -> bool:
        return self._cancelled.is_set()

    @property
    def done(self) -> bool:
        return not self._thread.is_alive()

    def wait(self, timeout: float | None = None) -> Any:
        """Block until the work ends, and return its value or raise its error."""
        self._thread.join(timeout)
        if not self.done:
            raise TimeoutError("The work has not ended.")
        if self.error is not None:
            raise self.error
        return self.value
