"""Brings a run's layers into a viewer in small steps, between which a window can paint and take input."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from napari.layers import Image, Layer

from napari_cohret.core.layers import KEY, LayerData
from napari_cohret.core.measurement import AXES
from napari_cohret.plugin.far_field_view import close_in, hide_pattern, misleading, object_layer, own_contrast
from napari_cohret.plugin.lettering import showing
from napari_cohret.plugin.placement import axes_of, calibrate, centred, depth, place
from napari_cohret.plugin.source import about, micrometres


def remove(viewer: Any, layers: list[Any]) -> None:
    """Remove those that are in the viewer, together, since napari collects garbage after each removal."""
    if present := [layer for layer in layers if layer is not None and layer in viewer.layers]:
        with viewer.layers.batched_update():
            for layer in present:
                viewer.layers.remove(layer)


def _add(viewer: Any, layer: Any) -> Any:
    """Add a layer without selecting it, which takes a third of the time. A napari without this switch selects it."""
    viewer.layers._activate_on_insert = False
    try:
        return viewer.add_layer(layer)
    finally:
        viewer.layers._activate_on_insert = True


def _selecting(viewer: Any, layers: list[Any]) -> Iterator[bool]:
    """Give napari's layer controls to the uppermost of `layers` that is on show."""
    present = [layer for layer in layers if layer in viewer.layers]
    for layer in ([layer for layer in present if layer.visible] or present)[-1:]:
        viewer.layers.selection.active = layer
        yield False


def _uppermost(layers: list[Any]) -> Any:
    return next((layer for layer in reversed(layers) if isinstance(layer, Image) and layer.visible), None)


def _bars(viewer: Any, layers: list[Any]) -> Iterator[bool]:
    """The scale bar if it can be right, and one colour bar: that of the uppermost image among `layers`."""
    if layers and viewer.layers.units is not None and micrometres(viewer.layers.units[-1]):
        if misleading(viewer):
            viewer.canvas.overlays.scale_bar.visible = False
        else:
            yield from showing(viewer, viewer.canvas.overlays.scale_bar)
    if (top := _uppermost(layers)) is not None:
        for each in viewer.layers:
            if isinstance(each, Image) and about(each).keys() & {"result", "made_from"} and each is not top:
                each.colorbar.visible = False
        yield from showing(viewer, top.colorbar)


def adding(viewer: Any, layers: list[LayerData], added: list[Any]) -> Iterator[bool]:
    """The steps that add layers which are no result's. Each layer joins `added`."""
    for data, options, kind in layers:
        new = Layer.create(data, options | {"visible": False}, kind)
        yield False
        added.append(_add(viewer, new))
        yield False
    for layer, (_, options, _) in zip(added, layers, strict=True):
        layer.visible = options.get("visible", True)
        yield False
    yield from _selecting(viewer, added)
    yield from _bars(viewer, [layer for layer in added if layer in viewer.layers])


