import equations
import numpy as np
import pytest
from skimage import metrics
from specimens import FINE_VOXEL, gaussian_psf, recorded

import napari_rltv as rltv
from napari_rltv.simulate.phantoms import PHANTOMS


def draw(kind, seed=0, shape=(16, 48, 48)):
    return rltv.phantom(kind, shape, voxel_size=FINE_VOXEL, seed=seed)


@pytest.mark.parametrize("kind", PHANTOMS)
def test_phantoms_are_seeded_and_run_from_0_to_1(kind):
    specimen = draw(kind)
    assert (specimen.min() >= 0, specimen.max(), specimen.std() > 0.01) == (True, 1, True)
    np.testing.assert_array_equal(specimen, draw(kind))
    assert np.array_equal(specimen, draw(kind, seed=1)) == (kind in ("balls", "bars"))
    assert np.isfinite(draw(kind, shape=(1, 5, 5))).all()


def test_the_four_balls_have_their_volume():
    specimen = rltv.phantom("balls", (50, 60, 60), voxel_size=(0.04, 0.04, 0.04))
    volume = 4 / 3 * np.pi * (0.3**3 + 3 * 0.2**3)
    assert specimen.sum() * 0.04**3 == pytest.approx(volume, rel=0.02)


@pytest.mark.parametrize("psf_shape", [(5, 7, 7), (4, 6, 7)])
@pytest.mark.parametrize(("boundary", "mode"), [("periodic", "wrap"), ("extend", "reflect")])
def test_the_image_is_the_blurred_truth_with_the_cameras_noise(psf_shape, boundary, mode):
    psf = gaussian_psf((1, 1.5, 1.5), psf_shape)
    camera = {"gain": 2, "offset": 100, "read_noise": 5}
    made = rltv.simulate_image(draw("blocky"), psf, snr=20, boundary=boundary, **camera)
    light = equations.blur(made.truth, psf, mode)
    assert equations.snr(light / 2) == pytest.approx(20, rel=1e-4)
    standardised = (made.image - 100 - light) / np.sqrt(2 * light + 25)
    assert (standardised.mean(), standardised.std()) == pytest.approx((0, 1), abs=0.02)


def test_cropping_keeps_truth_and_image_aligned():
    psf = gaussian_psf((1, 1, 1), (4, 6, 5))
    made = rltv.simulate_image(draw("blocky"), psf, snr=1e4, boundary="crop")
    inner = (slice(3, -3),) * 3
    assert equations.mse(made.image[inner], equations.blur(made.truth, psf)[inner]) < 1e-6


def test_scores():
    image, truth, _ = recorded()
    scores = rltv.score(image, truth)
    assert scores.mse == pytest.approx(equations.mse(image, truth))
    assert scores.snr == pytest.approx(-10 * np.log10(scores.mse))
    expected = metrics.peak_signal_noise_ratio(truth, image, data_range=truth.max())
    assert scores.psnr == pytest.approx(expected, rel=1e-5)
    assert scores.ssim < rltv.score(truth, truth).ssim == pytest.approx(1)


def test_a_truth_from_a_stack_follows_equation_11():
    image, _, psf = recorded(snr=10)
    settings = {"method": "rl", "iterations": 20, "background": 0, "start": "image"}
    cycled = rltv.deconvolve(equations.blur(image, psf, "reflect"), psf, **settings).image
    expected = rltv.deconvolve(cycled, psf, **settings).image
    assert (
        equations.mse(rltv.truth_from_stack(image, psf, cycles=1, iterations=20), expected) < 1e-8
    )


def test_a_sweep_reports_each_lambdas_lowest_mse():
    image, truth, psf = recorded()
    common = {"voxel_size": FINE_VOXEL, "iterations": 30}
    calm, unstable = rltv.lambda_sweep(image, psf, truth, [0.3, 1000], **common)
    history = rltv.deconvolve(image, psf, lam=0.3, reference=truth, **common).history
    assert (calm.mse, calm.iteration) == min((r.mse, r.iteration) for r in history)
    assert (unstable.mse, unstable.iteration) == (np.inf, 0)
