import equations
import numpy as np
import pytest
from scipy import ndimage
from skimage import data
from specimens import gaussian_psf, recorded

import napari_rltv as rltv
from napari_rltv.methods.grbf import fit_gaussian, mean_frequency_spectrum

TEXTURE = data.camera()[100:260, 180:340].astype(float)
PSF = gaussian_psf((1.2, 1.2), (15, 15))


def test_it_solves_the_dense_ridge_problem_in_3d():
    shape, sigmas, lam = (6, 8, 7), (0.7, 0.9, 0.9), 1e-2
    image = np.random.default_rng(0).uniform(1, 100, shape)
    psf = gaussian_psf(sigmas, (9, 11, 11))
    basis = equations.dense(
        lambda x: ndimage.gaussian_filter(x, 0.8, mode="wrap", truncate=6), shape
    )
    blurred = equations.dense(lambda x: equations.blur(x, psf), shape) @ basis
    centred = image.ravel() - image.mean()
    weights = np.linalg.solve(blurred.T @ blurred + lam * np.eye(image.size), blurred.T @ centred)
    found = rltv.deconvolve(
        image, psf, method="grbf", lam=lam, boundary="periodic", background=0, nonnegative=False
    )
    np.testing.assert_allclose(found.image.ravel(), image.mean() + basis @ weights, atol=0.1)


@pytest.mark.parametrize(("boundary", "mode"), [("extend", "reflect"), ("periodic", "wrap")])
def test_without_noise_it_is_ten_times_closer_than_richardson_lucy(boundary, mode):
    image = equations.blur(TEXTURE, PSF, mode)
    grbf, rl = (
        equations.mse(rltv.deconvolve(image, PSF, boundary=boundary, **settings).image, TEXTURE)
        for settings in ({"method": "grbf"}, {"method": "rl", "iterations": 50})
    )
    assert grbf < rl / 10


def test_the_ridge_copes_with_rounding_to_8_bits():
    image = np.rint(equations.blur(TEXTURE, PSF, "reflect")).astype(np.uint8)
    found = rltv.deconvolve(image, PSF, method="grbf", background=0).image
    assert equations.mse(found, TEXTURE) < equations.mse(image, TEXTURE) / 2


@pytest.mark.parametrize("spacing", [1, 1.5])
def test_a_finer_grid_samples_the_same_continuous_image(spacing):
    def wave(y, x):
        return 10 + np.sin(2 * np.pi * y / 12) + np.cos(2 * np.pi * x / 16)

    image = equations.blur(wave(*np.ogrid[:48, :48]), PSF)
    settings = {"control_spacing": spacing, "upsample": 3, "boundary": "periodic", "background": 0}
    found = rltv.deconvolve(image, PSF, method="grbf", **settings).image
    fine = (np.arange(144) - 1) / 3
    np.testing.assert_allclose(found, wave(fine[:, None], fine), atol=0.01)


@pytest.mark.parametrize("sigma", [0.7, 0.9, 1.2])
def test_an_unknown_sigma_is_found(sigma):
    image = ndimage.gaussian_filter(TEXTURE, sigma, truncate=6)
    result = rltv.deconvolve(image, PSF, method="grbf", blur_sigma="estimate")
    found = float(result.notes[0].split("σ = ")[1].split()[0])
    assert found == pytest.approx(sigma, abs=0.11)


def test_it_says_how_well_a_gaussian_fits():
    image, _, gaussian = recorded()
    haloed = gaussian + 3 * gaussian_psf((4, 5, 5), gaussian.shape)
    good, poor = (rltv.deconvolve(image, psf, method="grbf").notes for psf in (gaussian, haloed))
    assert any("σ = 1.20 × 1.50 × 1.50" in note and "0.0%" in note for note in good)
    assert any("poor fit" in note for note in poor)


def test_a_flat_psf_gets_a_sigma_within_its_own_size():
    sigmas, _ = fit_gaussian(np.ones((1, 5, 9)))
    assert sigmas[1:] == pytest.approx((2.5, 4.5))


def test_mfs_of_an_impulse():
    impulse = np.zeros((1, 8, 8))
    impulse[0, 3, 2] = 5
    assert mean_frequency_spectrum(impulse) == pytest.approx(np.log(6))
