import numpy as np
import pytest
import tifffile

import napari_rltv as rltv
from napari_rltv.io.write import write

OIL = {"na": 1.4, "wavelength": 520, "refractive_index": 1.515, "modality": "confocal"}


@pytest.mark.parametrize("name", ["psf.ome.tif", "psf.tif", "psf.ome.zarr"])
@pytest.mark.parametrize("voxel_size", [(0.2, 0.065, 0.07), (0.1 / 3, 0.065)])
def test_a_saved_psf_comes_back_whole(tmp_path, name, voxel_size):
    psf = rltv.psf_from_model(**OIL, voxel_size=voxel_size)
    loaded = rltv.load_psf(rltv.save_psf(psf, tmp_path / name))
    np.testing.assert_array_equal(loaded.data, psf.data)
    assert loaded.voxel_size == pytest.approx(voxel_size)
    assert loaded.origin == psf.origin
    with pytest.raises(rltv.InputError, match="exists"):
        rltv.save_psf(psf, tmp_path / name)


def test_a_voxel_size_is_never_assumed_silently(tmp_path):
    path = tmp_path / "bare.tif"
    tifffile.imwrite(path, rltv.psf_from_model(**OIL, voxel_size=(0.2, 0.1, 0.1)).data)
    with pytest.raises(rltv.InputError, match="voxel size along z, y, x"):
        rltv.load_psf(path)
    assert rltv.load_psf(path, (0.3, 0.1, 0.1)).voxel_size == (0.3, 0.1, 0.1)
    assert "assumed" in rltv.load_psf(path, image_voxel_size=(0.3, 0.1, 0.1)).notes[0]


def test_only_an_explicit_voxel_size_overrides_the_file(tmp_path):
    path = rltv.save_psf(rltv.psf_from_model(**OIL, voxel_size=(0.2, 0.1, 0.1)), tmp_path / "a.tif")
    assert rltv.load_psf(path, image_voxel_size=(0.5, 0.2, 0.2)).voxel_size == (0.2, 0.1, 0.1)
    rescaled = rltv.load_psf(path, (0.5, 0.2, 0.2))
    assert (rescaled.voxel_size, rescaled.origin["kind"]) == ((0.5, 0.2, 0.2), "image")


def test_a_newer_format_and_several_channels_are_refused(tmp_path):
    sizes = {"voxel_size": (0.2, 0.1, 0.1)}
    write(tmp_path / "new.tif", np.ones((1, 1, 3, 5, 5)), provenance={"psf_format": 2}, **sizes)
    with pytest.raises(rltv.InputError, match="newer"):
        rltv.load_psf(tmp_path / "new.tif")
    write(tmp_path / "two.tif", np.ones((1, 2, 3, 5, 5)), **sizes)
    with pytest.raises(rltv.InputError, match="2 channel"):
        rltv.load_psf(tmp_path / "two.tif")
    assert rltv.load_psf(tmp_path / "two.tif", channel=1).data.shape == (3, 5, 5)
