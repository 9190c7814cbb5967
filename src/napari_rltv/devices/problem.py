"""The blur with its borders and its depth, and the model of the recording, on a device."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import erfcx

from napari_rltv.depth_psf import hat_weights, kernels_of
from napari_rltv.devices.arrays import Array, Arrays
from napari_rltv.devices.stencils import AXES, total
from napari_rltv.engine.blur import Response
from napari_rltv.engine.grid import Grid, folded
from napari_rltv.methods.problem import FAR, Problem
from napari_rltv.recording.marks import AT_LEAST, COUNTS

# The array API has no erfc. For g ≥ 0, exp(g²) erfc(g) is t times this polynomial in
# t = 2 / (2 + g), to a millionth.
_ERFCX = np.polynomial.Chebyshev.interpolate(lambda t: erfcx(2 / t - 2) / t, 9, (0, 1))
_ERFCX_TERMS = _ERFCX.convert(kind=np.polynomial.Polynomial).coef[::-1].tolist()


def transformed(grid: Grid) -> tuple[int, ...]:
    return (grid.shape[0] + grid.dark_planes, *grid.shape[1:])


class ArrayBlur:
    """H x = Σₖ hₖ ∗ (wₖ x), from the grid to the measured box; see `depth_psf`.

    `apply` and `adjoint` take and give the host's arrays, for what is done only once.
    """

    def __init__(self, grid: Grid, psf: np.ndarray, arrays: Arrays) -> None:
        self._grid, self._shape, self._arrays, self._xp = grid, transformed(grid), arrays, arrays.xp
        self._whole = tuple(slice(0, length) for length in grid.shape)
        weights = hat_weights(psf, np.arange(grid.shape[0]) - grid.image[0].start)
        needed = np.flatnonzero(weights.any(axis=1))
        self._weights = [arrays.put(weights[k, :, None, None]) for k in needed]
        kernels = (folded(kernels_of(psf)[k], self._shape) for k in needed)
        self._otfs = [self._spectrum(arrays.put(kernel)) for kernel in kernels]

    def blurred(self, x: Array) -> Array:
        parts = zip(self._weights, self._otfs, strict=True)
        spectrum = total(self._spectrum(self._weighted(x, w)) * otf for w, otf in parts)
        return self._back(spectrum)[self._grid.measured]

    def spread(self, y: Array) -> Array:
        """Hᵀ y."""
        xp, parts = self._xp, zip(self._weights, self._otfs, strict=True)
        placed = xp.zeros(self._shape, dtype=xp.float32, device=self._arrays.place)
        placed[self._grid.measured] = y
        spectrum = self._spectrum(placed)
        return total(self._weighted(self._back(spectrum * xp.conj(otf)), w) for w, otf in parts)

    def response(self, of: Response) -> Array:
        """A real filter for `filtered`: `of` |OTF|², and of each axis's (2 sin(k/2))²."""
        power = self._arrays.get(self._xp.abs(self._otfs[len(self._otfs) // 2]) ** 2)
        turns = np.ix_(*(np.arange(power.shape[axis]) / self._shape[axis] for axis in AXES))
        waves = tuple(np.square(2 * np.sin(np.pi * one), dtype=np.float32) for one in turns)
        return self._arrays.put(of(power, waves))

    def filtered(self, x: Array, response: Array) -> Array:
        return self._back(self._spectrum(x) * response)

    def apply(self, estimate: np.ndarray) -> np.ndarray:
        return self._arrays.get(self.blurred(self._arrays.put(estimate)))

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        return self._arrays.get(self.spread(self._arrays.put(data)))

    def _weighted(self, x: Array, weights: Array) -> Array:
        return x * weights if len(self._otfs) > 1 else x

    def _spectrum(self, x: Array) -> Array:
        return self._xp.fft.rfftn(x, s=self._shape, axes=AXES)

    def _back(self, spectrum: Array) -> Array:
        return self._xp.fft.irfftn(spectrum, s=self._shape, axes=AXES)[self._whole]


@dataclass
class ArrayProblem(Problem):
    """A problem whose blur, and a copy of whose arrays, are on a device."""

    arrays: Arrays = field(kw_only=True)

    @cached_property
    def blur(self) -> Any:
        return ArrayBlur(self.grid, self.psf, self.arrays)

    @cached_property
    def weights(self) -> Array:
        """Of each plane in the data term."""
        return self.arrays.put(self.exposure[:, None, None])

    def model(self, x: Array) -> Array:
        """The re-blurred estimate."""
        blurred = self.blur.blurred(x)
        return blurred if self.haze is None else blurred + self._haze

    def target(self, model: Array) -> Array:
        """What the model is compared with. Where that is the model itself, nothing pulls at it."""
        if self.status is None:
            return self._data
        xp, (counts, clipped) = self.arrays.xp, self._marks
        target = xp.where(counts, self._data, model)
        return target if clipped is None else xp.where(clipped, self._unclipped(model), target)

    def _unclipped(self, model: Array) -> Array:
        """The mean of a normal distribution about the model, above the ceiling in the data."""
        xp, ceiling, unit = self.arrays.xp, self._data, self.weights
        photon, read_noise = (float(self.settings[n]) / self.scale for n in ("gain", "read_noise"))
        noise = xp.sqrt(photon / unit * xp.clip(ceiling, min=0) + (read_noise / unit) ** 2)
        near = xp.abs(ceiling - model) < FAR * noise
        gap = (ceiling - model) / xp.where(near, noise * math.sqrt(2), 1.0)
        t, tail, bell = 2 / (2 + xp.abs(gap)), 0.0, xp.exp(-gap * gap)
        for term in _ERFCX_TERMS:
            tail = (tail + term) * t
        lift = xp.where(gap >= 0, 1 / tail, bell / (2 - bell * tail))  # exp(−gap²) / erfc(gap)
        mean = model + noise * math.sqrt(2 / math.pi) * lift
        return xp.where(near, mean, xp.maximum(ceiling, model))

    @cached_property
    def _data(self) -> Array:
        return self.arrays.put(self.data)

    @cached_property
    def _haze(self) -> Array:
        return self.arrays.put(np.asarray(self.haze))

    @cached_property
    def _marks(self) -> tuple[Array, Array | None]:
        counts, clipped = (np.asarray(self.status == kind) for kind in (COUNTS, AT_LEAST))
        return self.arrays.put(counts), self.arrays.put(clipped) if clipped.any() else None
