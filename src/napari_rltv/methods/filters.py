"""One-step filters in the frequency domain (Sage's Eqs. 5, 7 and 9; Cannell's Eq. 10)."""

from abc import abstractmethod

import numpy as np
from scipy import fft

from napari_rltv.engine.grid import folded
from napari_rltv.engine.workers import thread_limit
from napari_rltv.methods.base import DirectMethod, Progress
from napari_rltv.methods.problem import Problem

# Single precision knows the transfer function no better than this.
_LEAST_MODULUS = 1e-6


class _Filter(DirectMethod):
    def __init__(self, problem: Problem, lam: float, start: np.ndarray | None = None) -> None:
        super().__init__(problem, lam, start)
        self._otf = fft.rfftn(folded(problem.psf, problem.grid.shape), workers=thread_limit())
        self._power = np.square(np.abs(self._otf))
        filled = self.estimate if start is None else self._first_estimate()
        self._spectrum = fft.rfftn(filled, workers=thread_limit())

    @abstractmethod
    def _denominator(self, lam: float) -> np.ndarray:
        """What divides the conjugate of the transfer function."""

    def step(self, lam: float, momentum: float | None = None) -> Progress:
        spectrum = self._spectrum * self._otf.conj() / self._denominator(lam)
        return self._finish(fft.irfftn(spectrum, self.problem.grid.shape, workers=thread_limit()))


class Inverse(_Filter):
    """Divides by the transfer function, with its modulus kept from zero."""

    def _denominator(self, lam: float) -> np.ndarray:
        modulus = np.sqrt(self._power)
        return np.maximum(modulus * np.maximum(modulus, _LEAST_MODULUS), _LEAST_MODULUS**3)


class Tikhonov(_Filter):
    """Minimises ‖i − Ho‖² + λ‖o‖²."""

    def _denominator(self, lam: float) -> np.ndarray:
        return self._power + np.float32(max(lam, _LEAST_MODULUS**2))


class RegularisedInverse(_Filter):
    """Minimises ‖i − Ho‖² + λ‖Lo‖², where L is the Laplacian over neighbouring voxels."""

    def _denominator(self, lam: float) -> np.ndarray:
        depth, height, width = self.problem.grid.shape
        frequencies = np.ix_(fft.fftfreq(depth), fft.fftfreq(height), fft.rfftfreq(width))
        laplacian = sum((2 - 2 * np.cos(2 * np.pi * f)).astype(np.float32) for f in frequencies)
        return np.maximum(self._power + np.float32(lam) * laplacian**2, _LEAST_MODULUS**2)
