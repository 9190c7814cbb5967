"""Flaws of whole lines: the row and column offsets of a camera, and a scanner's line shift."""

import math
from typing import NamedTuple

import numpy as np

from napari_rltv.engine.compiled import kernel
from napari_rltv.recording.white import white_part

_BEYOND_CHANCE = 4.5  # standard errors
_LEAST_LINES = 16
# Of the atanh of the rank correlation between two series of n second differences, times √n.
_SPREAD_OF_AGREEMENT = 1.4
_FAINTEST_STRIPES = 0.1  # of the noise, which adds 1% to its variance
# Detail finer than this Gaussian (σ = 1.5 pixels) that runs through a whole image is a stripe.
_SPECIMEN_BLUR = np.exp(-np.square(np.arange(-12, 13) / 3))
_FURTHEST_SHIFT = 12  # pixels
_LEAST_SHIFT = 0.15  # pixels; less than this is not worth an interpolation
_MOST_COMPARED_PIXELS = 1_000_000


class Stripes(NamedTuple):
    offsets: np.ndarray
    left: float  # the spread of their slow part, which looks like the specimen, and stays


class LineSums:
    """Gathered during the survey. NaN stands for what does not count."""

    def __init__(self, shape: tuple[int, ...], cell: int) -> None:
        self._cell, self._unit = cell, 0.0
        # For each half of the image: weighted steps from line to line, and their weights.
        self._steps = [np.zeros((2, 2, length - 1)) for length in shape[1:]]
        self._every = math.ceil(math.prod(shape) / 2 / _MOST_COMPARED_PIXELS)
        self._mismatches: list[np.ndarray] = []

    def add(self, z: int, plane: np.ndarray, cell_variances: np.ndarray) -> None:
        # Where the image is flat and dark, the specimen hardly disturbs a step.
        if roughest := float(cell_variances.max()):
            self._unit = self._unit or roughest  # keeps the squares within range
            variances = np.where(cell_variances > 0, cell_variances, roughest) / self._unit
            down = _step_weights(variances.T, plane.shape[0], self._cell).T
            along = _step_weights(variances, plane.shape[1], self._cell)
            _add_steps(plane, down, along, self._cell, *self._steps)
        if plane.shape[1] > 2 * _FURTHEST_SHIFT + _LEAST_LINES:
            self._mismatches.append(_mismatches(plane, 1 + 2 * (z % self._every), 2 * self._every))

    def offsets(self, axis: int, noise: float, always: bool) -> Stripes | None:
        """Of each row (axis 0) or column, if both halves of the image show the same."""
        sums, weights = self._steps[axis]
        both = (weights > 0).all(axis=0)
        if both.sum() < _LEAST_LINES:
            return None
        one, other = np.diff(sums[:, both] / weights[:, both])
        ranks = np.argsort(np.argsort([one, other]))
        needed = math.tanh(_BEYOND_CHANCE * _SPREAD_OF_AGREEMENT / math.sqrt(len(one)))
        spread = 1.4826 * np.median(np.abs(one + other)) / 2 / math.sqrt(6)
        if not (
            always or (np.corrcoef(ranks).flat[1] > needed and spread > _FAINTEST_STRIPES * noise)
        ):
            return None
        total = weights.sum(axis=0)
        profile = np.cumsum(np.r_[0, sums.sum(axis=0) / np.where(total > 0, total, 1)])
        places = np.flatnonzero(np.r_[total > 0, False] | np.r_[False, total > 0])
        offsets = np.zeros(len(profile))
        split = white_part(profile[places], places, np.ones(len(places)), _SPECIMEN_BLUR)
        offsets[places] = split.white
        return Stripes(offsets, split.white.std() * math.sqrt(split.missed / (1 - split.missed)))

    def shift(self, always: bool) -> float:
        """Of the odd rows against the even ones, in pixels, if the rows agree on it."""
        rows = np.concatenate(self._mismatches or [np.empty((0, 2 * _FURTHEST_SHIFT + 1))])
        total = rows.sum(axis=0)
        best = int(np.argmin(total))
        if not 0 < best < 2 * _FURTHEST_SHIFT:
            return 0.0
        before, at, after = total[best - 1 : best + 2]
        shift = best - _FURTHEST_SHIFT + (before - after) / (2 * (before - 2 * at + after))
        # A specimen looks no more like its neighbours to one side than to the other.
        lag = max(abs(best - _FURTHEST_SHIFT), 1)
        votes = rows[:, _FURTHEST_SHIFT - lag] - rows[:, _FURTHEST_SHIFT + lag]
        votes /= np.abs(votes).max() or 1
        if not (always or abs(votes.sum()) > _BEYOND_CHANCE * np.linalg.norm(votes)):
            return 0.0
        return float(round(shift) if abs(shift - round(shift)) < _LEAST_SHIFT else round(shift, 2))


