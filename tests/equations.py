"""Laasmaa's equations in plain float64 NumPy. The kernels are held to these."""

import numpy as np
from scipy import ndimage

from napari_rltv.devices.richardson_lucy import curvature


def blur(x, psf, mode="wrap"):
    """Direct convolution, with the PSF's origin at n // 2."""
    padded = np.pad(np.asarray(psf, float), [(0, 1 - n % 2) for n in psf.shape])
    return ndimage.convolve(np.asarray(x, float), padded, mode=mode)


def blur_adjoint(y, psf, mode="wrap"):
    padded = np.pad(np.asarray(psf, float), [(0, 1 - n % 2) for n in psf.shape])
    return ndimage.correlate(np.asarray(y, float), padded, mode=mode)


def dense(operator, shape):
    """The matrix of a linear operator on arrays of this shape."""
    return np.array([operator(e.reshape(shape)).ravel() for e in np.eye(np.prod(shape))]).T


def snr(photons):
    """Eq. 6."""
    return np.sqrt(ndimage.uniform_filter(np.asarray(photons, float), 3)[1:-1, 1:-1, 1:-1].max())


def mse(estimate, truth):
    """Eq. 12."""
    truth = np.asarray(truth, float)
    return ((truth - estimate) ** 2).sum() / (truth**2).sum()


def tau(later, earlier):
    """Eq. 13."""
    return abs(later - earlier).sum() / earlier.sum()


def rltv(image, psf, voxel_size, lam, iterations):
    """Eq. 3 with periodic borders, from the image. Yields (estimate, λ_lsq of Eq. 5)."""
    estimate, constant, finest = np.asarray(image, float), None, min(voxel_size)
    for _ in range(iterations):
        correction = blur_adjoint(image / blur(estimate, psf), psf)
        bend = curvature(estimate, [finest / side for side in voxel_size], 0) / (1000 * finest)
        raw = ((1 - correction) * bend).sum() / (bend**2).sum()
        if constant is None and raw > 0:
            constant = 50 / snr(image) / raw
        lambda_lsq = 50 / snr(image) if constant is None else constant * raw
        estimate = estimate * correction / (1 - (lambda_lsq if lam == "lsq" else lam) * bend)
        yield estimate, lambda_lsq
