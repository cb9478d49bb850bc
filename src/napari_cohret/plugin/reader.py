"""Opens recordings, plain images and saved results as layers."""

import math
import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from napari_cohret.core.layers import LayerData
    from napari_cohret.core.measurement import Measurement

_LISTED = re.compile(r"(?:^|, )(.+?) \(([0-9]+(?: x [0-9]+)*)\)(?=, |\.$)")


def get_reader(path: str | Sequence[str]) -> "Callable[[str | Sequence[str]], list[LayerData]]":
    """napari has matched the name already, and has no fallback: a file that cannot be read says why when it is."""
    return read_layers


def read_layers(path: str | Sequence[str]) -> "list[LayerData]":
    """A saved result with all its layers, or else a lazy layer for each image, with a mask if it is a pattern.

    Several paths are the planes of one stack.
    """
    from napari_cohret.plugin.pacing import opened

    paths = [Path(path)] if isinstance(path, str | Path) else [Path(each) for each in path]
    return opened(lambda: _layers(paths))


def _layers(paths: list[Path]) -> "list[LayerData]":
    from napari_cohret import io
    from napari_cohret.core.errors import InputError
    from napari_cohret.core.layers import measurement_layer
    from napari_cohret.plugin.patterns import is_pattern, pattern_layers

    if len(paths) == 1 and io.holds_result(paths[0]):
        if layers := io.load(paths[0]).layers():
            return layers
        raise InputError(f"{paths[0].name} holds a result with no image. Open it in Python with napari_cohret.load.")
    return [
        layer
        for found in _measurements(paths)
        for layer in (pattern_layers(found) if is_pattern(found) else [measurement_layer(found)])
    ]


def _measurements(paths: list[Path]) -> "list[Measurement]":
    """The one measurement in the files, or else each image among their variables, the largest last."""
    from napari_cohret import io
    from napari_cohret.core.errors import InputError

    source = paths if len(paths) > 1 else paths[0]
    try:
        return [io.read(source)]
    except InputError as error:
        listed = str(error).partition("pick one with --variable: ")[2]
        arrays = {name: list(map(int, shape.split(" x "))) for name, shape in _LISTED.findall(listed)}
        if not arrays:
            raise
    names = [name for name, shape in arrays.items() if sum(size > 1 for size in shape) > 1] or list(arrays)
    if listed.endswith("...") and len(names) == len(arrays):
        warnings.warn(f"Only the first {len(names)} images of {paths[0].name} are opened.", stacklevel=2)
    found = {name: io.read(source, variable=name) for name in sorted(names, key=lambda name: math.prod(arrays[name]))}
    return [replace(each, name=f"{each.name}: {name}") for name, each in found.items()]
