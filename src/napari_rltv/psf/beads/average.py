"""Align the beads of a field and average them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_rltv.psf.beads.background import distance_to_beads
from napari_rltv.psf.beads.detection import vertex
from napari_rltv.psf.beads.survey import BeadField
from napari_rltv.psf.beads.windows import LANCZOS_LOBES, Window
from napari_rltv.psf.cleaning import rim_level
from napari_rltv.psf.measure import profiles

# Half the PSF's size, in FWHM and at most in voxels: deep enough for widefield haze.
_REACH = np.array([5, 14, 14])
_LARGEST_HALF_SIZE = 80
_CONFINED_RADIUS = 6
_UNTRUSTED_RADIUS = 4
_MOST_UNMIXING_ROUNDS = 5
_SETTLED = 0.01
# In axial FWHM: far enough for haze to have formed, and near enough for the window to hold it.
_HAZE_PLANE = 2


class _Placed(NamedTuple):
    position: np.ndarray
    height: float
    used: bool
    window: Window


def average_beads(field: BeadField, checkpoint: Callable[[], None]) -> np.ndarray:
    """Return the mean image of the accepted beads, noise and all, with its peak in the middle."""
    stack, width = field.stack, field.width
    used = np.array([bead.accepted for bead in field.beads])
    positions = np.array([bead.position for bead in field.beads])
    heights = np.array([max(bead.brightness, 1e-30) for bead in field.beads])
    positions[used], heights[used] = _aligned(stack, positions[used], heights[used], width)

    room = np.maximum(positions[used], np.subtract(stack.shape, 1) - positions[used]).max(axis=0)
    half = np.minimum(np.minimum(np.ceil(_REACH * width), room), _LARGEST_HALF_SIZE).astype(int)
    beads = [
        _Placed(position, float(height), bool(use), Window(stack.shape, position, half))
        for position, height, use in zip(positions, heights, used, strict=True)
    ]
    psf = _first_average(stack, beads, width, checkpoint)
    if _is_confined(psf, width):
        return _within_radius(psf, width, _CONFINED_RADIUS)
    if len(beads) > 1:
        psf = _unmixed(psf, stack, beads, width, checkpoint)
    return psf - rim_level(psf, tuple(half)) * (psf != 0)


def _first_average(
    stack: np.ndarray, beads: list[_Placed], width: np.ndarray, checkpoint: Callable[[], None]
) -> np.ndarray:
    """Average the windows, without the pixels of other beads. What no bead shows is zero."""
    shape = beads[0].window.coverage().shape
    total, weights = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
    y, x = _lateral_grid(shape, width)
    own_radius = np.minimum(np.hypot(y, x), _UNTRUSTED_RADIUS)
    positions = np.array([bead.position for bead in beads])
    for bead in (bead for bead in beads if bead.used):
        checkpoint()
        own = np.ones(shape[1:], dtype=bool)
        gaps = ((positions - bead.position) / width)[:, 1:]
        for dy, dx in gaps[np.abs(gaps).max(axis=1) < _REACH[1] + _UNTRUSTED_RADIUS]:
            own &= np.hypot(y - dy, x - dx) >= own_radius
        weight = bead.window.coverage() * own
        total += weight * bead.window.cut(stack)
        weights += weight * bead.height
    return np.divide(total, weights, out=total, where=weights > 0)


def _is_confined(psf: np.ndarray, width: np.ndarray) -> bool:
    """Tell a confocal or light-sheet PSF from a widefield one, whose planes hold equal light."""
    light = _within_radius(psf, width, 10).sum(axis=(1, 2))
    defocus = np.abs(np.arange(len(psf)) - len(psf) // 2) / width[0]
    away = np.abs(defocus - _HAZE_PLANE) <= 0.5
    return bool(away.any() and light[away].mean() < 0.4 * light[len(psf) // 2])


def _within_radius(psf: np.ndarray, width: np.ndarray, radius: float) -> np.ndarray:
    """Cut the PSF to a cylinder, and take the level at its wall out of each plane."""
    distance = np.hypot(*_lateral_grid(psf.shape, width))
    inside = (psf != 0) & (distance <= radius)
    wall = inside & (distance >= 0.8 * distance[inside.any(axis=0)].max(initial=0))
    level = (psf * wall).sum(axis=(1, 2)) / np.maximum(wall.sum(axis=(1, 2)), 1)
    return (psf - level[:, None, None]) * inside


def _unmixed(
    psf: np.ndarray,
    stack: np.ndarray,
    beads: list[_Placed],
    width: np.ndarray,
    checkpoint: Callable[[], None],
) -> np.ndarray:
    """Take the neighbours' haze out of a widefield average.

    The average is corrected by what a model of the whole field, built from it, leaves unexplained.
    """
    middle = tuple(count // 2 for count in psf.shape)
    to_used, to_others = (
        distance_to_beads(
            stack.shape[1:], np.array([b.position for b in beads if b.used == use]), width
        )
        for use in (True, False)
    )
    # A bead that was left out is not the PSF, so the model cannot explain its core.
    trusted = (to_others > _UNTRUSTED_RADIUS) | (to_used < to_others)
    # Light in a pixel that several windows share is split between them (as in SART).
    sharing = np.zeros(stack.shape[1:], dtype=np.float32)
    for bead in beads:
        sharing[bead.window.slices[1:]] += bead.height
    # What falls outside a window still lands near it.
    crowd = ndimage.gaussian_filter(sharing, np.multiply(middle[1:], 0.8), mode="constant")
    crowd /= np.prod(np.add(psf.shape[1:], 2 * LANCZOS_LOBES))
    sharing[sharing == 0] = 1

    for _ in range(_MOST_UNMIXING_ROUNDS):
        psf = psf - rim_level(psf, middle) * (psf != 0).astype(np.float32)
        left = stack - _stray_haze(psf, len(stack), beads, width)[:, None, None] * crowd
        for bead in beads:
            checkpoint()
            bead.window.add(left, psf * -bead.height)
        left /= sharing
        total, weights = np.zeros_like(psf), np.zeros_like(psf)
        for bead in (bead for bead in beads if bead.used):
            checkpoint()
            weight = bead.window.coverage(trusted) * bead.height
            total += weight * bead.window.cut(left)
            weights += weight
        step = np.divide(total, weights, out=total, where=weights > 0)
        psf += step
        # A change that every plane shares is background, which the next round takes out again.
        if step.sum(axis=(1, 2)).std() < _SETTLED * psf[middle[0]].sum():
            break
    return psf


def _stray_haze(psf: np.ndarray, depth: int, beads: list[_Placed], width: np.ndarray) -> np.ndarray:
    """Return, per plane of the stack, the light that a bead of height 1 sheds outside its window.

    Far from focus a plane is a nearer one, magnified, which tells how much the window loses.
    """
    half, near = len(psf) // 2, round(_HAZE_PLANE * width[0])
    if near >= half:
        return np.zeros(depth, dtype=np.float32)
    y, x = (np.abs(np.arange(n) - n // 2) / (n / 2) for n in psf.shape[1:])
    outwards = np.maximum.outer(y, x)
    planes = np.arange(-depth, depth + 1)
    lost = []
    for z in planes:
        nearer = psf[half + near * np.sign(z)]
        kept = near / max(abs(z), near) if abs(z) <= half else -1
        lost.append(max(nearer[outwards > kept].sum(), 0))
    each = [np.interp(np.arange(depth) - bead.position[0], planes, lost) for bead in beads]
    return np.average(each, axis=0, weights=[bead.height for bead in beads]).astype(np.float32)


def _lateral_grid(shape: tuple[int, ...], width: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return each pixel's (y, x) from the middle, in FWHM."""
    return np.ix_(*((np.arange(n) - n // 2) / w for n, w in zip(shape[1:], width[1:], strict=True)))


def _aligned(
    stack: np.ndarray, positions: np.ndarray, heights: np.ndarray, width: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Fit each bead's shift and height to the mean core, by Gauss–Newton steps."""
    half = np.ceil(1.2 * width).astype(int)
    for _ in range(3):
        cores = np.array([Window(stack.shape, at, half).cut(stack) for at in positions])
        mean = cores.sum(axis=0) / heights.sum()
        design = np.stack([mean, *np.gradient(mean), np.ones_like(mean)], axis=-1).reshape(-1, 5)
        fit = np.linalg.lstsq(design, cores.reshape(len(cores), -1).T)[0].T
        fitted = fit[:, 0] > 0
        heights = np.where(fitted, fit[:, 0], heights)
        # Central differences understate a sharp core's slope, so a full step would overshoot.
        shifts = -0.75 * fit[:, 1:4] / heights[:, None] * fitted[:, None]
        top = [vertex(line, at) for line, at in zip(profiles(mean, half), half, strict=True)]
        positions = positions + np.clip(shifts, -0.5, 0.5) + top
        positions = np.clip(positions, 0, np.subtract(stack.shape, 1))
    return positions, heights
