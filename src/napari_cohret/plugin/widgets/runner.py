"""The foot of a dock: its buttons, progress bar and error message, and the one job that they speak of."""

import logging
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from magicgui.widgets import ProgressBar
from psygnal import Signal
from qtpy.QtCore import QTimer

from napari_cohret.core.errors import Cancelled, InputError
from napari_cohret.plugin.job import Job
from napari_cohret.plugin.widgets.parts import ERROR, QUIET, Box, Button, Text, tip, when_destroyed

_POLL, _STEP = 30, 10  # milliseconds
_PATIENCE = 0.5  # seconds


def _cancel_all(jobs: list[Job]) -> None:
    for job in jobs:
        job.cancel()


class Runner(Box):
    """Polls a job from the GUI thread, so that nothing is left for the job to call once this widget is gone."""

    failed = Signal(object)
    idle = Signal()

    def __init__(self, run: Callable[[], None], save: Callable[[], None], reword: Callable[[str], str] = str) -> None:
        super().__init__()
        self._reword = reword
        self._jobs: list[Job] = []
        self._handlers: tuple[Callable[..., Any] | None, ...] = ()
        self._previewed: Any = None
        self._showing: Any = None
        self.run_button = Button("Reconstruct", "Run the method. Its images come as new layers.", run)
        self.save_button = Button("Save…", "Save the whole result, a one-page report of it, or its table.", save)
        self.stop_button = Button("Stop", "End an iterative method now, and keep its best result so far.", self.stop)
        self.cancel_button = Button("Cancel", "Abandon the run, and keep nothing.", self._cancel_gently)
        self.bar = tip(ProgressBar(min=0, max=100), "How much of the run is done.")
        self.error, self.status = Text(colour=ERROR), Text(colour=QUIET)
        buttons = Box(layout="horizontal")
        buttons.add(self.run_button, stretch=3)
        buttons.add(self.save_button, self.stop_button, self.cancel_button, stretch=1)
        self.add(self.error, self.status, self.bar, buttons)
        self._timer = QTimer(self.native)
        self._timer.timeout.connect(self._poll)
        self._leftovers: Iterator[bool] = iter(())  # the steps that take away what an abandoned job has shown
        self._last: tuple[Job, float] | None = None  # that job, and how long to wait for its end
        self._tidier = QTimer(self.native)
        self._tidier.timeout.connect(self._tidy_a_little)
        when_destroyed(self, partial(_cancel_all, self._jobs))
        self.save_button.enabled = False
        self._show_busy(False)

    @property
    def job(self) -> Job | None:
        return self._jobs[0] if self._jobs else None

    def watch(
        self,
        job: Job,
        done: Callable[[Any], None],
        show: Callable[[Any], bool] | None = None,
        abandoned: Callable[[], Iterator[bool] | None] | None = None,
    ) -> None:
        """Follow `job`. `done` gets its value; `abandoned` is called if it gives none, and may answer with steps.

        Before that, `show` gets each preview and the value, again at every poll until it answers that all is shown.
        """
        self._jobs[:], self._handlers = [job], (done, show, abandoned)
        self.error.say("")
        self.bar.value = 0
        self._show_busy(True)
        self._timer.start(_POLL)

    def lock(self) -> None:
        """Offer neither Stop nor Cancel, for a job that will finish regardless."""
        self.stop_button.enabled = False
        self.cancel_button.enabled = False

    def stop(self) -> None:
        if self.job is not None:
            self.job.stop()
            self.stop_button.enabled = False

    def cancel(self) -> None:
        """The dock is free at once; the job ends at its next report."""
        if self.job is not None:
            self.job.cancel()
            self._end(Cancelled())
        self._tidy()

    def _cancel_gently(self) -> None:
        """Layers go one at a time, and only when the job no longer competes with the window."""
        if (job := self.job) is not None:
            job.cancel()
            self._last = job, time.monotonic() + _PATIENCE
            self._end(Cancelled())

    def _tidy_a_little(self) -> None:
        assert self._last is not None
        if (self._last[0].done or time.monotonic() > self._last[1]) and next(self._leftovers, True):
            self._tidy()
        else:
            self._tidier.start(_POLL)

    def _tidy(self) -> None:
        self._tidier.stop()
        self._last = None
        for _ in self._leftovers:
            pass

    def fail(self, error: BaseException) -> None:
        if isinstance(error, InputError):
            self.error.say(self._reword(str(error)))
        elif isinstance(error, MemoryError):
            self.error.say("There is not enough memory. Crop the image, or take fewer planes.")
        else:
            logging.getLogger("napari_cohret").error("The run failed", exc_info=error)
            self.error.say(f"{type(error).__name__}: {error}")
        self.failed.emit(error)

    def _show_busy(self, busy: bool) -> None:
        self.stop_button.enabled = True
        self.cancel_button.enabled = True
        for widget in (self.stop_button, self.cancel_button, self.bar):
            widget.visible = busy
        for widget in (self.run_button, self.save_button):
            widget.visible = not busy

    def _poll(self) -> None:
        job, show = self._jobs[0], self._handlers[1]
        ended = job.done
        if self._previewed is not None:  # and painted by now
            job.release()
        newest = job.value if ended else self._showing or job.preview  # quick previews must not keep a layer waiting
        self.bar.value = min(max(round(100 * job.fraction), 0), 100)
        self.status.say(job.message)
        if show is not None and newest is not None and newest is not self._previewed and not job.cancelled:
            try:
                self._showing = newest
                if not show(newest):
                    self._timer.start(_STEP)  # from now, so that the window can paint and take input meanwhile
                    return
            except Exception as error:
                job.cancel()
                self._end(error)
                return
            self._previewed, self._showing = newest, None
            self._timer.start(_POLL)
        if ended:
            self._end(Cancelled() if job.cancelled else job.error)

    def _end(self, error: BaseException | None) -> None:
        job, (done, _, abandoned) = self._jobs.pop(), self._handlers
        self._handlers, self._previewed, self._showing = (), None, None
        self._timer.stop()
        self._show_busy(False)
        self.status.say("Cancelled." if isinstance(error, Cancelled) else "")
        if error is None and done is not None:
            try:
                done(job.value)
            except Exception as raised:
                error = raised
        elif abandoned is not None:
            self._leftovers = abandoned() or iter(())
        if self._last is None:
            self._tidy()
        else:
            self._tidier.start(_POLL)
        if error is not None and not isinstance(error, Cancelled):
            self.fail(error)
        self.idle.emit()
