import numpy as np
import pytest
from scipy import ndimage, signal
from skimage.restoration import richardson_lucy

import napari_rltv as rltv
from napari_rltv.psf.denoise import low_rank


def model(shape, voxel_size=(0.1, 0.067, 0.067), **optics):
    psf = rltv.psf_from_model(
        na=1.4, wavelength=525, refractive_index=1.515, voxel_size=voxel_size, shape=shape, **optics
    )
    return psf.data / psf.data.max()


def rmse(a, b):
    return np.sqrt(np.mean((a - b) ** 2))


@pytest.mark.parametrize(
    ("peak", "background", "gain"), [(2000, 60, 8), (500, 60, 8), (2000, 0, 2)]
)
def test_poisson_noise_is_cut(peak, background, gain):
    truth = model((43, 128, 128)) * peak + background
    noisy = np.random.default_rng(0).poisson(truth)
    error = rmse(rltv.denoise_psf(noisy), truth)
    assert gain * error < rmse(noisy, truth)
    assert 2 * error < rmse(ndimage.gaussian_filter(noisy.astype(float), 1), truth)


def test_a_denoised_psf_deconvolves_better():
    rng = np.random.default_rng(1)
    psf = model((15, 31, 31), (0.2, 0.067, 0.067))
    noisy = rng.poisson(psf * 300 + 60) - 60.0
    truth = ndimage.gaussian_filter(np.pad(rng.random((12, 24, 24)) > 0.995, 12) * 1e4, 0.8)
    image = np.maximum(signal.fftconvolve(truth, psf / psf.sum(), mode="same"), 0)

    def error(kernel):
        kernel = np.maximum(kernel, 0)
        return rmse(richardson_lucy(image, kernel / kernel.sum(), 30, clip=False), truth)

    assert error(rltv.denoise_psf(noisy)) < 0.9 * error(noisy)


def test_full_ranks_and_orders_give_the_input_back():
    data = np.random.default_rng(2).normal(size=(4, 6, 5))
    np.testing.assert_allclose(rltv.denoise_psf(data, ranks=99, orders=99), data, atol=1e-5)


def test_chosen_ranks_and_orders_are_those_of_the_result():
    noisy = np.random.default_rng(3).normal(model((15, 31, 31)) * 300, 3)
    result = low_rank(noisy, ranks=(2, 3), orders=(9, 10, 11))
    assert (result.ranks, result.orders) == ((2, 3), (9, 10, 11))
    # One more than the rank, for the background that is added back.
    assert np.linalg.matrix_rank(result.data.swapaxes(0, 1).reshape(31, -1), rtol=1e-5) <= 3


@pytest.mark.parametrize(
    "clean",
    [
        model((21, 41, 41)),
        model((31, 31), (0.067, 0.067)),
        np.full((3, 4, 5), 7.0),
        np.ones((1, 1)),
    ],
)
def test_a_psf_without_noise_is_left_alone(clean):
    np.testing.assert_allclose(rltv.denoise_psf(clean), clean, atol=0.01)


@pytest.mark.parametrize(
    "arguments",
    [{"ranks": 0}, {"ranks": (1, 2, 3)}, {"method": "median"}, {"method": "gaussian", "sigma": -1}],
)
def test_bad_settings_are_refused(arguments):
    with pytest.raises(rltv.InputError):
        rltv.denoise_psf(np.ones((3, 5, 5)), **arguments)
