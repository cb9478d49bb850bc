import threading

import numpy as np
import pytest

from napari_cohret.core.errors import Cancelled
from napari_cohret.core.progress import Update
from napari_cohret.plugin.job import Job


def test_the_window_takes_events_between_the_layers_of_a_sample(viewer):
    from qtpy.QtCore import QTimer

    counts, timer = set(), QTimer()
    timer.timeout.connect(lambda: counts.add(len(viewer.layers)))
    timer.start(1)
    added = viewer.open_sample("napari-cohret", "beamstop")
    timer.stop()
    assert (counts, added) == ({0, 1}, list(viewer.layers))


def test_a_stack_opens_on_its_middle_plane_and_leaves_no_slider_in_another_viewer(qtbot, viewer, model):
    model.open_sample("napari-cohret", "three-planes")
    qtbot.waitUntil(lambda: viewer.dims.ndim == 2)
    (layer,) = viewer.open_sample("napari-cohret", "three-planes")
    qtbot.wait(20)
    assert (viewer.dims.nsteps, viewer.dims.current_step[0]) == (layer.data.shape, 1)


def test_a_form_that_is_still_to_come_is_built_when_it_is_asked_for(qtbot, viewer):
    dock = viewer.window.add_plugin_dock_widget("napari-cohret", "Reconstruct")[1]
    qtbot.waitUntil(dock.presets.native.isVisible)
    viewer.open_sample("napari-cohret", "in-line")
    dock.chooser.methods.value = "off-axis"
    assert set(dock.form.controls) == set(dock.entry.load().settings.model_fields)
    assert dock.form.controls["wavelength"].widget.value


def test_the_bars_come_on_and_the_lettering_leaves_nothing_even_when_cut_short(viewer):
    from napari_cohret.plugin.lettering import showing

    bar, before = viewer.add_image(np.eye(8)).colorbar, set(viewer.canvas.overlays)
    steps = showing(viewer, bar)
    next(steps)
    assert set(viewer.canvas.overlays) > before
    steps.close()
    assert (set(viewer.canvas.overlays), bar.visible) == (before, False)
    list(showing(viewer, bar))
    assert bar.visible


@pytest.mark.parametrize("ending", ["release", "cancel"])
def test_a_held_job_waits_at_its_next_report(ending):
    held = threading.Event()

    def work(job):
        job.hold()
        held.set()
        return job.report(Update(0.5, "Going on"))

    job = Job(work)
    assert held.wait(30)
    with pytest.raises(TimeoutError):
        job.wait(0.05)
    assert job.fraction == 0
    getattr(job, ending)()
    if ending == "cancel":
        with pytest.raises(Cancelled):
            job.wait(30)
    else:
        assert (job.wait(30), job.fraction) == (False, 0.5)
