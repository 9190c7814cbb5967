"""Take the background and the noise around it out of a measured PSF."""

import math

import numpy as np
from scipy import ndimage

from napari_rltv.psf.measure import profile_width, profiles

# A pedestal with less of the light than this does no harm, and may be the PSF's own tail.
_HARMLESS_SHARE = 0.03
_NARROWEST_PLANE = 9
_SIGNIFICANT_SIGMAS = 4.0


def pedestal(data: np.ndarray, peak: tuple[int, ...]) -> float:
    """Return the level of a flat background under the PSF, or 0 if there is none.

    Widefield haze fills the planes far from focus, but in the focal plane a PSF keeps falling
    (as 1/r³ or faster). A focal plane that levels off is background.
    """
    plane = data[peak[:-2]]
    if min(plane.shape) < _NARROWEST_PLANE:
        return 0.0
    y, x = (
        np.abs(np.arange(count) - index) / max(index, count - 1 - index)
        for count, index in zip(plane.shape, peak[-2:], strict=True)
    )
    distance = np.maximum.outer(y, x)
    outer = _mean_without_spikes(plane[distance > 0.85])
    inner = _mean_without_spikes(plane[(distance >= 0.5) & (distance <= 0.7)])
    levels_off = abs(inner - outer) < min(0.3 * abs(outer), 0.05 * (data[peak] - outer))
    # A background lies under every plane; a halo around the focus does not.
    plane_means = data.reshape(-1, plane.size).mean(axis=1)
    everywhere = np.quantile(plane_means, 0.2) >= outer - 0.3 * abs(outer)
    matters = abs(outer) * data.size > _HARMLESS_SHARE * abs(data.sum())
    return outer if levels_off and everywhere and matters else 0.0


def noise_level(data: np.ndarray) -> float:
    """Return the standard deviation of the noise in the darker parts of the array."""
    if min(data.shape[-2:]) < 3:
        return 0.0
    # Second differences along both lateral axes cancel smooth light, and have 36 × the variance.
    rough = np.diff(np.diff(data, 2, axis=-1), 2, axis=-2)
    # A median would be zero for sparse or coarsely quantised counts.
    limit = np.quantile(np.abs(rough), 0.9)
    return float(np.sqrt(np.mean(np.minimum(np.abs(rough), limit) ** 2)) / (6 * 0.912))


def without_noise_floor(data: np.ndarray, peak: tuple[int, ...]) -> np.ndarray:
    """Return a PSF that is nowhere negative, from one whose noise scatters around zero.

    Clipping alone turns half of the noise into light, which over a large array outweighs the
    PSF. So faint parts are smoothed until they stand out from the noise, and are zero if they
    never do. Bright parts stay as they are.
    """
    sigma = noise_level(data)
    cleaned = np.zeros(data.shape)
    undecided = light_cone(data, peak)
    finer = data
    for scale in (1.0, 2.0, 4.0):
        # Planes differ too much to be mixed as freely as pixels.
        sigmas = np.array([scale / 3, scale, scale][-data.ndim :])
        smooth = ndimage.gaussian_filter(data, sigmas)
        voxels_averaged = np.prod(np.maximum(2 * math.sqrt(math.pi) * sigmas, 1))
        seen = smooth > _SIGNIFICANT_SIGMAS * sigma / math.sqrt(voxels_averaged)
        seen[peak] = True
        islands, _ = ndimage.label(seen)
        seen = undecided & (islands == islands[peak])
        cleaned[seen] = finer[seen]
        undecided &= ~seen
        # Leave out what is decided, so that the bright core does not bleed into its surroundings.
        data = np.where(undecided, data, np.minimum(data, _SIGNIFICANT_SIGMAS * sigma))
        finer = ndimage.gaussian_filter(data, sigmas)
    return np.maximum(cleaned, 0)


def light_cone(data: np.ndarray, peak: tuple[int, ...]) -> np.ndarray:
    """Return a generous mask of where light from the peak can reach."""
    widths = [profile_width(*pair) for pair in zip(profiles(data, peak), peak, strict=True)]
    if not np.isfinite(widths).all():
        return np.ones(data.shape, dtype=bool)
    *z, y, x = np.ix_(
        *((np.arange(n) - at) / w for n, at, w in zip(data.shape, peak, widths, strict=True))
    )
    # The cone of a lens widens by about 3.5 lateral FWHM for each axial FWHM.
    return np.hypot(y, x) <= 12 + 5 * np.abs(z[0] if z else 0)


def _mean_without_spikes(values: np.ndarray) -> float:
    return float(np.minimum(values, np.quantile(values, 0.99)).mean())
