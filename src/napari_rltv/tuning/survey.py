"""One pass over an image, plane by plane, so that it may be far larger than memory."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_rltv.engine.compiled import kernel
from napari_rltv.errors import InputError

CELL = 16  # pixels along each side of a cell of `Survey.structure`
_MOST_SAMPLES = 400_000
_LEAST_SATURATED_VOXELS = 3
_USUAL_BIT_DEPTHS = (8, 10, 12, 14, 15, 16)


@dataclass(frozen=True)
class Samples:
    """Statistics of 3×3×3 neighbourhoods (3×3 in a thin image), spread evenly over the image."""

    mean: np.ndarray
    centre: np.ndarray  # the middle voxel minus the mean
    noise: np.ndarray  # second differences along every axis, with unit gain for white noise
    level: np.ndarray  # the mean with the weights by which `noise` mixes variances
    size: int  # voxels in a neighbourhood

    def divided_by(self, unit: float) -> "Samples":
        return Samples(
            self.mean / unit, self.centre / unit, self.noise / unit, self.level / unit, self.size
        )


@dataclass(frozen=True)
class Survey:
    lowest: float
    highest: float
    peak_mean: float  # the largest 3×3×3 mean, of Eq. 6
    saturated_share: float
    whole_numbers: bool
    samples: Samples
    structure: np.ndarray  # the variance within each cell of each plane


def survey(image: Any) -> Survey:
    """Survey a (z, y, x) array, or anything that gives planes when indexed."""
    depth, height, width = image.shape
    thick = depth >= 5
    stride = max(1, math.ceil(math.sqrt(depth * height * width / _MOST_SAMPLES)))
    lowest, highest, at_highest, peak_sum, whole_numbers = math.inf, -math.inf, 0, -math.inf, True
    planes: list[np.ndarray] = []
    sums: list[np.ndarray] = []
    rows, structure = [], []
    for z in range(depth):
        plane = _finite_plane(image, z)
        top = float(plane.max())
        if top >= highest:
            at_highest = at_highest * (top == highest) + int(np.count_nonzero(plane == top))
        lowest, highest = min(lowest, float(plane.min())), max(highest, top)
        whole_numbers = whole_numbers and bool((plane[::7] == np.rint(plane[::7])).all())
        structure.append(_cell_variances(plane))
        planes, sums = [*planes[-2:], plane], [*sums[-2:], _box_means(plane)]
        if len(sums) == min(depth, 3):
            peak_sum = max(peak_sum, float(np.max(sum(sums))))
        if not thick:
            rows.append(_sample(plane, plane, plane, False, stride))
        elif len(planes) == 3:
            rows.append(_sample(*planes, True, stride))
    saturated = (
        whole_numbers
        and lowest < highest
        and at_highest >= _LEAST_SATURATED_VOXELS
        and any(highest == 2**bits - 1 for bits in _USUAL_BIT_DEPTHS)
    )
    table = np.concatenate(rows)
    mean, centre, noise, level, darkest, brightest, is_hot = table.T
    # Clipped voxels have lost their noise, and so has a border filled with one value.
    usable = ((centre != 0) | (noise != 0)) & (is_hot == 0)
    if saturated:
        usable &= brightest < highest
    if _is_filler(lowest, darkest):
        usable &= darkest > lowest
    return Survey(
        lowest,
        highest,
        peak_sum / min(depth, 3),
        saturated * at_highest / (depth * height * width),
        whole_numbers,
        Samples(mean[usable], centre[usable], noise[usable], level[usable], 27 if thick else 9),
        np.array(structure),
    )


def _is_filler(lowest: float, values: np.ndarray) -> bool:
    """Whether the lowest value stands far below all others, as where tiles were stitched."""
    others = np.unique(values[values > lowest])[:10]
    return len(others) > 1 and others[0] - lowest > 10 * np.diff(others).mean()


def _finite_plane(image: Any, z: int) -> np.ndarray:
    plane = np.ascontiguousarray(image[z], np.float64)
    if not np.isfinite(plane).all():
        raise InputError(
            f"The image has NaN or infinite voxels, first in plane {z} "
            f"({np.count_nonzero(~np.isfinite(plane))} there). Replace them with the background "
            "value, or crop them away."
        )
    if np.abs(plane).max() > 1e30:
        raise InputError(
            "The image has values beyond 1e30, too large for a float32 result. Scale it down."
        )
    # A read-only array would compile every kernel a second time.
    return plane if plane.flags.writeable else plane.copy()


def _box_means(plane: np.ndarray) -> np.ndarray:
    """The mean of every whole 3×3 box; along an axis shorter than that, of what there is."""
    for _ in range(2):
        plane = (
            (plane[:-2] + plane[1:-1] + plane[2:]) / 3 if len(plane) >= 3 else plane.mean(0)[None]
        )
        plane = plane.T
    return plane


@kernel
def _cell_variances(plane: np.ndarray) -> np.ndarray:
    height, width = plane.shape
    variances = np.empty((-(-height // CELL), -(-width // CELL)))
    for row in range(variances.shape[0]):
        for column in range(variances.shape[1]):
            cell = plane[row * CELL : (row + 1) * CELL, column * CELL : (column + 1) * CELL]
            variances[row, column] = cell.var()
    return variances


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
def _sample(
    below: np.ndarray, plane: np.ndarray, above: np.ndarray, thick: bool, stride: int
) -> np.ndarray:
    """Rows of (mean, centre, noise, level, darkest voxel, brightest voxel, has a hot pixel)."""
    ys, xs = range(1, plane.shape[0] - 1, stride), range(1, plane.shape[1] - 1, stride)
    table = np.empty((len(ys) * len(xs), 7))
    second_difference = (1.0, -2.0, 1.0)
    size, energy = (27, 216) if thick else (9, 36)
    count = 0
    for y in ys:
        for x in xs:
            middle = plane[y, x]
            total = noise = level = 0.0
            darkest = brightest = middle
            for k, layer in enumerate((below, plane, above)):
                along_z = second_difference[k] if thick else (0.0, 1.0, 0.0)[k]
                if along_z == 0:
                    continue
                for j in range(3):
                    for i in range(3):
                        value = layer[y + j - 1, x + i - 1] - middle
                        weight = along_z * second_difference[j] * second_difference[i]
                        total += value
                        noise += weight * value
                        level += weight * weight * value
                        darkest = min(darkest, layer[y + j - 1, x + i - 1])
                        brightest = max(brightest, layer[y + j - 1, x + i - 1])
            table[count, 0], table[count, 1] = middle + total / size, -total / size
            table[count, 2], table[count, 3] = noise / math.sqrt(energy), middle + level / energy
            table[count, 4], table[count, 5] = darkest, brightest
            table[count, 6] = _has_hot_pixel(plane, y, x)
            count += 1
    return table
