"""Make the pictures in docs/images from the sample data.

xvfb-run -s "-screen 0 1366x768x24" python scripts/screenshots.py
"""

import os
import tempfile
from pathlib import Path

from PIL import Image
from qtpy.QtCore import QEventLoop, QTimer
from qtpy.QtWidgets import QApplication

FOLDER = Path(__file__).resolve().parents[1] / "docs" / "images"


def wait(until=lambda: True):
    while True:
        loop = QEventLoop()
        QTimer.singleShot(500, loop.quit)
        loop.exec()
        if until():
            return


def save(name, window, part=None):
    """The window, or a part of it, in 256 colours to keep the repository small."""
    wait()
    picture = QApplication.primaryScreen().grabWindow(window.winId())
    if part is not None:
        picture = picture.copy(part.rect().translated(part.mapTo(window, part.rect().topLeft())))
    path = FOLDER / f"{name}.png"
    picture.save(str(path))
    with Image.open(path) as full:
        small = full.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, dither=0)
    small.save(path, optimize=True)


def main():
    import napari

    FOLDER.mkdir(exist_ok=True)
    viewer = napari.Viewer()
    _, widget = viewer.window.add_plugin_dock_widget("napari-rltv", "Deconvolve")
    window = widget.window()
    window.setGeometry(0, 0, 1366, 700)
    viewer.open_sample("napari-rltv", "cell")
    wait(lambda: widget.inputs.memory)
    save("form", window, widget)

    widget.buttons.run.click()
    wait(lambda: not widget.controller.worker.busy)
    widget.inspect.side_by_side.value = True
    save("main", window)

    widget.tabs.setCurrentIndex(widget.tabs.count() - 1)
    widget.timeline.slider.setValue(20)
    widget.inspect.profile.value = True
    save("inspect", window)
    viewer.close()


if __name__ == "__main__":
    # Neither the user's theme nor remembered optics should show, or be changed.
    with tempfile.TemporaryDirectory() as folder:
        os.environ["RLTV_CONFIG_DIR"] = folder
        os.environ["NAPARI_CONFIG"] = str(Path(folder) / "napari.yaml")
        main()
