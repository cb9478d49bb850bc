"""How long the napari window stands still, for each sample: python benchmarks/window.py [SAMPLE ...]

It needs a screen; without one, put `xvfb-run -a -s "-screen 0 1366x768x24"` in front. A pause is the time by the clock
between two ticks of a 5 ms timer. The samples share one window, in the menu's order, so the first pays for what is done
once. The baseline is a new process in which napari, with no dock, is handed the same layers ready-made, one at a time.
"""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import napari
import numpy as np
from harness import report
from qtpy import API_NAME
from qtpy.QtCore import QEventLoop, QTimer

PAUSE, CANCEL = 0.2, 1.0  # seconds
PLUGIN = "napari-cohret"


def watch(action: Callable[[], Any], over: Callable[[], Any] = lambda: True, linger: float = 0.3) -> float:
    """The worst pause from `action` until `linger` seconds after all is `over`."""
    loop, timer, ticks = QEventLoop(), QTimer(), [time.perf_counter()]
    end, begun = np.inf, False

    def tick() -> None:
        nonlocal end
        ticks.append(time.perf_counter())
        if ticks[-1] > end:
            loop.quit()
        elif end == np.inf and begun and over():
            end = ticks[-1] + linger

    timer.timeout.connect(tick)
    timer.start(5)
    action()
    begun = True
    loop.exec()
    timer.stop()
    return float(np.diff(ticks).max())


def window() -> Any:
    viewer = napari.Viewer()
    viewer.window.resize(1366, 768)
    watch(lambda: None, linger=2)
    return viewer


def alone(keys: list[str], folder: Path) -> None:
    """Print the pauses of napari itself, as it adds each sample's layers and those of its saved result."""
    import xarray  # noqa: F401  napari would import it at its first image

    from napari_cohret.plugin.reader import read_layers
    from napari_cohret.plugin.samples import sample_layers

    made = {key: (sample_layers(key), read_layers(str(folder / f"{key}.ome.tif"))) for key in keys}
    viewer, pauses = window(), {}
    for key, groups in made.items():
        for step, layers in zip(("Opening a sample", "Opening a saved result"), groups, strict=True):
            watch(viewer.layers.clear)
            adders = [partial(getattr(viewer, f"add_{kind}"), data, **options) for data, options, kind in layers]
            pauses.setdefault(step, {})[key] = max(map(watch, adders))
    print(json.dumps(pauses))
    viewer.close()


def measure(viewer: Any, dock: Any, key: str, saved: Path) -> tuple[dict[str, float], float]:
    """The pause of each step, and the time from Cancel, half-way through a second run, to the end of the work."""

    def idle() -> bool:
        return dock.runner.job is None

    watch(viewer.layers.clear)
    pauses = {"Opening a sample": watch(lambda: viewer.open_sample(PLUGIN, key))}
    start = time.perf_counter()
    pauses["From the button to the finished layers"] = watch(dock.runner.run_button.click, idle)
    duration = time.perf_counter() - start
    pauses["Saving"] = watch(lambda: dock.save(saved), idle)
    if dock.runner.error.text():
        raise SystemExit(f"{key}: {dock.runner.error.text()}")
    halfway = time.perf_counter() + min(duration / 2, 1.5)
    watch(dock.runner.run_button.click, lambda: idle() or time.perf_counter() > halfway, 0)
    job, start, ended = dock.runner.job, time.perf_counter(), []

    def over() -> bool:
        if job is None or job.done:
            ended.append(time.perf_counter())
        return bool(ended)

    pauses["Cancel"] = watch(dock.runner.cancel_button.click, over, 1)
    watch(viewer.layers.clear)
    pauses["Opening a saved result"] = watch(lambda: viewer.open(saved, plugin=PLUGIN))
    return pauses, ended[0] - start


def spread(pauses: dict[str, float]) -> str:
    worst = max(pauses, key=pauses.__getitem__)
    return f"median {np.median(list(pauses.values())):.2f} s, worst {pauses[worst]:.2f} s ({worst})"


def main(keys: list[str], folder: Path) -> None:
    viewer, docks = window(), []
    report("Qt binding", API_NAME)

    def warm() -> bool:
        from napari_cohret.plugin.warm_up import warm_up

        return not warm_up().is_alive()

    pause = watch(lambda: docks.append(viewer.window.add_plugin_dock_widget(PLUGIN, "Reconstruct")[1]), warm)
    report("Opening the dock", f"{pause:.2f} s", f"{PAUSE} s", pause <= PAUSE)
    from napari_cohret.simulate.samples import SAMPLES

    dock, keys = docks[0], keys or list(SAMPLES)
    choose = partial(setattr, dock.chooser.methods, "value")
    steps = {"Choosing a method": {name: watch(partial(choose, name)) for name in dock.chooser.methods.choices}}
    delays = {}
    for key in keys:
        pauses, delays[key] = measure(viewer, dock, key, folder / f"{key}.ome.tif")
        report(key, ", ".join(f"{pause:.2f}" for pause in pauses.values()) + " s")
        for step, pause in pauses.items():
            steps.setdefault(step, {})[key] = pause
    viewer.close()
    printed = subprocess.run([sys.executable, __file__, "--alone", folder, *keys], check=True, capture_output=True)
    baseline = json.loads(printed.stdout.splitlines()[-1])
    for step, pauses in steps.items():
        report(step, spread(pauses), f"{PAUSE} s", max(pauses.values()) <= PAUSE)
        if step in baseline:
            ratio = np.median([pause / baseline[step][key] for key, pause in pauses.items()])
            report("  napari alone", f"{spread(baseline[step])}; median ratio of ours to it {ratio:.2f}")
    report("From Cancel until the work has ended", spread(delays), f"{CANCEL} s", max(delays.values()) <= CANCEL)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--alone"]:
        alone(sys.argv[3:], Path(sys.argv[2]))
    else:
        with tempfile.TemporaryDirectory() as name:
            main(sys.argv[1:], Path(name))
