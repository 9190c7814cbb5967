"""Take the background and the noise around it out of a measured PSF."""

import math

import numpy as np
from scipy import fft, ndimage

from napari_rltv.psf.measure import profile_width, profiles

# A pedestal with less of the light than this does no harm, and may be the PSF's own tail.
_HARMLESS_SHARE = 0.03
_NARROWEST_PLANE = 9
_SIGNIFICANT_SIGMAS = 3.0


def pedestal(data: np.ndarray, peak: tuple[int, ...]) -> float:
    """Return the level of a flat background under the PSF, or 0 if there is none.

    Widefield haze fills the planes far from focus, but in the focal plane a PSF keeps falling
    (as 1/r³ or faster). A focal plane that levels off is background.
    """
    plane = data[peak[:-2]]
    if min(plane.shape) < _NARROWEST_PLANE:
        return 0.0
    outer, inner = rim_level(data, peak), _ring_level(data, peak, 0.5, 0.7)
    levels_off = abs(inner - outer) < min(0.3 * abs(outer), 0.05 * (data[peak] - outer))
    # A background lies under every plane; a halo around the focus does not.
    plane_means = data.reshape(-1, plane.size).mean(axis=1)
    everywhere = np.quantile(plane_means, 0.2) >= outer - 0.3 * abs(outer)
    matters = abs(outer) * data.size > _HARMLESS_SHARE * abs(data.sum())
    return outer if levels_off and everywhere and matters else 0.0


def rim_level(data: np.ndarray, peak: tuple[int, ...]) -> float:
    """Return the mean of the focal plane's rim, the darkest part of any PSF."""
    return _ring_level(data, peak, 0.85, 1.0)


def noise_level(data: np.ndarray) -> float:
    """Return the standard deviation of the noise in the darker parts of the array."""
    if min(data.shape[-2:]) < 3:
        return 0.0
    # Second differences along both lateral axes cancel smooth light, and have 36 × the variance.
    rough = np.diff(np.diff(data, 2, axis=-1), 2, axis=-2)
    # A median would be zero for sparse or coarsely quantised counts.
    limit = np.quantile(np.abs(rough), 0.9)
    return float(np.sqrt(np.mean(np.minimum(np.abs(rough), limit) ** 2)) / (6 * 0.912))


def without_noise_floor(
    data: np.ndarray, peak: tuple[int, ...], noise: float | None = None
) -> np.ndarray:
    """Return a PSF that is nowhere negative, from one whose noise scatters around zero.

    Clipping alone turns half of the noise into light, which over a large array outweighs the
    PSF. So detail is dropped where it is no stronger than the noise, and the PSF ends where even
    its smoothed light no longer stands out. Bright parts stay as they are.
    """
    variance = (noise_level(data) if noise is None else noise) ** 2
    measured = data != 0
    data = _band_limited(data, variance)
    cleaned, lit = np.zeros(data.shape), np.zeros(data.shape, dtype=bool)
    finer, finer_share = data, 1.0
    for scale in (1, 2, 4):
        # Planes differ too much to be mixed as freely as pixels.
        sigmas = np.array([scale / 3, scale, scale][-data.ndim :])
        smooth = ndimage.gaussian_filter(data, sigmas)
        share = 1 / np.prod(np.maximum(2 * math.sqrt(math.pi) * sigmas, 1))
        detail = finer - smooth
        power = ndimage.uniform_filter(detail**2, (3, 2 + 3 * scale, 2 + 3 * scale)[-data.ndim :])
        # Most voxels hold only noise; the limit is for a PSF that has none.
        noise_power = 1.4 * min(np.median(power[measured]), 4 * variance * finer_share)
        cleaned += detail * (1 - noise_power / np.maximum(power, noise_power + 1e-300))
        # Noise that is correlated does not average out, but shows in what stays negative.
        negative = smooth[smooth < 0]
        left = -float(np.median(negative)) if negative.size > 0.1 * data.size else 0.0
        lit |= smooth > _SIGNIFICANT_SIGMAS * max(math.sqrt(variance * share), left)
        finer, finer_share = smooth, share
    lit &= light_cone(data, peak)
    lit[peak] = True
    islands, _ = ndimage.label(lit)
    return np.maximum(cleaned + finer, 0) * (islands == islands[peak])


def _band_limited(data: np.ndarray, variance: float) -> np.ndarray:
    """Drop the frequencies that hold only noise: a lens passes few of them."""
    spectrum = fft.dctn(data, norm="ortho")
    power = ndimage.uniform_filter(spectrum**2, 5)
    noise_power = min(float(np.median(power)), 2 * variance)
    gain = 1 - noise_power / np.maximum(power, noise_power + 1e-300)
    return fft.idctn(spectrum * gain, norm="ortho")


def levelled(data: np.ndarray, peak: tuple[int, ...]) -> np.ndarray:
    """Subtract what slope, curve and flicker the background shows outside the PSF's cone."""
    dark = ~light_cone(data, peak)
    if dark[peak[:-2]].mean() < 0.5:
        return data
    y, x = np.meshgrid(*(np.linspace(-1, 1, count) for count in data.shape[-2:]), indexing="ij")
    terms = np.stack([np.ones_like(y), y, x, y * y, y * x, x * x], axis=-1)
    focal = dark[peak[:-2]]
    data = data - terms @ np.linalg.lstsq(terms[focal], data[peak[:-2]][focal])[0]
    if data.ndim == 3:
        seen = np.flatnonzero(dark.mean(axis=(1, 2)) > 0.1)
        flicker = [data[z][dark[z]].mean() for z in seen]
        data -= np.interp(np.arange(len(data)), seen, flicker)[:, None, None]
    return data


def light_cone(data: np.ndarray, peak: tuple[int, ...]) -> np.ndarray:
    """Return a generous mask of where light from the peak can reach."""
    widths = [profile_width(*pair) for pair in zip(profiles(data, peak), peak, strict=True)]
    if not np.isfinite(widths).all():
        return np.ones(data.shape, dtype=bool)
    *z, y, x = np.ix_(
        *((np.arange(n) - at) / w for n, at, w in zip(data.shape, peak, widths, strict=True))
    )
    return np.hypot(y, x) <= cone_radius(z[0] if z else np.zeros(1))


def cone_radius(defocus: np.ndarray) -> np.ndarray:
    """Return how far out light reaches, in lateral FWHM, at a defocus given in axial FWHM."""
    # The cone of a lens widens by about 3.5 lateral FWHM for each axial FWHM.
    return 12 + 5 * np.abs(defocus)


def _ring_level(data: np.ndarray, peak: tuple[int, ...], start: float, stop: float) -> float:
    y, x = (
        np.abs(np.arange(count) - index) / max(index, count - 1 - index, 1)
        for count, index in zip(data.shape[-2:], peak[-2:], strict=True)
    )
    distance = np.maximum.outer(y, x)
    ring = data[peak[:-2]][(distance >= start) & (distance <= stop)]
    # Capped, so that a hot pixel does not count.
    return float(np.minimum(ring, np.quantile(ring, 0.99)).mean()) if ring.size else 0.0
