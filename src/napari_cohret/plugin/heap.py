"""Keeps full garbage collections short while the plugin is at work in a window.

One walks every object of napari and its libraries, and stops all threads for tenths of a second. Python starts one now
and then, and napari at every removal of a layer. So what exists when work begins is set aside, and is handed back as
soon as any of it may hold much memory in vain: when large layers of it are removed, or a dock is closed.
"""

import gc
import math
import weakref
from typing import Any

_MUCH = 16e6  # bytes of removed layers; each may hold a result several times its size
_removed: list[int] = []
_viewers: "weakref.WeakSet[Any]" = weakref.WeakSet()
_layers: "weakref.WeakSet[Any]" = weakref.WeakSet()


def set_aside(viewer: Any) -> None:
    _viewers.add(viewer)
    viewer.layers.events.removed.connect(_on_removed, position="first")  # before napari collects
    if gc.get_freeze_count():
        gc.collect()  # quick, as it sees only what is new; and no garbage is set aside
    _freeze()


def keep_up() -> None:
    """Set aside what an import has brought, if anything is set aside. Any thread may call this."""
    if gc.get_freeze_count():
        _freeze()


def _freeze() -> None:
    for viewer in list(_viewers):
        _layers.update(list(viewer.layers))
    gc.freeze()


def hand_back() -> None:
    _layers.clear()
    _removed.clear()
    gc.unfreeze()


def _on_removed(event: Any) -> None:
    if event.value in _layers and not hasattr(data := event.value.data, "dask"):
        _removed.append(math.prod(data.shape) * data.dtype.itemsize if hasattr(data, "dtype") else 0)
        if sum(_removed) >= _MUCH:
            hand_back()
