"""Scalar diffraction: a microscope's response to a point, over defocus z and radius r (µm).

The field is the integral over the pupil radius ρ in [0, 1] of J0(k NA r ρ) exp(i k W) ρ dρ. With
s = NA ρ, the path difference W is

    Born–Wolf      z s² / (2 n)
    Gibson–Lanni   depth √(n_sample² − s²) − z √(n² − s²)
"""

import math
from functools import lru_cache

import numpy as np
from scipy.special import j0, roots_legendre

from napari_rltv.psf.measure import profile_width
from napari_rltv.psf.microscope import Microscope

_SAMPLES_PER_AIRY_RADIUS = 32
_MOST_RADII = 4000
_MOST_PUPIL_NODES = 4096


def radii(microscope: Microscope, reach: float) -> np.ndarray:
    """Return evenly spaced radii from 0 to past `reach`, fine enough to interpolate linearly."""
    step = max(microscope.airy_radius / _SAMPLES_PER_AIRY_RADIUS, reach / _MOST_RADII)
    return np.arange(math.ceil(reach / step) + 2) * step


def response(microscope: Microscope, z: np.ndarray, r: np.ndarray) -> np.ndarray:
    """Return the detected intensity as (z, r). `r` comes from `radii`."""
    if microscope.modality == "widefield":
        return _intensity(microscope, microscope.wavelength, z, r)
    excited = _intensity(microscope, microscope.excitation, z, r)
    if microscope.modality == "two-photon":
        return excited**2
    return excited * _through_pinhole(microscope, z, r)


@lru_cache(maxsize=64)
def focus(microscope: Microscope) -> tuple[float, float, float]:
    """Return the z of the brightest plane, and the axial and lateral FWHM there."""
    n, n_sample, depth = microscope.refractive_index, microscope.sample_index, microscope.depth
    # Rays near the axis focus at the first of these, the steepest useful ones at the second.
    steepest = 0.95 * min(microscope.na, n_sample)
    foci = (
        depth * n / n_sample,
        depth * math.sqrt((n**2 - steepest**2) / (n_sample**2 - steepest**2)),
    )
    unit = paraxial_axial_fwhm(microscope)
    z = np.arange(min(foci) - 4 * unit, max(foci) + 4 * unit, unit / 12)
    on_axis = radii(microscope, 0)
    axial = response(microscope, z, on_axis)[:, 0]
    top = int(axial.argmax())
    best = depth
    if depth > 0 and n != n_sample:
        near = z[top] + np.linspace(-1, 1, 101) * (z[1] - z[0])
        best = float(near[response(microscope, near, on_axis)[:, 0].argmax()])
    r = radii(microscope, 6 * microscope.airy_radius)
    lateral = response(microscope, np.array([best]), r)[0]
    across = profile_width(np.concatenate([lateral[:0:-1], lateral]), len(r) - 1)
    return best, float(profile_width(axial, top) * (z[1] - z[0])), float(across * r[1])


def focus_on_pixel(microscope: Microscope, pixel_area: float) -> float:
    """Return the z at which the central pixel is brightest, which an aberration moves."""
    best, axial, _ = focus(microscope)
    if microscope.depth == 0 or microscope.sample_index == microscope.refractive_index:
        return best
    radius = math.sqrt(pixel_area / math.pi)
    z, r = best + np.linspace(-axial, axial, 201), radii(microscope, radius)
    rings = np.diff(np.clip(np.append(r, r[-1] + r[1]) - r[1] / 2, 0, radius) ** 2)
    return float(z[(response(microscope, z, r) @ rings).argmax()])


def paraxial_axial_fwhm(microscope: Microscope) -> float:
    """Return 1.77 n λ / NA², the scale of the PSF along z."""
    return 1.77 / 0.61 * microscope.airy_radius * microscope.refractive_index / microscope.na


def _intensity(
    microscope: Microscope, wavelength_nm: float, z: np.ndarray, r: np.ndarray
) -> np.ndarray:
    k = 2000 * math.pi / wavelength_nm
    # Gauss–Legendre needs about one node per two radians that the integrand turns.
    path = _path_difference(microscope, z[[0, -1]], np.linspace(0, microscope.na, 64)).real
    turn = k * (microscope.na * r[-1] + np.abs(np.diff(path)).sum(axis=1).max())
    rho, weights = _pupil_nodes(min(64 * math.ceil(1 + turn / 128), _MOST_PUPIL_NODES))
    critical = microscope.sample_index / microscope.na
    if critical < 1 and microscope.depth > 0:
        # The integrand has a kink at the critical angle, so each side gets its own nodes.
        rho = np.concatenate([rho * critical, critical + rho * (1 - critical)])
        weights = np.concatenate([weights * critical, weights * (1 - critical)])
    s = microscope.na * rho
    pupil = np.exp(1j * k * _path_difference(microscope, z, s)) * (rho * weights)
    rings = j0(k * np.outer(s, r))
    return (pupil.real @ rings) ** 2 + (pupil.imag @ rings) ** 2


@lru_cache(maxsize=16)
def _pupil_nodes(count: int) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = roots_legendre(count)
    return (nodes + 1) / 2, weights / 2


def _path_difference(microscope: Microscope, z: np.ndarray, s: np.ndarray) -> np.ndarray:
    n = microscope.refractive_index
    if microscope.model == "born-wolf":
        return np.outer(z - microscope.depth, s**2 / (2 * n))
    # Imaginary past the critical angle, where the wave dies away with depth.
    in_sample = np.sqrt((microscope.sample_index**2 - s**2).astype(complex))
    return microscope.depth * in_sample - np.outer(z, np.sqrt(n**2 - s**2))


def _through_pinhole(microscope: Microscope, z: np.ndarray, r: np.ndarray) -> np.ndarray:
    """Convolve the emission PSF with the pinhole, ring by ring."""
    step, pinhole = r[1], microscope.pinhole * microscope.airy_radius
    if pinhole < 2 * step:
        return _intensity(microscope, microscope.wavelength, z, r)
    rings = (np.arange(math.ceil((r[-1] + pinhole) / step) + 1) + 0.5) * step
    ring, offset = rings[:, None], np.maximum(r, step / 2)
    # The half-angle of each ring that lies inside a pinhole centred `offset` away.
    arc = np.arccos(np.clip((ring**2 + offset**2 - pinhole**2) / (2 * ring * offset), -1, 1))
    area = arc * ring
    return _intensity(microscope, microscope.wavelength, z, rings) @ (area / area.sum(axis=0))
