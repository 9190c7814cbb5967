"""Gaussian radial basis function deconvolution (Chen and Chen), with a ridge λ for noise."""

import functools
import math
from collections.abc import Sequence

import numpy as np
from scipy import fft, ndimage, optimize

from napari_rltv.findings import finding
from napari_rltv.methods.base import DirectMethod, Progress
from napari_rltv.methods.gaussian_basis import Axis, GaussianSolver, make_axis
from napari_rltv.methods.problem import Problem
from napari_rltv.psf.blas import one_blas_thread

_POOR_FIT = 0.2
_NARROWEST_SIGMA = 0.2
_CANDIDATE_SIGMAS = np.round(np.arange(0.3, 2.01, 0.1), 1)
_ESTIMATE_ON_PIXELS = 128
_ROUNDING_RIDGE = 1e-12


class Grbf(DirectMethod):
    def __init__(self, problem: Problem, lam: float, start: np.ndarray | None = None) -> None:
        super().__init__(problem, lam, start)
        settings, grid = problem.settings, problem.grid
        data = problem.data[grid.image_in_measured]
        sigmas, misfit = fit_gaussian(problem.psf)
        if settings.blur_sigma == "psf":
            verdict = " That is a poor fit; RL-TV uses the PSF itself." * (misfit > _POOR_FIT)
            source = f"fitted to the PSF, from which it differs by {misfit:.1%}.{verdict}"
        else:
            given = settings.blur_sigma != "estimate"
            across = float(settings.blur_sigma) if given else estimate_sigma(data)
            sigmas = (sigmas[0], across, across)
            source = "as given." if given else "estimated from the image."
        widths = " × ".join(f"{s:.2f}" for s, n in zip(sigmas, data.shape, strict=True) if n > 1)
        self.notes = (finding("gaussian-blur", widths=widths, source=source),)
        axes = [
            make_axis(length, sigma, settings.control_spacing, boundary)
            for length, sigma, boundary in zip(data.shape, sigmas, grid.boundaries, strict=True)
        ]
        self._solver = self._solver_for(data, axes)

    def _solver_for(self, data: np.ndarray, axes: Sequence[Axis]) -> GaussianSolver:
        return GaussianSolver(data, axes)

    def leave_one_out_error(self, lam: float) -> float:
        return self._solver.leave_one_out_error(lam)

    def step(self, lam: float, momentum: float | None = None) -> Progress:
        self.lam, grid, scale = lam, self.problem.grid, self.problem.scale
        self.estimate[grid.image] = self._solver.restored(lam)
        before, after = (
            mean_frequency_spectrum(volume, scale)
            for volume in (self.problem.data[grid.image_in_measured], self.image())
        )
        self.notes += (finding("mean-frequency-spectrum", before=before, after=after),)
        return self._finish(self.estimate)

    def output(self) -> np.ndarray:
        settings = self.problem.settings
        if settings.upsample == 1:
            return self.image()
        finer = self._solver.restored(self.lam, settings.upsample).astype(np.float32)
        return np.maximum(finer, 0) if settings.nonnegative else finer


@one_blas_thread()
def fit_gaussian(psf: np.ndarray) -> tuple[tuple[float, ...], float]:
    """The σ per axis of the nearest Gaussian, and its relative L2 distance from the PSF."""
    offsets = [np.arange(length) - length // 2 for length in psf.shape]
    target = psf.astype(np.float64) / np.linalg.norm(psf.astype(np.float64))

    def misfit(sigmas: np.ndarray) -> np.ndarray:
        profiles = [np.exp(-0.5 * (x / s) ** 2) for x, s in zip(offsets, sigmas, strict=True)]
        model = functools.reduce(np.multiply, np.ix_(*profiles))
        return (model * np.vdot(model, target) / np.vdot(model, model) - target).ravel()

    # A flat PSF would fit an endless σ, whose basis fills any memory.
    widest = np.maximum(np.divide(psf.shape, 2), 1.5)
    fit = optimize.least_squares(misfit, np.ones(3), bounds=(_NARROWEST_SIGMA, widest), gtol=1e-12)
    # Rounded so that equal axes share one factorisation.
    return tuple(round(float(sigma), 5) for sigma in fit.x), math.sqrt(2 * fit.cost)


def estimate_sigma(data: np.ndarray) -> float:
    """Chen's Eq. 10: restoring with too wide a σ makes negative values, and the error jumps."""
    plane = data[int(np.argmax(data.std(axis=(1, 2))))]
    middle = tuple(
        slice(max(0, (n - _ESTIMATE_ON_PIXELS) // 2), (n + _ESTIMATE_ON_PIXELS) // 2)
        for n in plane.shape
    )
    patch = plane[middle][None].astype(np.float64)
    inner = (0, *(slice(n // 8, n - n // 8) for n in patch.shape[1:]))
    errors = []
    for sigma in _CANDIDATE_SIGMAS:
        axes = [make_axis(length, float(sigma), 1.0, "extend") for length in patch.shape]
        restored = GaussianSolver(patch, axes).restored(_ROUNDING_RIDGE)
        reblurred = ndimage.gaussian_filter(np.abs(restored), (0, sigma, sigma), truncate=6)
        errors.append(np.square(reblurred - patch)[inner].mean())
    floor = 1e-10 * patch.var() + 1e-30
    return float(_CANDIDATE_SIGMAS[np.argmax(np.diff(np.log(np.add(errors, floor))))])


def mean_frequency_spectrum(volume: np.ndarray, scale: float = 1.0) -> float:
    """Chen's Eq. 12, the mean of ln(1 + |F|) over each plane's spectrum: higher is more detail."""
    return float(
        np.mean([np.log1p(scale * np.abs(fft.fft2(p)).astype(float)).mean() for p in volume])
    )
