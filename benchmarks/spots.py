"""Sparse spots under a Gaussian PSF: the error against the best RL-TV, and each spot's light."""

import numpy as np
from cases import CAMERA, summary
from scipy import ndimage

import napari_rltv as rltv
from napari_rltv.simulate.scores import relative_mse

SHAPE, VOXEL_SIZE, SIGMAS = (16, 48, 48), (0.2, 0.07, 0.07), (1.2, 1.5, 1.5)
SNRS, LAMBDAS = (8, 15, 30, 50, 100), np.array([0, 0.003, 0.01, 0.03, 0.1, 0.3, 1])
AROUND_A_SPOT = (5, 9, 9)


def gaussian_psf():
    lines = [
        np.exp(-0.5 * (np.arange(-r, r + 1) / s) ** 2) for s in SIGMAS for r in [int(3 * s) + 1]
    ]
    return np.einsum("i,j,k", *lines) / np.prod([line.sum() for line in lines])


def light_errors(result, truth):
    """Relative, of the sum around each spot that lies clear of the faces."""
    peaks = (truth == ndimage.maximum_filter(truth, 3)) & (truth > 0.1 * truth.max())
    inner = tuple(slice(n // 2, -(n // 2)) for n in AROUND_A_SPOT)
    found, true = (
        ndimage.uniform_filter(one, AROUND_A_SPOT)[inner][peaks[inner]] for one in (result, truth)
    )
    return np.abs(found / true - 1)


def measure(snr, seed):
    psf = gaussian_psf()
    specimen = rltv.phantom(
        "puncta", np.add(SHAPE, psf.shape) - 1, voxel_size=VOXEL_SIZE, seed=seed
    )
    made = rltv.simulate_image(specimen, psf, snr=snr, boundary="crop", seed=seed, **CAMERA)
    known = {"voxel_size": VOXEL_SIZE, "background": CAMERA["offset"], "accelerate": True}
    sweep = rltv.lambda_sweep(made.image, psf, made.truth, LAMBDAS * 50 / snr, **known)
    auto = rltv.deconvolve(made.image, psf, voxel_size=VOXEL_SIZE, method="auto").image
    ratio = relative_mse(auto, made.truth) / min(point.mse for point in sweep)
    return ratio, light_errors(auto, made.truth)


def table(pool, seed):
    snrs = SNRS * 3
    rows = list(pool.map(measure, snrs, range(seed, seed + len(snrs))))
    print(summary("Spots, auto ÷ best RL-TV", [ratio for ratio, _ in rows]))
    light = np.concatenate([row[1] for row, snr in zip(rows, snrs, strict=True) if snr == 30])
    print(f"\nLight of {len(light)} spots at SNR 30: median {np.median(light):.1%} off,", end=" ")
    print(f"at worst {light.max():.1%}")
