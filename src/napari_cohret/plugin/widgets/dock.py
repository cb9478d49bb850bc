"""The dock widget of every method, generated from its settings."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from napari.layers import Layer
from napari.utils.theme import get_theme
from qtpy.QtCore import QEvent, QSize, Signal
from qtpy.QtWidgets import QSizePolicy, QVBoxLayout, QWidget

from napari_cohret.core.errors import InputError
from napari_cohret.core.layers import KEY, LayerData
from napari_cohret.core.measurement import Measurement
from napari_cohret.core.method import Entry
from napari_cohret.core.result import Result
from napari_cohret.plugin import form, heap
from napari_cohret.plugin.display import Display, adding, remove
from napari_cohret.plugin.frames import Frames
from napari_cohret.plugin.job import Job
from napari_cohret.plugin.options import LABELS, with_channels
from napari_cohret.plugin.running import Run, View
from napari_cohret.plugin.source import about
from napari_cohret.plugin.warm_up import warm_up
from napari_cohret.plugin.widgets import files
from napari_cohret.plugin.widgets.chooser import Chooser
from napari_cohret.plugin.widgets.controls import Form
from napari_cohret.plugin.widgets.method_part import MethodPart
from napari_cohret.plugin.widgets.outcome import Outcome
from napari_cohret.plugin.widgets.parts import Box, Button
from napari_cohret.plugin.widgets.presets import PresetRow
from napari_cohret.plugin.widgets.runner import Runner
from napari_cohret.plugin.widgets.scroll import Scroll
from napari_cohret.plugin.widgets.series import Series

_VERBS = {"measure": "Measure", "camera": "Calibrate", "design-mask": "Design"}


class Stage(NamedTuple):
    """Where a run's result goes."""

    display: Display
    frames: Frames | None = None
    output: str = ""