class Display:
    """The layers of one run over its input `layer`. Showing a later state of its result updates them in place."""

    def __init__(
        self,
        viewer: Any,
        layer: Any = None,
        letters: str = "",
        pixel_size: float | None = None,
        is_pattern: bool = False,
    ) -> None:
        self._is_pattern = is_pattern
        self.viewer, self._input, self._letters, self._pixel_size = viewer, layer, letters, pixel_size
        self._layers: dict[str, Any] = {}
        self._limits: dict[str, Any] = {}  # the contrast that each image was given, to tell the user's from it
        self._veiled: set[str] = set()  # added hidden, since adding and first drawing are each slow
        self._hidden: list[Any] | None = None  # a pattern and its mask, once their object has taken their place
        self._pending: tuple[list[LayerData], Iterator[bool]] | None = None
        self._looked = self._unselected = False

    @property
    def layers(self) -> list[Any]:
        return [layer for layer in self._layers.values() if layer in self.viewer.layers]

    def show(self, layers: list[LayerData], frames: Mapping[str, int] | None = None) -> None:
        """Add or update `layers`, and remove those of this run that are not among them.

        The first time, the sliders move to `frames` of the input.
        """
        while not self.advance(layers, frames):
            pass

    def advance(self, layers: list[LayerData], frames: Mapping[str, int] | None = None) -> bool:
        """Take one step of `show`. The answer is whether all is shown."""
        if self._pending is None or self._pending[0] is not layers:
            self._pending = layers, self._steps(layers, frames or {})
        if done := next(self._pending[1], True):
            self._pending = None
        return done

    def clear(self) -> None:
        self._remove(*self._layers)
        for layer in self._hidden or ():
            layer.visible = True
        self._hidden = self._pending = None

    def clearing(self) -> Iterator[bool]:
        """`clear`, a layer at a time."""
        self._pending = None
        for name in list(self._layers):
            self._remove(name)
            yield False
        self.clear()

    def _steps(self, layers: list[LayerData], frames: Mapping[str, int]) -> Iterator[bool]:
        if self._input is not None and self._input in self.viewer.layers:
            with self._same_planes():
                layers = self._over_input(layers)
            yield False
        self._remove(*self._layers.keys() - {options["name"] for _, options, _ in layers})
        for layer in layers:
            yield from self._put(*layer)
        for name in [name for name in reversed(self._layers) if name in self._veiled]:
            self._veiled.remove(name)
            layer = self._layers[name]
            layer.visible = True
            if about(layer).get("shapes") == "support" and self._hidden is not None and layer.nshapes:
                close_in(self.viewer, layer)
            yield False
        if layers and not self._looked:
            self._looked = True
            self._look_at(frames)
            yield False
        if self._unselected:
            self._unselected = False
            yield from _selecting(self.viewer, self.layers)
        yield from _bars(self.viewer, self.layers)

    def _over_input(self, layers: list[LayerData]) -> list[LayerData]:
        """Calibrate the input as the result is, and place the result on it."""
        viewer, below, letters = self.viewer, self._input, self._letters
        sizes = dict(zip(letters, below.level_shapes[0], strict=False))
        layers = centred(layers, sizes, self._pixel_size)
        own = [o["scale"][-1] for _, o, kind in reversed(layers) if kind == "image" and o["units"][-1] == "um"]
        pixel_size: Any = self._pixel_size or (abs(own[0]) if own else None)
        if found := object_layer(layers):
            pixel_size = tuple(found[1]["scale"][-2:])
            calibrate(viewer, below, axes_of(letters, "yx"), pixel_size, found[1]["units"][-1])
            layers = [own_contrast(layer) for layer in layers]
        elif pixel_size and any(options["units"][-1] == "um" for _, options, _ in layers):
            calibrate(viewer, below, axes_of(letters, "yx"), pixel_size)
        if (found or self._is_pattern) and layers and self._hidden is None:
            self._hidden = hide_pattern(viewer, below)
        for planes, step in filter(None, (depth(layer, letters) for layer in layers)):
            if planes == sizes.get("z"):
                calibrate(viewer, below, axes_of(letters, "z"), step)
        return [place(layer, below, letters, pixel_size) for layer in layers]

    @contextmanager
    def _same_planes(self) -> Iterator[None]:
        """Keep the sliders on the input's planes while it is calibrated. napari keeps their world position."""
        layer, dims = self._input, self.viewer.dims
        scale, index = layer.scale.copy(), layer.world_to_data(dims.point)
        yield
        for axis in np.flatnonzero(layer.scale[:-2] != scale[:-2]):
            dims.set_point(int(axis) - layer.ndim, layer.data_to_world(index)[axis])

    def _look_at(self, frames: Mapping[str, int]) -> None:
        """Move the sliders to a field that has values, and to the first of any modes."""
        if (layer := _uppermost(self.layers)) is not None:
            labels = [label.removesuffix("_frame") for label in layer.axis_labels]
            point = layer.data_to_world([frames.get(label, 0) for label in labels])
            for axis, label in enumerate(labels[:-2]):
                if label in frames or label not in tuple(AXES):
                    self.viewer.dims.set_point(axis - layer.ndim, point[axis])

    def _remove(self, *names: str) -> None:
        self._veiled -= set(names)
        remove(self.viewer, [self._layers.pop(name, None) for name in names])

    def _put(self, data: Any, options: dict[str, Any], kind: str) -> Iterator[bool]:
        name = options["name"]
        old = self._layers.get(name)
        if old is not None and about(old).get("made_from") is options["metadata"][KEY]["made_from"]:
            return  # nothing new, and the user may have restyled, edited or removed it
        if old is None or old not in self.viewer.layers or kind == "shapes" or old.ndim != len(options["scale"]):
            new = Layer.create(data, options | {"visible": False}, kind)
            self._remove(name)
            yield False
            self._layers[name], self._limits[name] = _add(self.viewer, new), options.get("contrast_limits")
            self._unselected = True
            self._veiled |= {name} if options["visible"] else set()
        else:
            old.data, old.metadata[KEY] = data, options["metadata"][KEY]
            for key in ("scale", "translate", "affine"):
                now = old.affine.affine_matrix if key == "affine" else getattr(old, key)
                if key in options and not np.array_equal(now, options[key]):
                    setattr(old, key, options[key])
            if kind == "image" and np.allclose(old.contrast_limits, self._limits[name], atol=0):
                yield False
                old.contrast_limits = self._limits[name] = options["contrast_limits"]
        yield False
