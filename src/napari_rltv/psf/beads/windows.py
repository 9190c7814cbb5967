"""Cut windows around points that lie between voxels, and put them back."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

LANCZOS_LOBES = 5


def box(
    shape: Sequence[int], position: np.ndarray, half: np.ndarray
) -> tuple[tuple[slice, ...], np.ndarray]:
    """Return the slices of a box around `position`, cut at the edges, and its first voxel."""
    centre = np.rint(position).astype(int)
    start, stop = np.maximum(centre - half, 0), np.minimum(centre + half + 1, shape)
    return tuple(map(slice, start, stop)), start


class Window:
    """A grid of ``2 * half + 1`` voxels whose middle lies exactly on `position`."""

    def __init__(self, shape: Sequence[int], position: np.ndarray, half: np.ndarray) -> None:
        self.slices, _ = box(shape, position, half + LANCZOS_LOBES)
        self._grids = [at + np.arange(-h, h + 1) for at, h in zip(position, half, strict=True)]
        self._voxels = [np.arange(part.start, part.stop) for part in self.slices]
        self._cutters = list(map(_interpolator, self._voxels, self._grids))

    def cut(self, stack: np.ndarray) -> np.ndarray:
        """Return the window's voxels; those beyond the stack are zero."""
        return _along_each_axis(self._cutters, stack[self.slices])

    def coverage(self, plane_weights: np.ndarray | None = None) -> np.ndarray:
        """Return the weight of each voxel: 0 beyond the stack, else the (y, x) weight there."""
        z, y, x = (cutter.sum(axis=1) > 0.5 for cutter in self._cutters)
        plane = np.outer(y, x).astype(np.float32)
        if plane_weights is not None:
            nearest = [
                np.clip(np.rint(grid).astype(int), 0, count - 1)
                for grid, count in zip(self._grids[1:], plane_weights.shape, strict=True)
            ]
            plane *= plane_weights[np.ix_(*nearest)]
        return z[:, None, None] * plane

    def add(self, stack: np.ndarray, values: np.ndarray) -> None:
        """Add a window's worth of `values` to the stack, in place."""
        stack[self.slices] += _along_each_axis(self._pasters, values)

    @cached_property
    def _pasters(self) -> list[np.ndarray]:
        return list(map(_interpolator, self._grids, self._voxels))


def _interpolator(known: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Return the Lanczos matrix between two grids; a spline would widen a sharp PSF more."""
    gap = wanted[:, None] - known
    matrix = np.sinc(gap) * np.sinc(gap / LANCZOS_LOBES) * (np.abs(gap) < LANCZOS_LOBES)
    inside = np.abs(gap).min(axis=1) <= 0.5
    matrix[inside] /= matrix[inside].sum(axis=1, keepdims=True)
    matrix[~inside] = 0
    return matrix.astype(np.float32)


def _along_each_axis(matrices: Sequence[np.ndarray], values: np.ndarray) -> np.ndarray:
    z, y, x = matrices
    return np.tensordot(z, y @ (values @ x.T), axes=1)
