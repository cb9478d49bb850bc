"""Does on another thread what is slow only the first time, so that the window need not wait for it later."""

import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator
from functools import cache, partial
from importlib import import_module
from typing import Any

import numpy as np

from napari_cohret.core.method import Entry, Method
from napari_cohret.methods.registry import ENTRIES
from napari_cohret.plugin import heap
from napari_cohret.plugin.job import IMPORTING, jobs_running, prompt_switching, shutting_down

_HEAD_START = 0.5  # seconds in which the dock that called for this is laid out
_LIBRARIES = ("xarray", "dask.array", "matplotlib.figure", "matplotlib.backends.backend_qtagg", "scipy.signal")


def load(entry: Entry) -> Method:
    """The method, imported at a moment when the warm-up imports nothing."""
    if hasattr(sys.modules.get(f"napari_cohret.{entry.module}"), "METHOD"):
        return entry.load()
    with IMPORTING:
        return entry.load()


def prepare_for(entry: Entry) -> None:
    """Import what napari and a dock will need at once for a new layer. This is for a job to call."""
    import_module("xarray")
    entry.load()


def _steps() -> Iterator[Callable[[], Any]]:
    yield from [entry.load for entry in ENTRIES.values()]
    yield from (partial(import_module, name) for name in _LIBRARIES)
    yield lambda: import_module("vispy.visuals.line.dash_atlas").DashAtlas()  # the first labels layer would compute it


def _warm_up() -> None:
    steps = list(_steps())
    time.sleep(_HEAD_START)
    while steps and not shutting_down():
        time.sleep(0.02)
        with IMPORTING, prompt_switching():
            try:
                if not jobs_running():
                    steps.pop(0)()
                    heap.keep_up()
            except Exception:  # whoever needs it meets the error again, and reports it
                logging.getLogger("napari_cohret").debug("The warm-up skipped a step", exc_info=True)
    if not shutting_down():
        with prompt_switching():
            _rehearse_drawing()
        heap.keep_up()


def _rehearse_drawing() -> None:
    """napari compiles for seconds when the first shape is drawn, unless it has kept the code from another day."""
    from napari.layers import Shapes

    corners = np.array([[0.0, 0], [0, 4], [4, 4], [4, 0]])
    Shapes(ndim=2).add([corners[:2], corners, corners], shape_type=["line", "rectangle", "polygon"])


@cache
def warm_up() -> threading.Thread:
    """Start importing every method, once. This gives way to any job."""
    thread = threading.Thread(target=_warm_up, name="cohret warm-up")
    thread.start()
    return thread
