"""A new user's first walks, each from opening something to a result."""

import numpy as np
import pytest
import specimens
import tifffile
from qtpy.QtCore import QPoint, QRect

import napari_rltv as rltv
from napari_rltv.gui.forms.optics_form import FROM_FILE, NOT_IN_FILE
from napari_rltv.gui.layers import calibrated_placement, keys
from napari_rltv.gui.psf.widget import PsfWidget
from napari_rltv.gui.reader import read_layers
from napari_rltv.gui.sample_data import layers_of
from napari_rltv.gui.writer import write_layers
from napari_rltv.simulate.beads import bead_field
from napari_rltv.simulate.sample import cell_sample


def add(viewer, layer_data):
    return [viewer.add_image(data, **options) for data, options, _ in layer_data]


def error(image, truth):
    return np.square(image - truth).sum() / np.square(truth).sum()


def test_sample_data_then_run(desk):
    sample = cell_sample((8, 48, 48))
    window = desk.viewer.window._qt_window
    window.setGeometry(0, 0, 1366, 700)  # 768 less a title bar and a task bar
    window.show()
    add(desk.viewer, layers_of(sample, "Cell"))
    assert desk.inputs.image.voxel_mark.text() == FROM_FILE
    desk.run()

    history, widget = desk.controller.transcript.history, desk.widget
    assert error(desk.result.data, sample.truth) == pytest.approx(history[-1].mse, rel=1e-3)
    assert history[-1].mse < 0.7 * error(sample.image - 100.0, sample.truth)
    assert len(widget.search_plot.names) > 1 and "held-out" in desk.said
    used = desk.controller.transcript.plans[0].settings
    shown = desk.inputs.settings.controls["gain"].number.placeholderText()
    assert float(shown) == pytest.approx(used.gain, rel=1e-3)

    assert (window.width(), window.height()) == (1366, 700) and widget.width() <= 420
    for part in (widget.buttons.run, widget.messages, widget.plots):
        assert window.rect().contains(QRect(part.mapTo(window, QPoint()), part.size()))
    for tab in range(widget.tabs.count()):
        page = widget.tabs.widget(tab)
        assert page.widget().minimumSizeHint().width() <= widget.tabs.width() - 20


def test_a_plain_tiff_then_born_wolf_run_scrub_save_and_reopen(desk, tmp_path):
    image = np.rint(specimens.recorded()[0]).astype(np.uint16)
    tifffile.imwrite(tmp_path / "plain.tif", image)
    desk.viewer.open(tmp_path / "plain.tif", plugin="napari")
    form, optics = desk.inputs.image, desk.inputs.psf.page.optics
    assert not desk.enabled and "along z is unknown" in desk.said
    assert form.voxel_mark.text() == NOT_IN_FILE
    form.voxel_size.boxes[0].setValue(0.2)
    form.voxel_size.boxes[2].setValue(0.07)
    assert not desk.enabled and "the objective's NA" in desk.said
    optics.fields["modality"].setCurrentText("confocal")
    for name, value in (("na", 1.4), ("refractive_index", 1.515), ("wavelength", 520)):
        optics.fields[name].setValue(value)
    desk.run(lam="lsq")
    assert "after the λ_lsq maximum" in desk.said

    desk.widget.timeline.slider.setValue(3)
    desk.click(desk.widget.timeline.keep)
    write_layers(str(tmp_path / "out.ome.tif"), [desk.result.as_layer_data_tuple()])
    (reopened,) = add(desk.viewer, read_layers(str(tmp_path / "out.ome.tif")))
    assert tuple(reopened.scale) == pytest.approx((0.2, 0.07, 0.07))
    psf = rltv.psf_from_model(**optics.model_arguments(), voxel_size=(0.2, 0.07, 0.07))
    resolved = reopened.metadata[keys.PROVENANCE]["channels"][0]["resolved"]
    repeated = rltv.deconvolve(image, psf, **resolved)
    assert len(repeated.history) == 3
    np.testing.assert_allclose(reopened.data, repeated.image, rtol=1e-4, atol=1e-3)

    # The next file starts from these optics, and says so.
    desk.viewer.add_image(image, **calibrated_placement((0.2, 0.07, 0.07)))
    assert "run" in desk.enabled and "as last time" in desk.said


def test_beads_then_a_psf_then_deconvolve_with_it(desk):
    field, viewer = bead_field(), desk.viewer
    workbench = PsfWidget(viewer)
    viewer.window.add_dock_widget(workbench)
    viewer.add_image(field.image, name="Beads", **calibrated_placement(field.voxel_size))
    desk.click(workbench.make_button)
    desk.until(lambda: workbench.psf is not None and not workbench.runner.busy)

    truth = rltv.phantom("puncta", (16, 48, 48), voxel_size=field.voxel_size)
    made = rltv.simulate_image(truth, workbench.psf, snr=40)
    viewer.add_image(made.image, name="Spots", **calibrated_placement(field.voxel_size))
    assert "PSF from Beads" in desk.said
    desk.run(lam="snr", iterations=15, background=0)
    assert desk.result.name == "Spots deconvolved"
    wanted = rltv.deconvolve(made.image, workbench.psf, lam="snr", iterations=15, background=0)
    np.testing.assert_allclose(desk.result.data, wanted.image, rtol=1e-4, atol=1e-3)
    assert error(desk.result.data, made.truth) < error(made.image, made.truth)
    psf = desk.result.metadata[keys.PROVENANCE]["channels"][0]["psf"]
    assert psf["origin"]["kind"] == "beads"


def test_a_vendor_file_then_all_channels(desk, data_dir, tmp_path):
    pytest.importorskip("nd2")
    path = data_dir / "formats" / "nikon_confocal_t3_z10_c2.nd2"
    channels = add(desk.viewer, read_layers(str(path)))
    desk.inputs.image.all_channels.click()
    desk.inputs.image.all_times.click()
    desk.run(lam="snr", iterations=3)

    results = list(desk.controller.results.layers.values())
    for layer, result, emission in zip(channels, results, (525, 700), strict=True):
        assert result.data.shape == layer.data.shape and result.colormap == layer.colormap
        assert tuple(result.scale) == tuple(layer.scale) and not layer.visible
        (record,) = result.metadata[keys.PROVENANCE]["channels"]
        assert record["psf"]["origin"]["wavelength"] == emission
        assert all(volume.std() > 0 for volume in result.data)
    write_layers(str(tmp_path / "out.ome.tif"), [one.as_layer_data_tuple() for one in results])
    saved = rltv.read(tmp_path / "out.ome.tif")
    assert saved.data.shape == (3, 2, 10, 31, 38)
    assert saved.channel_names == rltv.read(path).channel_names
