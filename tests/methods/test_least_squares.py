"""The linear and additive methods against dense matrices on a tiny volume."""

import equations
import numpy as np
import pytest
import pywt
from scipy import ndimage, optimize
from specimens import recorded

import napari_rltv as rltv

SHAPE = (4, 6, 8)
RAW = {"boundary": "periodic", "background": 0, "nonnegative": False}
rng = np.random.default_rng(0)
PSF = rng.random((3, 3, 3))
PSF[1, 1, 1] = 20
PSF /= PSF.sum()
IMAGE = rng.uniform(1, 100, SHAPE)
H = equations.dense(lambda x: equations.blur(x, PSF), SHAPE)
L = equations.dense(lambda x: ndimage.laplace(x, mode="wrap"), SHAPE)
Y = IMAGE.ravel()


def solved(method, **settings):
    return rltv.deconvolve(IMAGE, PSF, method=method, **{**RAW, **settings}).image.ravel()


@pytest.mark.parametrize(
    ("method", "penalty", "extra"),
    [
        ("inverse", 0 * L, {}),
        ("tikhonov", np.eye(len(Y)), {}),
        ("wiener", np.eye(len(Y)), {}),
        ("rif", L.T @ L, {}),
        ("tikhonov-miller", L.T @ L, {"iterations": 300}),
        ("landweber", 0 * L, {"iterations": 300}),
        ("van-cittert", 0 * L, {"iterations": 60}),
    ],
)
def test_it_solves_its_normal_equations(method, penalty, extra):
    expected = np.linalg.solve(H.T @ H + 0.01 * penalty, H.T @ Y)
    np.testing.assert_allclose(solved(method, lam=0.01, **extra), expected, atol=2e-3)


@pytest.mark.parametrize(("method", "back"), [("landweber", H.T), ("van-cittert", np.eye(len(Y)))])
def test_one_step(method, back):
    found = solved(method, iterations=1, start="image")
    np.testing.assert_allclose(found, Y + back @ (Y - H @ Y), atol=1e-3)


def test_the_constraint_gives_non_negative_least_squares():
    assert solved("landweber", iterations=300).min() < 0
    found = solved("landweber", iterations=300, nonnegative=True)
    np.testing.assert_allclose(found, optimize.nnls(H, Y)[0], atol=5e-3)


def test_fista_meets_the_optimality_conditions_of_its_cost():
    image, psf, lam = rng.uniform(1, 100, (32, 32)), PSF[1] / PSF[1].sum(), 5.0
    found = rltv.deconvolve(
        image, psf, method="fista", lam=lam, wavelet="haar", iterations=150, **RAW
    ).image
    descent = equations.blur_adjoint(image - equations.blur(found, psf), psf)
    (coefficients, slices), (pull, _) = (
        pywt.coeffs_to_array(pywt.wavedecn(x, "haar", "periodization", 3)) for x in (found, descent)
    )
    detail = np.ones(image.shape, bool)
    detail[slices[0]] = False
    active = detail & (abs(coefficients) > 1e-2)
    assert 0 < active.sum() < detail.sum()
    np.testing.assert_allclose(pull[active], lam * np.sign(coefficients[active]), atol=0.02)
    assert abs(pull[detail]).max() < lam + 0.02
    assert abs(pull[~detail]).max() < 0.02


def test_van_cittert_stops_when_it_diverges_and_says_why():
    image, _, _ = recorded()
    result = rltv.deconvolve(image, np.ones((1, 5, 5)), method="van-cittert", iterations=200, **RAW)
    assert len(result.history) < 50
    assert "diverge" in result.stop_reason
    assert result.stop_reason in result.warnings
    assert result.image.max() < 3 * image.max()


@pytest.mark.parametrize(("method", "shift"), [("nearest-neighbor", 1), ("no-neighbor", 0)])
def test_neighbour_methods_follow_equation_7(method, shift):
    haze = sum(
        equations.blur(np.roll(IMAGE, side * shift, 0), PSF[None, 1 + side] / PSF[1 + side].sum())
        for side in (-1, 1)
    )
    result = rltv.deconvolve(IMAGE, PSF, method=method, lam=0.3, **RAW)
    np.testing.assert_allclose(result.image, IMAGE - 0.3 * haze, atol=1e-3)
    assert any("not quantitative" in note for note in result.notes)
