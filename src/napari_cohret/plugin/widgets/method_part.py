"""The part of a dock that changes with the method: its form and its panels."""

from typing import Any

from psygnal import Signal
from qtpy.QtCore import QTimer

from napari_cohret.core.settings import describe
from napari_cohret.plugin.pacing import FRAME
from napari_cohret.plugin.warm_up import load
from napari_cohret.plugin.widgets.controls import Form
from napari_cohret.plugin.widgets.host import Host
from napari_cohret.plugin.widgets.parts import Box


class MethodPart(Box):
    """In a window it is built a frame after its method was chosen, as a new layer keeps napari busy enough."""

    built = Signal()

    def __init__(self, dock: Any) -> None:
        super().__init__()
        self._dock = dock
        self.form: Form | None = None
        self.host: Host | None = None
        self._soon = QTimer(self.native)
        self._soon.setSingleShot(True)
        self._soon.timeout.connect(self.build)

    def renew(self) -> None:
        if self.host is not None:
            self.host.retire()
        self.form = self.host = None
        self.empty()
        if hasattr(self._dock.viewer, "window"):
            self._soon.start(FRAME)
        else:
            self.build()

    def build(self) -> tuple[Form, Any]:
        """The form and the panels' host, which are built now if they are still to come."""
        if self.form is None:
            dock = self._dock
            self.form = Form(describe(load(dock.entry).settings), dock.other_layers)
            for control in self.form.controls.values():
                control.edited.connect(dock.set_value)
                control.draw.connect(dock.draw)
            self.add(self.form)
            self.host = Host(dock)
            self.add(self.host)
            self.built.emit()
        assert self.form is not None
        return self.form, self.host
