import numpy as np
import pytest

import napari_rltv as rltv
from napari_rltv.cli import gui
from napari_rltv.cli.main import main
from napari_rltv.io.write import write
from napari_rltv.simulate import sample


@pytest.fixture
def small_cell(monkeypatch):
    cell = sample.cell_sample((6, 32, 32))
    monkeypatch.setattr(sample, "cell_sample", lambda: cell)
    return cell


@pytest.fixture
def no_display(monkeypatch):
    monkeypatch.setattr(gui.sys, "platform", "linux")
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)


def test_the_demo_without_a_display_writes_a_better_image(
    small_cell, no_display, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    earlier = tmp_path / "demo-output" / "cell_deconvolved.ome.tif"
    earlier.parent.mkdir()
    earlier.write_text("from last time")
    assert main(["demo"]) == 0
    result = earlier.with_name("cell2_deconvolved.ome.tif")
    assert str(result) in capsys.readouterr().out and earlier.read_text() == "from last time"
    before, after = small_cell.image - 100.0, np.asarray(rltv.read(result).data[0, 0])
    assert np.linalg.norm(after - small_cell.truth) < np.linalg.norm(before - small_cell.truth)


def test_what_keeps_the_window_from_opening_is_named(no_display, monkeypatch, capsys, tmp_path):
    assert main(["gui", str(tmp_path / "absent.tif")]) == 2
    assert "absent.tif" in capsys.readouterr().err
    assert main(["gui"]) == 2
    assert "no display" in capsys.readouterr().err
    monkeypatch.setattr(gui, "_has_display", lambda: True)
    monkeypatch.setattr(gui, "find_spec", lambda name: None)
    assert main(["demo"]) == 2
    assert 'pip install "napari[pyqt6]"' in capsys.readouterr().err


def test_gui_opens_files_calibrated_with_the_widgets_docked(
    small_cell, make_napari_viewer, monkeypatch, tmp_path
):
    import napari
    from npe2 import PluginManager

    PluginManager.instance().discover()
    viewer, image = make_napari_viewer(), small_cell.image[None, None]
    monkeypatch.setattr(napari, "Viewer", lambda: viewer)
    monkeypatch.setattr(napari, "run", lambda: None)
    write(tmp_path / "a.tif", image, voxel_size=(0.3, 0.1, 0.1), optics=[small_cell.optics])
    assert main(["gui", str(tmp_path / "a.tif")]) == 0
    assert tuple(viewer.layers[0].scale) == pytest.approx((0.3, 0.1, 0.1))
    docked = viewer.window.dock_widgets
    assert docked["Deconvolve (napari-rltv)"].buttons.run.isEnabled()
    assert "PSF (napari-rltv)" in docked
    for widget in docked.values():
        widget.close()
