"""Move a PSF to another voxel size."""

import math
from collections.abc import Sequence

import numpy as np
import scipy  # loads a submodule on first use, which lets the widgets open sooner


def resampled(data: np.ndarray, old_size: Sequence[float], new_size: Sequence[float]) -> np.ndarray:
    """Return `data` on a grid of `new_size`, with the same sum and its origin at ``n // 2``."""
    total = data.sum(dtype=np.float64)
    for axis, (old, new) in enumerate(zip(old_size, new_size, strict=True)):
        count, ratio = data.shape[axis], new / old
        if count == 1 or ratio == 1:
            continue
        old_centres = np.arange(count) - count // 2
        half = math.floor((count // 2 + 0.5) / ratio + 0.25)
        centres = np.arange(-half, half + 1) * ratio
        # A pixel gathers the light over its area, but a plane is a sample at one depth.
        if axis < data.ndim - 2:
            spline = scipy.interpolate.CubicSpline(old_centres, np.eye(count), bc_type="clamped")
            inside = np.clip(centres, old_centres[0], old_centres[-1])
            matrix = spline(inside) * (np.abs(inside - centres) <= 0.5)[:, None]
        else:
            old_edges = np.append(old_centres - 0.5, old_centres[-1] + 0.5)
            edges = np.append(centres - ratio / 2, centres[-1] + ratio / 2)
            light_before = scipy.interpolate.CubicSpline(old_edges, np.tri(count + 1, count, -1))
            matrix = np.diff(light_before(np.clip(edges, old_edges[0], old_edges[-1])), axis=0)
        data = np.moveaxis(np.tensordot(matrix, data, axes=(1, axis)), 0, axis)
    data = np.maximum(data, 0)
    return data * (total / data.sum())
