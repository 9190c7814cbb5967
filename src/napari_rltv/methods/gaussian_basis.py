"""An image as a sum of Gaussians on a lattice, and its Gaussian blur, one axis at a time."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from napari_rltv.psf.blas import one_blas_thread

_REACH_IN_SIGMAS = 6
# Narrower Gaussians leave a ripple between them; wider ones make the solve ill-conditioned.
_WIDTH_PER_SPACING = 0.8
_PADDING: dict[str, Any] = {"periodic": "wrap", "mirror": "symmetric", "zero": "constant"}


class Axis(NamedTuple):
    """The blurred basis on one axis is ``left @ diag(gains) @ right.T``."""

    left: np.ndarray
    gains: np.ndarray
    right: np.ndarray
    centres: np.ndarray
    width: float  # σ₂, in voxels
    period: int | None

    def sampled(self, positions: np.ndarray) -> np.ndarray:
        """The matrix from the solution's coordinates to its values at these positions."""
        return _basis(positions, self.centres, self.width, self.period) @ self.right


def _basis(
    positions: np.ndarray, centres: np.ndarray, width: float, period: int | None
) -> np.ndarray:
    distance = positions[:, None] - centres
    if period:
        distance = (distance + period / 2) % period - period / 2
    # Tails are cut where they would be denormal, which makes the algebra crawl.
    values = np.exp(-0.5 * np.minimum((distance / width) ** 2, 200))
    return values / (math.sqrt(2 * math.pi) * width) * (centres[1] - centres[0])


@functools.lru_cache(maxsize=4)
@one_blas_thread()
def make_axis(length: int, sigma: float, spacing: float, boundary: str) -> Axis:
    """Factor the blur of Chen's Eq. 6, summed over voxels as the other methods' blur is."""
    if length == 1:
        one = np.ones((1, 1))
        return Axis(one, np.ones(1), one, np.array([0.0, 1.0]), 0.0, None)
    reach = math.ceil(_REACH_IN_SIGMAS * sigma)
    offsets = np.arange(-reach, reach + 1)
    kernel = np.exp(-0.5 * (offsets / sigma) ** 2)
    margin = reach if boundary == "extend" else 0
    positions = np.arange(-margin, length + margin)
    period = length if boundary == "periodic" else None
    span = period or len(positions) - 1
    count = max(round(span / spacing), 2) + (not period)
    centres = np.linspace(positions[0], positions[0] + span, count, endpoint=not period)
    width = _WIDTH_PER_SPACING * float(centres[1] - centres[0])
    sharp = _basis(positions, centres, width, period)
    if not margin:
        sharp = np.pad(sharp, [(reach, reach), (0, 0)], _PADDING[boundary])
    blurred = sum(weight * sharp[i : i + length] for i, weight in enumerate(kernel / kernel.sum()))
    left, gains, right = np.linalg.svd(blurred, full_matrices=False)
    return Axis(left, gains, right.T, centres, width, period)


class GaussianSolver:
    """Ridge regression of a volume on the blurred basis.

    It works in float64, unless it is given a device's array library and the ways there and back.
    """

    def __init__(
        self,
        data: np.ndarray,
        axes: Sequence[Axis],
        xp: Any = np,
        put: Callable[[np.ndarray], Any] = np.asarray,
        get: Callable[[Any], np.ndarray] = np.asarray,
    ) -> None:
        self._axes, self._shape, self._xp, self._put, self._get = axes, data.shape, xp, put, get
        # The ridge pulls towards zero, so the mean is kept out of its reach.
        self._mean = float(data.mean(dtype=np.float64))
        centred = put(data.astype(np.float64) - self._mean)
        self._projected = self._along_axes([axis.left.T for axis in axes], centred)
        z, y, x = map(put, np.ix_(*(axis.gains for axis in axes)))
        self._gains, self._least_gain = z * y * x, math.prod(float(a.gains.min()) for a in axes)
        self._energy = float(np.square(data, dtype=np.float64).sum()) or 1.0
        self._outside_span = 0.0
        if self._projected.shape != data.shape:
            self._outside_span = max(float(get(xp.sum(centred**2) - xp.sum(self._projected**2))), 0)

    @one_blas_thread()
    def restored(self, ridge: float, upsample: int = 1) -> np.ndarray:
        factors = (1, upsample, upsample)
        matrices = [
            axis.sampled((np.arange(length * factor) + 0.5) / factor - 0.5)
            if length > 1
            else np.ones((factor, 1))
            for axis, length, factor in zip(self._axes, self._shape, factors, strict=True)
        ]
        weights = self._projected * self._gains / (self._gains**2 + max(float(ridge), 1e-30))
        return self._get(self._mean + self._along_axes(matrices, weights))

    def leave_one_out_error(self, ridge: float) -> float:
        """Generalised cross-validation, relative to the energy of the data."""
        # The unexplained shares are in units of the largest, or float32 would lose their squares.
        xp, least, voxels = self._xp, self._least_gain**2 + ridge, math.prod(self._shape)
        shares, unit = least / (self._gains**2 + ridge), ridge / least
        sums = self._get(xp.stack([xp.sum(shares), xp.sum((shares * self._projected) ** 2)]))
        freedom = unit * float(sums[0]) + (voxels - math.prod(shares.shape))
        misfit = unit**2 * float(sums[1]) + self._outside_span
        return misfit / self._energy * (voxels / freedom) ** 2 if freedom else 0.0

    @one_blas_thread()
    def _along_axes(self, matrices: Sequence[np.ndarray], values: Any) -> Any:
        """Apply one matrix to each axis of a volume."""
        along_z, along_y, along_x = map(self._put, matrices)
        return self._xp.tensordot(along_z, along_y @ (values @ along_x.T), axes=1)
