"""Hold a card against the CPU. Some have computed wrong inverse FFTs, without any error."""

from functools import cache

import numpy as np
from scipy import fft, ndimage

from napari_rltv.devices.arrays import Arrays
from napari_rltv.devices.stencils import AXES
from napari_rltv.devices.twins import twin_of
from napari_rltv.methods.base import Method
from napari_rltv.methods.problem import Problem, make_problem
from napari_rltv.settings import Settings

# Relative L2 differences. A right FFT rounds by under 1e-6, and three steps by under 1e-5.
_OF_A_TRANSFORM, _OF_STEPS = 1e-4, 1e-3
_STEPS, _LAMBDA = 3, 0.02


class Differs(Exception):
    """The text says what differs from the CPU's, and by how much."""


def check_transform(arrays: Arrays, shape: tuple[int, ...]) -> None:
    values = np.random.default_rng(0).standard_normal(shape, np.float32)
    spectrum, name = fft.rfftn(values), "×".join(map(str, shape))
    found = arrays.xp.fft.rfftn(arrays.put(values), s=shape, axes=AXES)
    _compare(arrays.get(found), spectrum, _OF_A_TRANSFORM, f"its FFT of {name} voxels")
    found = arrays.xp.fft.irfftn(arrays.put(spectrum), s=shape, axes=AXES)
    _compare(arrays.get(found), values, _OF_A_TRANSFORM, f"its inverse FFT of {name} voxels")


def check_steps(arrays: Arrays, kind: type[Method], penalty: str) -> None:
    """A few steps of this method on a small problem."""
    found = _solved(twin_of(kind, trial_problem((6, 14, 18), penalty), arrays, _LAMBDA))
    _compare(found, _expected(kind, penalty), _OF_STEPS, "its result for a small image")


def trial_problem(shape: tuple[int, ...], penalty: str) -> Problem:
    rng, psf = np.random.default_rng(0), np.pad(np.ones((1, 1, 1), np.float32), 2)
    psf = ndimage.gaussian_filter(psf, 1)
    light = ndimage.gaussian_filter(4000.0 * (rng.random(shape) < 0.05), 1)
    camera = {"background": 0, "gain": 1, "read_noise": 1, "scaled_to_snr": 20}
    steps = {"start": "smooth", "accelerate": True, "softness": 0.2, "penalty": penalty}
    settings = Settings.from_dict({"voxel_size": (0.002, 0.001, 0.001), **camera, **steps})
    return make_problem(rng.poisson(light + 10), psf, settings)


@cache
def _expected(kind: type[Method], penalty: str) -> np.ndarray:
    return _solved(kind(trial_problem((6, 14, 18), penalty), _LAMBDA))


def _solved(method: Method) -> np.ndarray:
    for _ in range(_STEPS):
        method.step(_LAMBDA)
    return method.image()


def _compare(found: np.ndarray, expected: np.ndarray, allowed: float, what: str) -> None:
    difference = np.linalg.norm(found - expected) / np.linalg.norm(expected)
    if not difference <= allowed:
        raise Differs(f"{what} differs from the CPU's by {difference:.2%}")
