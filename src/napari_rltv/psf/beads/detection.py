"""Find the bright spots in a stack, and measure each one."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_rltv.psf.beads.windows import box
from napari_rltv.psf.measure import profile_width, profiles

_FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))
_DETECTION_SIGMAS = 7
_MOST_SPOTS = 1000
_FIRST_GUESS = np.array([4.0, 4.0, 4.0])


class Spot(NamedTuple):
    position: np.ndarray  # voxels
    width: np.ndarray  # FWHM in voxels
    brightness: float


def typical_width(stack: np.ndarray, noise: float) -> np.ndarray | None:
    """Return the median FWHM, in voxels, of the brighter spots; None if there are none."""
    peaks, heights = find_peaks(stack, _FIRST_GUESS, noise, surround=41)
    if len(peaks) == 0:
        return None
    # A clump can be many times brighter than a bead, so look well below the brightest.
    peaks = peaks[heights > 0.15 * heights[min(len(heights) // 4, 5)]][:20]
    widths = []
    for peak in peaks:
        slices, start = box(stack.shape, peak, np.array([60, 40, 40]))
        patch = stack[slices] - np.median(stack[peak[0]][slices[1:]])
        widths.append(_measured(patch, peak - start, np.full(3, 0.7)).width)
    measured = np.ma.median(np.ma.masked_invalid(widths), axis=0)
    # A spot that never fades is at least as long as the stack.
    return np.maximum(measured.filled(np.array(stack.shape)), 1.0)


def find_peaks(
    stack: np.ndarray, width: np.ndarray, noise: float, surround: int | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the voxels and heights of the spots that stand out from the noise, brightest first."""
    sigma = np.clip(0.25 * width, 0.5, 5)
    # Along z, a matrix product is several times quicker than filtering across the planes.
    along_z = ndimage.gaussian_filter1d(np.eye(len(stack), dtype=stack.dtype), sigma[0], axis=0)
    contrast = np.tensordot(along_z, stack, axes=1)
    side = surround or 2 * round(2 * width[1:].max()) + 1
    for plane in contrast:
        ndimage.gaussian_filter(plane, sigma[1:], output=plane, truncate=3)
        plane -= ndimage.uniform_filter(plane, side)
    sample = contrast[:, ::3, ::3].reshape(len(stack), -1)
    # Plane by plane, since a first frame or a coverslip can be noisier than the rest.
    spreads = 1.4826 * np.median(np.abs(sample - np.median(sample, axis=1)[:, None]), axis=1)
    least = max(np.median(spreads), noise / math.sqrt(np.prod(2 * math.sqrt(math.pi) * sigma)))
    threshold = _DETECTION_SIGMAS * np.maximum(spreads, least)
    # Beside bright beads, a marginal spot is a ripple or a rounding step, and not worth listing.
    top = float(contrast.max())
    threshold = np.maximum(threshold, np.minimum(4 * threshold, 0.03 * top))
    threshold = np.maximum(threshold, max(2e-3 * top, 1e-5 * abs(stack.max())))
    peaks = np.argwhere(contrast > threshold[:, None, None])
    heights = contrast[tuple(peaks.T)]
    for step in itertools.product((0, -1, 1), repeat=3):
        beside = np.clip(peaks + step, 0, np.subtract(stack.shape, 1))
        highest = heights >= contrast[tuple(beside.T)]
        peaks, heights = peaks[highest], heights[highest]
    order = np.argsort(-heights, kind="stable")[: 10 * _MOST_SPOTS]
    return _without_side_lobes(peaks[order], heights[order], width)


def _without_side_lobes(
    peaks: np.ndarray, heights: np.ndarray, width: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    alive = np.ones(len(peaks), dtype=bool)
    for index in range(len(peaks)):
        if alive[index]:
            rest = slice(index + 1, None)
            squared = np.square((peaks[rest] - peaks[index]) / width).sum(axis=1)
            # Rings, axial lobes and the noise in a bead's haze all stay below this envelope.
            envelope = heights[index] * np.minimum(0.4, 2.5 / squared)
            alive[rest] &= (squared > 0.5) & (heights[rest] > envelope)
    return peaks[alive][:_MOST_SPOTS], heights[alive][:_MOST_SPOTS]


def measure_spot(stack: np.ndarray, near: np.ndarray, width: np.ndarray, reach: float) -> Spot:
    """Measure the spot within `reach` FWHM of a voxel, in a stack that has no background."""
    slices, start = box(stack.shape, near, np.ceil((3 + reach) * width).astype(int))
    spot = _measured(stack[slices], np.rint(near) - start, 0.15 * width, np.ceil(reach * width))
    return spot._replace(position=spot.position + start)


def _measured(
    patch: np.ndarray, near: np.ndarray, sigma: np.ndarray, reach: np.ndarray | float = 1
) -> Spot:
    smooth = ndimage.gaussian_filter(patch, sigma, mode="nearest", truncate=3)
    slices, start = box(patch.shape, near, np.broadcast_to(reach, 3).astype(int))
    peak = start + np.unravel_index(smooth[slices].argmax(), smooth[slices].shape)
    lines = profiles(smooth, peak)
    blurred = np.array([profile_width(line, at) for line, at in zip(lines, peak, strict=True)])
    # Take the smoothing back out. A sampled Gaussian this narrow blurs less than its σ says.
    steps = np.arange(-15, 16)[:, None]
    kernels = np.exp(-0.5 * (steps / sigma) ** 2)
    added = _FWHM_PER_SIGMA**2 * (kernels * steps**2).sum(axis=0) / kernels.sum(axis=0)
    width = np.sqrt(np.maximum(blurred**2 - added, 0.25))
    gain = np.prod(np.nan_to_num(np.minimum(blurred / width, 1.3), nan=1.0))
    offset = [vertex(line, at) for line, at in zip(lines, peak, strict=True)]
    return Spot(peak + np.array(offset), width, float(smooth[tuple(peak)] * gain))


def vertex(line: np.ndarray, index: int) -> float:
    """Return how far from `index` a Gaussian through three samples has its top."""
    if not 0 < index < len(line) - 1 or line[index] <= 0:
        return 0.0
    before, at, after = np.log(np.maximum(line[index - 1 : index + 2] / line[index], 0.01))
    curvature = before - 2 * at + after
    return float(np.clip((before - after) / (2 * curvature), -1, 1)) if curvature < 0 else 0.0
