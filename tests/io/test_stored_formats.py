"""Files that a release wrote must open whole in every later one. Never regenerate them."""

from pathlib import Path

import equations
import pytest

import napari_rltv as rltv
from napari_rltv.cli.main import main

STORED = Path(__file__).parent / "format_1"


@pytest.mark.parametrize("name", ["result.ome.tif", "settings.json"])
def test_stored_settings_give_the_stored_result(name, tmp_path):
    output = tmp_path / "again.ome.tif"
    command = ["run", STORED / "cell.tif", "--settings", STORED / name, "-o", output]
    assert main(list(map(str, command))) == 0
    again, stored = rltv.read(output), rltv.read(STORED / "result.ome.tif")
    assert stored.voxel_size == again.voxel_size == (0.6, 0.2, 0.2)
    assert equations.mse(again.data.compute(), stored.data.compute()) < 1e-6


def test_a_stored_psf_keeps_its_calibration_and_origin():
    psf = rltv.load_psf(STORED / "psf.ome.tif")
    assert (psf.data.shape, psf.voxel_size) == ((3, 5, 5), (0.6, 0.2, 0.2))
    assert (psf.origin["kind"], psf.origin["na"]) == ("model", 0.9)
