"""The pointwise work of a Richardson–Lucy step, on planes of data scaled to a peak near 1."""

import numpy as np

from napari_rltv.engine.compiled import kernel
from napari_rltv.engine.statistics import Window

# A voxel at zero would stay there, and one near zero makes denormal squares, which crawl.
FLOOR = np.float32(1e-10)
# A float32 transform cannot resolve less, so dividing by less would amplify its rounding.
LEAST_BLURRED = np.float32(1e-8)
# Where Hᵀ1 is below this, the data says almost nothing, and the step shrinks to nothing.
LEAST_SENSITIVITY = np.float32(1e-2)
# Extrapolation may cut a voxel to this share at most, so that it can recover.
DEEPEST_CUT = np.float32(0.3)
_ZERO, _ONE = np.float32(0), np.float32(1)


@kernel
def divide_data(plane: np.ndarray, window: Window, data: np.ndarray, shift: np.float32) -> None:
    """Replace the re-blurred estimate by data ÷ itself in the window, and by 0 outside."""
    top, bottom, left, right = window
    plane[:top] = 0
    plane[bottom:] = 0
    for y in range(top, bottom):
        plane[y, :left] = 0
        plane[y, right:] = 0
        row, measured = plane[y, left:right], data[y - top]
        for x in range(row.size):
            row[x] = max(measured[x] + shift, _ZERO) / max(row[x] + shift, LEAST_BLURRED)


@kernel
def gradient(back_projected: np.ndarray, sensitivity: np.ndarray, out: np.ndarray) -> None:
    """1 − Hᵀ(i / Ho) / Hᵀ1: the data term of Eq. 2."""
    ratio, weight, result = back_projected.ravel(), sensitivity.ravel(), out.ravel()
    for i in range(result.size):
        result[i] = (weight[i] - ratio[i]) / max(weight[i], LEAST_SENSITIVITY)


@kernel
def update(
    gradient: np.ndarray, estimate: np.ndarray, curvature: np.ndarray, lam: np.float32
) -> None:
    """Replace the gradient by the next estimate (Eq. 3)."""
    values, last, bend = gradient.ravel(), estimate.ravel(), curvature.ravel()
    for i in range(values.size):
        values[i] = max(last[i] * (_ONE - values[i]) / (_ONE - lam * bend[i]), FLOOR)


@kernel
def extrapolate(
    updated: np.ndarray, last_updated: np.ndarray, momentum: np.float32, out: np.ndarray
) -> None:
    """Go on past the update in the direction it moved, and remember it."""
    new, old, result = updated.ravel(), last_updated.ravel(), out.ravel()
    for i in range(new.size):
        value = new[i]
        result[i] = max(value + momentum * (value - old[i]), DEEPEST_CUT * value)
        old[i] = value
