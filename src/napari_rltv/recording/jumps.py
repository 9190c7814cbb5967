"""How much the light jumps from plane to plane, in logarithms, if it flickers at all.

There are two witnesses. A plane's total is steady in widefield and in a dense specimen, but in a
confocal field it rises and falls with the few objects that the plane holds. Between and beside
them, the logarithm of the light hardly bends along z, so small patches show the jumps there.
"""

import numpy as np
from scipy import ndimage

from napari_rltv.recording.totals import DIMMEST
from napari_rltv.recording.white import Split, white_part

_MOST_PATCHES = 2048  # the brightest; more changed nothing on the public stacks
_DARKEST = 0.05  # of the patches
_ROUNDS = 4  # of reweighting, after which the weights have settled
# These four were best for flicker that was added to the phantoms and to the public stacks.
_PATCH_FLOOR = 0.01  # of the mean in the brightest plane
_LEAST_BEND = 0.01  # of a specimen's log light, per plane²
_JUDGED_OVER = 2.0  # planes (σ), for how far a patch strays from the others
_BEND_LASTS = 1.5  # planes (σ), for the specimen's bends that are left in the mean
# Through this blur, the smoothest specimen that `white_part` knows has random bends, not slopes.
_RANDOM_BENDS = ndimage.gaussian_filter1d(np.exp(-np.abs(np.arange(-200, 201)) / 32), _BEND_LASTS)


def log_jumps(
    totals: np.ndarray, patches: np.ndarray, background: float, places: np.ndarray, blur: np.ndarray
) -> np.ndarray:
    """At `places`, from the witness that mistakes less of the flicker for the specimen.

    `patches` are (z, y, x) means with their background, and NaN where they do not count. `blur` is
    the autocorrelation that the PSF gives the totals.
    """
    splits = (
        _in_totals(totals.clip(0), places, blur),
        _in_patches(_brightest(patches, background, places), places),
    )
    return min(splits, key=lambda split: split.missed).white


def _in_totals(totals: np.ndarray, places: np.ndarray, blur: np.ndarray) -> Split:
    floor = DIMMEST * totals.max() or 1.0
    return _above_floor(np.log(totals + floor), totals / floor, places, blur)


def _in_patches(light: np.ndarray, places: np.ndarray) -> Split:
    means, steps = np.nansum(light, axis=1) / light.shape[1], np.diff(places)
    floor = _PATCH_FLOOR * means.max() or 1.0
    slopes = np.cumsum(np.r_[0, _common_bends(light / floor + 1, steps)])
    course = np.cumsum(np.r_[0, (slopes - slopes.mean()) * steps])
    return _above_floor(course, means / floor, places, _RANDOM_BENDS)


def _above_floor(
    course: np.ndarray, floors: np.ndarray, places: np.ndarray, blur: np.ndarray
) -> Split:
    """Split the logarithm of light that is so many `floors` bright, and was raised by one.

    The floor keeps the noise of dark planes from passing for flicker.
    """
    scale = ndimage.median_filter(floors / (floors + 1), 3, mode="mirror").clip(DIMMEST)
    split = white_part(course, places, scale, blur)
    return split._replace(white=split.white / scale)


def _brightest(patches: np.ndarray, background: float, places: np.ndarray) -> np.ndarray:
    """Their light, as (plane, patch)."""
    sums = sum(np.nan_to_num(patches[z] - background) for z in places)
    rows, columns = np.divmod(np.argsort(sums, axis=None)[-_MOST_PATCHES:], patches.shape[2])
    return (patches[:, rows, columns][places].astype(np.float64) - background).clip(0)


def _common_bends(light: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The second differences of log light, averaged so that patches that stray count for little."""
    bends = np.diff(np.diff(np.log(light), axis=0) / steps[:, None], axis=0)
    known, bends = ~np.isnan(bends), np.nan_to_num(bends)
    level = np.where(known, 4 / (1 / light[:-2] + 2 / light[1:-1] + 1 / light[2:]), np.inf)
    # The darkest patches may hold nothing but an offset, which does not flicker.
    ranks = (_DARKEST * known.sum(axis=1, keepdims=True)).astype(int)
    darkest = np.nan_to_num(np.take_along_axis(np.sort(level, axis=1), ranks, 1), posinf=0)
    weights = trust = known * (1 - darkest / level).clip(1e-3) ** 2
    for _ in range(_ROUNDS):
        common = (weights * bends).sum(axis=1) / np.where(known.any(axis=1), weights.sum(axis=1), 1)
        strays = known * (bends - common[:, None]) ** 2
        weights = trust / (_LEAST_BEND**2 + ndimage.gaussian_filter1d(strays, _JUDGED_OVER, axis=0))
    return common
