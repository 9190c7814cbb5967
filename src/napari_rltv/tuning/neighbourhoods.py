"""Brightness, noise and structure in the smallest boxes of an image."""

from dataclasses import dataclass

import numpy as np

from napari_rltv.engine.compiled import kernel

_DIFFERENCES = np.array([[-1, 0, 1], [1, -2, 1]]) / np.sqrt([[2], [6]])  # first and second


@dataclass(frozen=True)
class Samples:
    """Statistics of 3×3×3 neighbourhoods (3×3 in a thin image), spread evenly over the image."""

    mean: np.ndarray
    centre: np.ndarray  # the middle voxel minus the mean
    noise: np.ndarray  # second differences along every axis, with unit gain for white noise
    level: np.ndarray  # the mean with the weights by which `noise` mixes variances
    # The mean square of the other differences along every axis. White noise adds its variance to
    # it, independently of `noise`; structure adds far more than it does to `noise`.
    roughness: np.ndarray
    size: int  # voxels in a neighbourhood

    def divided_by(self, unit: float) -> "Samples":
        mean, centre, noise, level = (
            values / unit for values in (self.mean, self.centre, self.noise, self.level)
        )
        return Samples(mean, centre, noise, level, self.roughness / unit / unit, self.size)


@kernel
def _has_hot_pixel(plane: np.ndarray, y: int, x: int) -> bool:
    """Whether one of nine pixels stands further above the rest than optics or noise allow."""
    first, second, last = -np.inf, -np.inf, np.inf
    for j in range(y - 1, y + 2):
        for i in range(x - 1, x + 2):
            second = max(second, min(first, plane[j, i]))
            first, last = max(first, plane[j, i]), min(last, plane[j, i])
    return second > last and first - second > 4 * (second - last)


@kernel
def _difference(box: np.ndarray, along_z: np.ndarray, y_order: int, x_order: int) -> float:
    total = 0.0
    for k in range(len(box)):
        for j in range(3):
            for i in range(3):
                weight = along_z[k] * _DIFFERENCES[y_order, j] * _DIFFERENCES[x_order, i]
                total += weight * box[k, j, i]
    return total


@kernel
def sample_neighbourhoods(planes: np.ndarray, stride: int) -> np.ndarray:
    """For the middle one of three planes, or for a single one.

    Rows of (mean, centre, noise, level, roughness, darkest, brightest, has a hot pixel).
    """
    depth, height, width = planes.shape
    ys, xs = range(1, height - 1, stride), range(1, width - 1, stride)
    table = np.empty((len(ys) * len(xs), 8))
    along_z = _DIFFERENCES.copy() if depth == 3 else np.ones((1, 1))
    second = _DIFFERENCES[1]
    box = np.empty((depth, 3, 3))
    count = 0
    for y in ys:
        for x in xs:
            middle = darkest = brightest = planes[depth // 2, y, x]
            total = level = 0.0
            for k, j, i in np.ndindex(depth, 3, 3):
                value = planes[k, y + j - 1, x + i - 1]
                darkest, brightest = min(darkest, value), max(brightest, value)
                box[k, j, i] = rise = float(value - middle)
                total += rise
                level += rise * (along_z[-1, k] * second[j] * second[i]) ** 2
            noise = squares = 0.0
            for z_order, y_order, x_order in np.ndindex(len(along_z), 2, 2):
                squares += noise**2  # of all but the last
                noise = _difference(box, along_z[z_order], y_order, x_order)
            row = table[count]
            row[0], row[1] = middle + total / box.size, -total / box.size
            row[2], row[3], row[4] = noise, middle + level, squares / (4 * len(along_z) - 1)
            row[5], row[6], row[7] = darkest, brightest, _has_hot_pixel(planes[depth // 2], y, x)
            count += 1
    return table
