"""Crop a PSF without moving its origin, which is index ``n // 2``."""

from collections.abc import Sequence

import numpy as np

_NEGLIGIBLE = 1e-7


def without_dark_margins(data: np.ndarray) -> np.ndarray:
    return central(data, [lit_length(data, axis) for axis in range(data.ndim)])


def lit_length(data: np.ndarray, axis: int) -> int:
    """Return the length around the origin outside of which the PSF is dark."""
    line = data.max(axis=tuple(other for other in range(data.ndim) if other != axis))
    lit = np.flatnonzero(line > _NEGLIGIBLE * line.max())
    return min(2 * int(np.abs(lit - len(line) // 2).max(initial=0)) + 1, len(line))


def central(data: np.ndarray, lengths: Sequence[int]) -> np.ndarray:
    """Return a part of `data` with the same origin."""
    starts = [count // 2 - length // 2 for count, length in zip(data.shape, lengths, strict=True)]
    return data[tuple(slice(a, a + length) for a, length in zip(starts, lengths, strict=True))]