class Reconstruct(QWidget):  # type: ignore[misc]
    """Offers the methods that fit the chosen layer. A subclass that sets `only` is the dock of one method."""

    only: str | None = None
    changed = Signal()  # the layer, the method or a setting
    finished = Signal(object)  # with the Result, once its layers are there

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__()
        self.viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)  # a proxy hides which layer is which
        self.result: Result | None = None
        self._stage = Stage(Display(self.viewer))
        self._view: View | None = None
        self.typed: dict[str, Any] = {}
        self._at_fault: set[str] = set()
        self._shown: tuple[Any, Entry | None] = (None, None)
        self._running_on: Any = None
        self._writing: Job | None = None  # the last run with an output
        self.chooser, self.outcome = Chooser(self.viewer, self.only), Outcome()
        self.runner = Runner(self.run, partial(files.ask_to_save_result, self), self._reword)
        self._body = MethodPart(self)

        self.presets = PresetRow(self)
        self.save_recipe_button = Button(
            "Save recipe…",
            "Save the input, method and settings as a file that `cohret run` repeats, for many inputs too.",
            partial(files.ask_to_save_recipe, self),
        )
        self.open_recipe_button = Button(
            "Open recipe…",
            "Fill in this dock from a recipe or a saved result.",
            partial(files.ask_to_open_recipe, self),
        )
        self.series = Series(Box(self.save_recipe_button, self.open_recipe_button, layout="horizontal"))
        self._content = Box(self.chooser, self.series.part, self.presets, self._body, self.series, self.outcome)
        self._content.margins = (0, 0, 6, 0)
        self._content.native.layout().addStretch()
        self._scroll = Scroll(self._content.native, self._news)
        layout = QVBoxLayout(self)
        layout.addWidget(self._scroll, 1)
        layout.addWidget(self.runner.native)
        self.setMinimumWidth(320)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)

        self._body.built.connect(self._refresh)
        self.chooser.turned.connect(self._on_choice)
        self.series.edited.connect(self._on_option)
        self.outcome.wanted.connect(self._compute)
        self.runner.failed.connect(self._on_error)
        self.runner.idle.connect(self._scroll.settle)
        self.changed.connect(self._scroll.let_go)
        self.viewer.layers.events.removed.connect(self._on_removed)
        self._on_choice()
        heap.set_aside(self.viewer)
        warm_up()

    @property
    def layer(self) -> Any:
        return self.chooser.layer

    @property
    def entry(self) -> Entry:
        return self.chooser.entry

    @property
    def measurement(self) -> Measurement | None:
        """What the layer holds, with the optics of the chosen channel. None for a method that takes no input."""
        if not self.entry.kind.layouts:
            return None
        return with_channels(self.entry, self.chooser.measurement, self.series.chosen())

    @property
    def form(self) -> Form:
        return self._body.build()[0]

    @property
    def panels(self) -> list[Any]:
        return list(self._body.build()[1].panels)

    @property
    def display(self) -> Display:
        """The layers of the last result."""
        return self._stage.display

    def settings(self) -> dict[str, Any]:
        """The user's values as keywords for `reconstruct`. The layer's own are in `measurement.optics`."""
        return form.user_settings(self.entry, self.typed, self.layer, self.chooser.axes.value)

    def set_value(self, name: str, value: Any) -> None:
        """Set a setting as the user would. None returns it to the file's value, or the default."""
        self.set_values({name: value})

    def set_values(self, values: Mapping[str, Any]) -> None:
        self.typed = {name: value for name, value in {**self.typed, **values}.items() if value is not None}
        self._at_fault.clear()
        self._refresh()

    def run(self) -> None:
        """Start the method."""
        self._body.build()
        self._make_way()
        options = self.series.chosen()
        output, axes = options.get("output", ""), self.chooser.axes.value
        after = self._writing if output else None
        try:
            method, colour = self.entry.name, self._colour()
            run = Run(self.viewer, self.layer, method, self.typed, axes, colour, options, after, gives_way=True)
        except Exception as error:
            self.runner.fail(error)
            return
        self._at_fault.clear()
        self._refresh()
        self._running_on = run.layer
        self.outcome.show_view(None)
        self._writing = run.job if output else self._writing
        stage = Stage(run.display, run.frames, output)
        self.runner.watch(
            run.job, partial(self._finish, stage), partial(self._show, stage), partial(self._abandon, stage)
        )

    def background(self, work: Callable[[Job], Any], done: Callable[[Any], None]) -> None:
        """Run `work` off the GUI thread, with this dock's progress bar and errors; then call `done` with its value."""
        self._make_way()
        self.runner.watch(Job(work), done)

    def add_layers(self, work: Callable[[Job], list[LayerData]], done: Callable[[list[Any]], None]) -> None:
        """Like `background`, for `work` that makes layers. They are added in steps, and then `done` gets them."""
        self._make_way()
        added: list[Any] = []
        steps: list[Iterator[bool]] = []

        def show(layers: list[LayerData]) -> bool:
            steps[:] = steps or [adding(self.viewer, layers, added)]
            return next(steps[0], True)

        self.runner.watch(Job(work), lambda _: done(added), show, partial(remove, self.viewer, added))

    def show_result(self, result: Result) -> None:
        """Show `result` in place of the last one, in the same layers."""
        colour, frames = self._colour(), self._stage.frames
        self._revise(lambda _: View.of(result, colour, frames), partial(self._finish, self._stage))

    def _make_way(self) -> None:
        self.runner.cancel()
        self._running_on = None
        heap.set_aside(self.viewer)

    def _revise(self, work: Callable[[Job], View], done: Callable[[View], None]) -> None:
        self._make_way()
        self.runner.watch(Job(work), done, partial(self._show, self._stage), self._restore)

    def save(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Save the last result, in the background."""
        if (result := self.result) is not None:
            self.background(
                lambda _: result.save(path, overwrite=overwrite), lambda at: self.runner.status.say(f"Saved {at}")
            )
            self.runner.lock()

    def _compute(self, name: str) -> None:
        result, colour, frames = self.result, self._colour(), self._stage.frames

        def work(_: Job) -> View:
            assert result is not None
            result.array(name)
            view = View.of(result, colour, frames)
            for options in (layer[1] for layer in view.layers):
                options["visible"] |= options["metadata"][KEY].get("array") == name
            return view

        self._revise(work, partial(self._finish, self._stage))

    def _reword(self, message: str) -> str:
        return form.in_form_words(message, self.entry)

    def _colour(self) -> str:
        return get_theme(self.viewer.theme).text.as_hex()

    def _show(self, stage: Stage, view: View) -> bool:
        if not stage.display.advance(view.layers, view.first_done):
            return False
        if self.outcome.isHidden() and stage is not self._stage:  # not for a panel's work, which follows typing
            self._scroll.follow()
        self.outcome.show_view(view, self._reword)
        return True

    def _abandon(self, stage: Stage) -> Iterator[bool]:
        if stage.output and stage.display.layers and stage.frames and stage.frames.places:
            self.runner.status.say("The finished fields are kept in the output. Tick Resume to go on.")
        self.outcome.show_view(self._view, self._reword)
        return stage.display.clearing()

    def _restore(self) -> None:
        self.display.show(self._view.layers if self._view else [])

    def _finish(self, stage: Stage, view: View) -> None:
        if stage is not self._stage and stage.output:
            if stage.output == self._stage.output and stage.frames and stage.frames.places:
                self._stage.display.clear()  # those layers read a file that is no longer theirs
            self.series.set_options({"overwrite": None})
            self.runner.status.say(f"Saved {stage.output}")
        self.result, self._view, self._stage, self._running_on = view.result, view, stage, None
        self.runner.save_button.enabled = True
        self._body.build()[1].finished.emit(view.result)
        self.finished.emit(view.result)

    def _news(self) -> Any:
        """The first control at fault, or else the outcome."""
        culprits = [control for name, control in self.form.controls.items() if name in self._at_fault]
        culprits += [widget for name, widget in self.series.widgets.items() if name in self._at_fault]
        return culprits[0].native if culprits else None if self.outcome.isHidden() else self.outcome

    def _on_error(self, error: BaseException) -> None:
        self._at_fault = set(error.settings) if isinstance(error, InputError) else set()
        self._refresh()
        self._scroll.follow()

    def _on_option(self) -> None:
        self._at_fault.clear()
        self._refresh()

    def _on_choice(self) -> None:
        layer, entry = self._shown
        self._shown = (self.layer, self.entry)
        if layer is not self.layer and (measurement := self.measurement) is not None:
            is_sample = "method" in about(self.layer) and not measurement.paths  # it brings all that it needs
            self.typed = {} if is_sample else form.carried_over(self.typed, measurement)
        if layer is not self.layer:  # a range or an output belongs to its recording
            self.series.set_options(dict.fromkeys(LABELS.keys() - {"scheduler"}))
        if layer is not self.layer or entry is not self.entry:
            self._at_fault.clear()
            self.runner.error.say("")
        if entry is not self.entry:
            self._body.renew()
            usual = "Reconstruct" if self.entry.kind.layouts else "Plan"
            self.runner.run_button.text = _VERBS.get(self.entry.name, usual)
            self.outcome.show_view(None)
            self._scroll.verticalScrollBar().setValue(0)
        self._refresh()

    def other_layers(self) -> list[Any]:
        return [layer for layer in reversed(self.viewer.layers) if layer is not self.layer]

    def _refresh(self) -> None:
        self.series.show_for(self.entry, self.chooser.measurement, self._at_fault)
        if self._body.host is not None:  # a panel may set a value while it is being made
            self.form.show_rows(form.rows(self.entry, self.measurement, self.typed), self._at_fault)
            self.presets.refresh()
            self._body.host.changed.emit()
        self.changed.emit()

    def draw(self, name: str) -> None:
        """Add a shapes layer over the input, ready for drawing, and make it the setting's value."""
        frame = {key: getattr(self.layer, key)[-2:] for key in ("scale", "translate", "units") if self.layer}
        label = self.form.controls[name].info.label
        shapes = self.viewer.add_shapes(name=label, ndim=2, edge_color="cyan", face_color="transparent", **frame)
        shapes.mode = "add_rectangle"
        self.set_value(name, shapes)

    def _on_removed(self, event: Any) -> None:
        if event.value is self._running_on and self.runner.job is not None:  # as when the viewer closes
            self.runner.job.cancel()
        for name in [name for name, value in self.typed.items() if isinstance(value, Layer) and value is event.value]:
            self.set_value(name, None)

    def sizeHint(self) -> QSize:  # noqa: N802
        return QSize(360, 500)

    def changeEvent(self, event: Any) -> None:  # noqa: N802
        """napari closes a dock by orphaning its widget, which would live on with its panels and its result."""
        if event.type() == QEvent.Type.ParentChange and self.parent() is None:
            self.runner.cancel()
            self.chooser.let_go()
            self.viewer.layers.events.removed.disconnect(self._on_removed)
            self.deleteLater()
            heap.hand_back()
        super().changeEvent(event)
