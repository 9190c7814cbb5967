"""Small simulated stacks that many tests share."""

import functools

import numpy as np

import napari_rltv as rltv

PAPER_VOXEL = (0.707, 0.136, 0.136)
FINE_VOXEL = (0.2, 0.07, 0.07)


def gaussian_psf(sigmas, shape=None):
    shape = shape or [2 * int(np.ceil(3 * sigma)) + 1 for sigma in sigmas]
    offsets = np.ix_(*(np.arange(n) - n // 2 for n in shape))
    psf = np.exp(-0.5 * sum((x / sigma) ** 2 for x, sigma in zip(offsets, sigmas, strict=True)))
    return (psf / psf.sum()).astype(np.float32)


@functools.cache
def recorded(kind="blocky", snr=30, shape=(16, 48, 48), **camera):
    """(image, truth, PSF) at FINE_VOXEL, of a specimen that goes on past every face."""
    psf = gaussian_psf((1.2, 1.5, 1.5))
    specimen = rltv.phantom(kind, np.add(shape, psf.shape) - 1, voxel_size=FINE_VOXEL, seed=3)
    made = rltv.simulate_image(specimen, psf, snr=snr, boundary="crop", **camera)
    made.image.flags.writeable = made.truth.flags.writeable = False
    return made.image, made.truth, psf


def bright_recording(kind, psf, seed, read_noise):
    """24×64×64 camera counts at SNR 100 through a model PSF, with gain 2.2 and offset 100."""
    shape = np.add((24, 64, 64), psf.data.shape) - 1
    specimen = rltv.phantom(kind, shape, voxel_size=psf.voxel_size, seed=seed)
    camera = {"gain": 2.2, "offset": 100, "read_noise": read_noise}
    return rltv.simulate_image(specimen, psf, snr=100, boundary="crop", seed=seed, **camera)
