import numpy as np
import pytest

import napari_rltv as rltv
from napari_rltv.optics import Optics
from napari_rltv.psf.describe import describe_psf
from napari_rltv.psf.sampling import check_sampling, nyquist_voxel_size

OIL = {"na": 1.4, "wavelength": 520, "refractive_index": 1.515}


def test_nyquist_is_where_the_transfer_function_ends():
    limits = np.array(nyquist_voxel_size(Optics(**OIL)))
    data = rltv.psf_from_model("gibson-lanni", **OIL, voxel_size=limits / 2, shape=(101,) * 3).data
    for axis, line in enumerate((data[:, 50, 50], data[50].sum(axis=1))):
        spectrum = np.abs(np.fft.rfft(line * np.hanning(101)))
        last = np.flatnonzero(spectrum > 0.003 * spectrum[0])[-1]
        assert last / 101 == pytest.approx(0.25, abs=0.025), axis


def test_the_check_speaks_of_each_direction_and_never_raises():
    optics = Optics(**OIL, modality="widefield")
    across, along = check_sampling(optics, (1.0, 0.065, 0.065))
    assert "within" in across and "93 nm" in across and "undersampled" in along
    assert "unknown" in check_sampling(optics, (None, 0.065, 0.065))[1]
    assert "NA" in check_sampling(Optics(), (0.2, 0.1, 0.1))[0]


@pytest.mark.parametrize(("scale", "words"), [(0.5, "sharper than"), (3, "wider than")])
def test_a_psf_with_the_wrong_voxel_size_is_doubted(scale, words):
    voxel_size = np.array((0.2, 0.065, 0.065))
    data = rltv.psf_from_model("gibson-lanni", **OIL, voxel_size=voxel_size).data
    assert words not in " ".join(describe_psf(rltv.Psf(data, voxel_size), OIL))
    assert words in " ".join(describe_psf(rltv.Psf(data, voxel_size * scale), OIL))
