"""The dock widgets that the manifest names: `Reconstruct`, and a `method_NAME` for each registry entry."""

from functools import partial
from typing import Any


def _imported(method: str) -> Any:
    """The dock's class, with all that it needs to open on `method`."""
    from napari_cohret.methods.registry import ENTRIES
    from napari_cohret.plugin import heap
    from napari_cohret.plugin.widgets.dock import Reconstruct
    from napari_cohret.plugin.widgets.panels import panels_for

    ENTRIES[method].load()
    panels_for(method)
    heap.keep_up()
    return Reconstruct


def __getattr__(name: str) -> Any:
    from napari_cohret.methods.registry import ENTRIES
    from napari_cohret.plugin.pacing import while_painting

    if name == "Reconstruct":
        return while_painting(partial(_imported, next(iter(ENTRIES))))
    for method in ENTRIES:
        if name == "method_" + method.replace("-", "_"):
            return type(name, (while_painting(partial(_imported, method)),), {"only": method})
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
