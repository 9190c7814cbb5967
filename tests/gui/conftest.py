import threading

import pytest
import specimens
from napari.utils import progress
from npe2 import PluginManager
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFileDialog

from napari_rltv.gui.layers import calibrated_placement
from napari_rltv.gui.worker import RUNNING, STOPPING
from napari_rltv.settings import Settings

_PATIENCE_MS = 120_000


class Desk:
    """A real viewer with the Deconvolve widget, and the moves of a user."""

    def __init__(self, viewer, qtbot, monkeypatch):
        self.viewer, self._qtbot, self._monkeypatch = viewer, qtbot, monkeypatch
        # As from the menu, where the widget gets a proxy of the viewer.
        _, self.widget = viewer.window.add_plugin_dock_widget("napari-rltv", "Deconvolve")
        self.inputs, self.controller = self.widget.inputs, self.widget.controller
        self.buttons, self.inspect = self.widget.buttons, self.widget.inspect

    @property
    def said(self):
        return self.widget.messages.text()

    @property
    def result(self):
        (layer,) = self.controller.results.layers.values()
        return layer

    @property
    def enabled(self):
        names = ("run", "pause", "step", "stop", "go_on")
        return {name for name in names if getattr(self.buttons, name).isEnabled()}

    def add_specimen(self, image=None, axes="ZYX", **options):
        """A small stack, and a plain image layer as its PSF."""
        recorded, _, psf = specimens.recorded()
        placed = calibrated_placement(specimens.FINE_VOXEL, axes) | options
        layer = self.viewer.add_image(recorded if image is None else image, name="cell", **placed)
        kernel = self.viewer.add_image(
            psf, name="psf", visible=False, **calibrated_placement(specimens.FINE_VOXEL)
        )
        for channel in self.inputs.image.channels:
            self.inputs.psf.page_of(channel).source.choose(kernel)
        return layer

    def set(self, **settings):
        self.inputs.settings.set_settings(Settings(**settings))

    def click(self, button, wait=True):
        button = getattr(button, "native", button)
        assert button.isEnabled(), self.said
        self._qtbot.mouseClick(button, Qt.MouseButton.LeftButton)
        if wait:
            self.settle()

    def run(self, **settings):
        if settings:
            self.set(**settings)
        self.click(self.buttons.run)

    def start_endless_run(self):
        self.set(lam=0.5, iterations=100_000)
        self.click(self.buttons.run, wait=False)
        self.until(lambda: len(self.controller.transcript.history) > 3)

    def through_dialog(self, button, path):
        for dialog in ("getSaveFileName", "getOpenFileName"):
            self._monkeypatch.setattr(QFileDialog, dialog, lambda *_: (str(path), ""))
        self.click(button)

    def until(self, condition):
        self._qtbot.waitUntil(lambda: bool(condition()), timeout=_PATIENCE_MS)

    def settle(self):
        worker, runner = self.controller.worker, self.widget.chores.runner
        self.until(lambda: worker.state not in (RUNNING, STOPPING) and not runner.busy)

    def assert_nothing_runs(self):
        assert not [thread.name for thread in threading.enumerate() if "rltv-w" in thread.name]
        assert not progress._all_instances


@pytest.fixture
def desk(make_napari_viewer, qtbot, monkeypatch, tmp_path):
    monkeypatch.setenv("RLTV_CONFIG_DIR", str(tmp_path / "config"))
    PluginManager.instance().discover()
    desk = Desk(make_napari_viewer(), qtbot, monkeypatch)
    yield desk
    desk.widget.close()
    desk.assert_nothing_runs()