@kernel
def _step_weights(variances: np.ndarray, length: int, cell: int) -> np.ndarray:
    """For each row of cells, and each step between two of its `length` pixels.

    They change gradually. A leap from cell to cell would put a kink in the specimen's mean profile,
    and that would pass for a stripe.
    """
    steps, middles = np.arange(1.0, length), cell * (np.arange(variances.shape[1]) + 0.5)
    weights = np.empty((len(variances), length - 1))
    for row in range(len(variances)):
        weights[row] = 1 / np.interp(steps, middles, variances[row]) ** 2
    return weights


@kernel
def _add_steps(
    plane: np.ndarray,
    weights_down: np.ndarray,
    weights_along: np.ndarray,
    cell: int,
    down: np.ndarray,
    along: np.ndarray,
) -> None:
    height, width = plane.shape
    spread = np.empty(width)
    for y in range(height):
        share = weights_along[y // cell]
        row, half = plane[y], 2 * y // height
        sums, totals = along[0, half], along[1, half]
        for x in range(width - 1):
            step = row[x + 1] - row[x]
            sums[x] += 0.0 if np.isnan(step) else share[x] * step
            totals[x] += 0.0 if np.isnan(step) else share[x]
        if y + 1 == height:
            break
        for column, weight in enumerate(weights_down[y]):
            spread[column * cell : (column + 1) * cell] = weight
        for half in range(2):
            part = slice(half * width // 2, (half + 1) * width // 2)
            upper, lower, share = row[part], plane[y + 1, part], spread[part]
            total = weight = 0.0
            for x in range(share.size):
                step = lower[x] - upper[x]
                total += 0.0 if np.isnan(step) else share[x] * step
                weight += 0.0 if np.isnan(step) else share[x]
            down[0, half, y] += total
            down[1, half, y] += weight


@kernel
def _mismatches(plane: np.ndarray, first: int, stride: int) -> np.ndarray:
    """For some odd rows and each shift, how badly their slopes match those above and below.

    What a column has in all its rows is left out, since stripes match best with no shift.
    """
    rows, width = range(first, plane.shape[0] - 1, stride), plane.shape[1] - 2
    found = np.zeros((len(rows), 2 * _FURTHEST_SHIFT + 1))
    own, around = np.full(width + 2 * _FURTHEST_SHIFT, np.nan), np.empty(width)
    even, odd = _mean_slopes(plane[::2]), _mean_slopes(plane[1::2])
    for index, y in enumerate(rows):
        for x in range(width):
            beside = plane[y - 1, x + 2] - plane[y - 1, x] + plane[y + 1, x + 2] - plane[y + 1, x]
            own[_FURTHEST_SHIFT + x] = plane[y, x + 2] - plane[y, x] - odd[x]
            around[x] = beside / 2 - even[x]
        fewest = width
        for lag in range(found.shape[1]):
            moved, squares, count = own[lag : lag + width], 0.0, 0
            for x in range(width):
                difference = moved[x] - around[x]
                squares += 0.0 if np.isnan(difference) else difference * difference
                count += not np.isnan(difference)
            # A mean, since a longer shift leaves fewer pixels to compare.
            found[index, lag], fewest = squares / max(count, 1), min(fewest, count)
        found[index] *= fewest
    return found


@kernel
def _mean_slopes(rows: np.ndarray) -> np.ndarray:
    sums, counts = np.zeros(rows.shape[1] - 2), np.zeros(rows.shape[1] - 2)
    for row in rows:
        for x in range(sums.size):
            slope = row[x + 2] - row[x]
            sums[x] += 0.0 if np.isnan(slope) else slope
            counts[x] += not np.isnan(slope)
    return sums / np.maximum(counts, 1)
