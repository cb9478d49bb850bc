"""Keeps a window alive during the calls that napari makes to the plugin and waits for."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from napari_cohret.plugin import heap
from napari_cohret.plugin.job import Job

T = TypeVar("T")
FRAME = 25  # milliseconds in which a window can lay itself out, paint and take input


def _viewer() -> Any:
    """The viewer whose window would wait for this thread, or None."""
    qt = sys.modules.get("qtpy.QtCore")
    if qt is None or qt.QCoreApplication.instance() is None or threading.current_thread() != threading.main_thread():
        return None
    import napari

    return napari.current_viewer()


def _live_until(over: Callable[[], bool]) -> None:
    from qtpy.QtCore import QEventLoop, QTimer

    loop, timer = QEventLoop(), QTimer()
    timer.timeout.connect(lambda: over() and loop.quit())
    timer.start(FRAME)
    loop.exec()
    timer.stop()


def _live_until_calm() -> None:
    """Until a frame in which the window had little to do, or at most for a second."""
    ticks = [time.monotonic()]

    def calm() -> bool:
        ticks.append(time.monotonic())
        return ticks[-1] - ticks[-2] < 1.5e-3 * FRAME or ticks[-1] - ticks[0] > 1

    _live_until(calm)


def while_painting(work: Callable[[], T]) -> T:
    """`work()`. If there is a window, it stays alive meanwhile."""
    if (viewer := _viewer()) is None:
        return work()
    heap.set_aside(viewer)
    job = Job(lambda _: work())
    _live_until(lambda: job.done)
    value: T = job.wait()
    return value


def stepwise(viewer: Any, owner: Any, steps: Iterator[Any]) -> None:
    """Take the first of `steps` now, and each other a frame later, for as long as the widget `owner` is there."""
    from qtpy.QtCore import QTimer

    if not hasattr(viewer, "window"):
        list(steps)
        return
    timer = QTimer(owner)
    timer.setSingleShot(True)

    def step() -> None:
        for _ in steps:
            timer.start(FRAME)
            return
        timer.deleteLater()

    timer.timeout.connect(step)
    step()


class _Paced(tuple[Any, ...]):
    """A layer data tuple that lets the window catch up when it is first unpacked."""

    due = True

    def __iter__(self) -> Iterator[Any]:
        if self.due and _viewer() is not None:
            self.due = False
            _live_until_calm()
        return super().__iter__()


def _make_sliders(viewer: Any, shape: tuple[int, ...]) -> None:
    """Give an empty viewer the sliders of its first image a frame early: they are a third of the pause of adding it."""
    from qtpy.QtCore import QTimer

    def undo() -> None:
        if not viewer.layers:  # the image went to another viewer
            viewer.dims.ndim = 2
            viewer.dims.reset()

    if len(shape) > viewer.dims.ndim:
        viewer.dims.ndim = len(shape)
        viewer.dims.range = [(0, size - 1, 1) for size in shape]
        _live_until_calm()
        QTimer.singleShot(0, undo)


def opened(work: Callable[[], list[Any]]) -> list[Any]:
    """The layers that `work` makes for a reader or a sample.

    napari adds them all in one go. It unpacks each just before adding it, which is the one moment between two layers
    at which a plugin has a say.
    """
    layers = while_painting(work)
    if (viewer := _viewer()) is None or not layers:
        return layers
    if not viewer.layers and layers[0][2] == "image":
        _make_sliders(viewer, getattr(layers[0][0], "shape", ())[: len(layers[0][1]["scale"])])
    return [layers[0], *map(_Paced, layers[1:])]
