"""Shows scale bars and colour bars without a long pause.

napari builds a bar when it is first shown, and then renders each character that the canvas has not drawn before. Done
at once, that takes several frames.
"""

import weakref
from collections.abc import Iterator
from typing import Any

from napari.components.overlays import TextOverlay

_CHARACTERS = ("0", "1234", "5678", "9.-", "µmn")
_NAME = "cohret lettering"
_lettered: "weakref.WeakSet[Any]" = weakref.WeakSet()


def _letter(viewer: Any) -> Iterator[bool]:
    """Draw the bars' characters, a few at a time and wholly transparent."""
    _lettered.add(viewer)
    viewer.canvas.overlays[_NAME] = overlay = TextOverlay(visible=True, opacity=0)
    try:
        for overlay.text in _CHARACTERS:
            yield False
    finally:
        del viewer.canvas.overlays[_NAME]


def showing(viewer: Any, bar: Any) -> Iterator[bool]:
    """The steps that make `bar` visible."""
    if bar.visible:
        return
    if hasattr(viewer, "window"):
        if viewer not in _lettered:
            yield from _letter(viewer)
        bar.visible = True
        bar.visible = False  # built now, and drawn in the next step
        yield False
    bar.visible = True
    yield False
