"""Hot and dead pixels and cosmic rays, told from puncta by their lack of shoulders.

A point of light lifts the pixels around it by a share that the PSF gives. A spike stands out from
the noise while its neighbours stay level with those beyond them.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from napari_rltv.engine.compiled import kernel
from napari_rltv.recording.noise import Noise

_BEYOND_NOISE = 6.0  # σ above the neighbours; reached by chance about once in 1e10 voxels
_WORTH_IGNORING = 2.0  # σ of one plane; a weaker fixed defect does no more harm than the noise
_DEEP = 8  # planes, from which standing out in nearly all of them is evidence in itself
_PERSISTENT = 0.75  # noise and puncta stand out in under half of the planes


def least_shoulders(psf: np.ndarray) -> tuple[float, float]:
    """What the pixels beside a point hold at least, along z and across, as a share of its peak.

    A third of the PSF's own share squared is less than a PSF of half the width would give.
    """
    peak = tuple(map(int, np.unravel_index(np.argmax(psf), psf.shape)))
    shares = []
    for axis, at in enumerate(peak):
        line = np.pad(np.moveaxis(psf, axis, -1)[peak[:axis] + peak[axis + 1 :]], 1)
        shares.append(float((line[at] + line[at + 2]) / (2 * line[at + 1])) ** 2 / 3)
    return shares[0], min(shares[1:])


class SpikeFinder:
    """Takes the planes in order. NaN stands for what is missing."""

    def __init__(
        self,
        shape: tuple[int, ...],
        psf: np.ndarray,
        noise: Noise,
        stripes: list[np.ndarray | None],
    ) -> None:
        """`stripes` are the offsets of rows and of columns, which would blur the test."""
        rows, columns = (
            np.zeros(n) if s is None else s for s, n in zip(stripes, shape[1:], strict=True)
        )
        self._pattern = rows[:, None] + columns if rows.any() or columns.any() else None
        self._depth, self._shoulders = shape[0], least_shoulders(psf)
        # Without read noise, the line would leave a dark voxel no variance at all.
        least = max(noise.dark_variance, noise.slope**2 / 4)
        self._line = np.array([noise.slope, noise.dark, least])
        self._total = np.zeros(shape[1:])
        self._tallies = np.zeros((2, *shape[1:]), np.int32)  # planes measured, and stood out in

    def passing(self, below: np.ndarray, plane: np.ndarray, above: np.ndarray) -> np.ndarray:
        """The spikes that are in this plane alone. At a face, give the one neighbour twice."""
        spikes = np.zeros(plane.shape, np.bool_)
        if self._pattern is not None:
            plane = plane - self._pattern
        if self._depth > 1:
            _find_passing(below, plane, above, self._line, *self._shoulders, spikes)
        _accumulate(plane, spikes, self._total, self._tallies)
        return spikes

    def fixed(self) -> np.ndarray:
        """After the last plane: +1 for each hot pixel, and -1 for each dead one."""
        counts, stood_out = self._tallies
        mean = self._total / np.where(counts, counts, np.nan)
        signs = np.zeros(mean.shape, np.int8)
        for _ in range(2):  # a strong defect can hide a weaker one beside it
            _find_fixed(mean, counts, stood_out, self._line, self._shoulders[1], signs)
            if not signs.any():
                break
            around = sliding_window_view(np.pad(mean, 1, constant_values=np.nan), (3, 3))
            mean[signs != 0] = np.nanmedian(around[signs != 0], axis=(1, 2))
        return signs


@kernel
def _at(plane: np.ndarray, y: int, x: int) -> float:
    return plane[y, x] if 0 <= y < plane.shape[0] and 0 <= x < plane.shape[1] else np.nan


@kernel
def _sigma(line: np.ndarray, value: float, excess: float) -> float:
    """The noise of the neighbours; for a peak, halfway up, since few photons have a long tail."""
    level = value - min(excess, excess / 2)
    return np.sqrt(line[0] * max(level - line[1], 0.0) + line[2])


@kernel
def _excess(plane: np.ndarray, y: int, x: int) -> float:
    """How far a pixel lies beyond all its neighbours but one, which may be a spike as well."""
    count, first, second, last, next_to_last = 0, -np.inf, -np.inf, np.inf, np.inf
    for place in range(9):
        value = _at(plane, y + place // 3 - 1, x + place % 3 - 1)
        if place != 4 and not np.isnan(value):
            count += 1
            first, second = max(first, value), max(second, min(first, value))
            last, next_to_last = min(last, value), min(next_to_last, max(last, value))
    if count < 3 or np.isnan(plane[y, x]):
        return np.nan
    high, low = (second, next_to_last) if count == 8 else (first, last)
    return plane[y, x] - min(max(plane[y, x], low), high)


@kernel
def _bump(plane: np.ndarray, y: int, x: int) -> float:
    """A pixel less the mean of the four beside it."""
    count, total = 0, 0.0
    for dy, dx in ((0, 1), (0, -1), (1, 0), (-1, 0)):
        value = _at(plane, y + dy, x + dx)
        if not np.isnan(value):
            count, total = count + 1, total + value
    return plane[y, x] - total / count


@kernel
def _shoulder(plane: np.ndarray, y: int, x: int, lasting: bool) -> float:
    """How far the next pixels stand from those beyond, but for the one that does so most.

    Where a defect is `lasting`, the slope that it sits on is allowed for.
    """
    count, total, most = 0, 0.0, 0.0
    bends = 0.0
    for dy, dx in ((0, 1), (1, 0)):
        bend = 0.0
        for sign in (1, -1):
            j, i = sign * dy, sign * dx
            step = _at(plane, y + j, x + i) - _at(plane, y + 2 * j, x + 2 * i)
            bend += step
            if not np.isnan(step):
                count, total, most = count + 1, total + abs(step), max(most, abs(step))
        bends += abs(bend) / 4
    if count < 4:
        return total / count if count > 1 else np.inf
    return min((total - most) / 3, bends if lasting else np.inf)


@kernel
def _find_passing(
    below: np.ndarray,
    plane: np.ndarray,
    above: np.ndarray,
    line: np.ndarray,
    along_z: float,
    across: float,
    spikes: np.ndarray,
) -> None:
    height, width = plane.shape
    for y in range(height):
        row, other_row = plane[y], plane[y - 1 if y else min(1, height - 1)]
        for x in range(width):
            # Nearly all voxels are close to both of two neighbours, and need no more thought.
            step = max(abs(row[x] - other_row[x]), abs(row[x] - row[max(x - 1, 0)]))
            variance = line[0] * max(row[x] - step - line[1], 0.0) + line[2]
            if np.isnan(row[x]) or (x and step * step < _BEYOND_NOISE**2 * variance):
                continue
            excess = _excess(plane, y, x)
            if not abs(excess) > _BEYOND_NOISE * _sigma(line, row[x], excess):
                continue
            shoulders, allowed = _shoulder(plane, y, x, False), across
            under, over = abs(_bump(below, y, x)), abs(_bump(above, y, x))
            under, over = (over if np.isnan(under) else under), (under if np.isnan(over) else over)
            if not np.isnan(under):
                shoulders, allowed = shoulders + (under + over) / 2, across + along_z
            spikes[y, x] = shoulders < allowed * abs(excess)


@kernel
def _accumulate(
    plane: np.ndarray, spikes: np.ndarray, total: np.ndarray, tallies: np.ndarray
) -> None:
    height, width = plane.shape
    for y in range(height):
        before = plane[y - 1 if y else min(1, height - 1)]
        after = plane[y + 1 if y + 1 < height else max(y - 1, 0)]
        row = plane[y]
        for x in range(width):
            value = row[x]
            if spikes[y, x]:
                value -= _bump(plane, y, x)
            if not np.isnan(value):
                left = row[x - 1 if x else min(1, width - 1)]
                right = row[x + 1 if x + 1 < width else max(x - 1, 0)]
                total[y, x] += value
                tallies[0, y, x] += 1
                tallies[1, y, x] += (2 * value > left + right) & (2 * value > before[x] + after[x])


@kernel
def _find_fixed(
    mean: np.ndarray,
    counts: np.ndarray,
    stood_out: np.ndarray,
    line: np.ndarray,
    across: float,
    signs: np.ndarray,
) -> None:
    for y in range(mean.shape[0]):
        for x in range(mean.shape[1]):
            excess, count = _excess(mean, y, x), counts[y, x]
            needed = max(_BEYOND_NOISE / np.sqrt(max(count, 1)), _WORTH_IGNORING)
            if not abs(excess) > needed * _sigma(line, mean[y, x], excess):
                continue
            lasting = count >= _DEEP and (excess < 0 or stood_out[y, x] >= _PERSISTENT * count)
            if _shoulder(mean, y, x, lasting) < across * abs(excess):
                signs[y, x] = 1 if excess > 0 else -1
