"""A seeded field of beads, with a known PSF and every fault that a real slide has."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from napari_rltv.optics import Optics
from napari_rltv.psf.record import Psf

_NA, _WAVELENGTH_NM, _INDEX = 1.2, 520.0, 1.333
_OPTICS = Optics(_NA, _WAVELENGTH_NM, _INDEX, "widefield")
_VOXEL_SIZE = (0.2, 0.08, 0.08)
_SHAPE = (37, 288, 288)
_CELLS = 5
# The PSF is computed on this many pixels a side, which holds its cone in every plane.
_GRID = 192
_PEAK_PHOTONS = 1500
_OFFSET, _READ_NOISE, _FULL_SCALE = 100, 1.5, 4095

# What is planted in place of a sound bead: each part's (z, y, x) offset and brightness.
_FAULTS: dict[str, list[tuple[tuple[float, ...], float]]] = {
    "saturated": [((0, 0, 0), 6.0)],
    "clump": [((0, -1.2, 0), 0.8), ((0.5, 1.2, 1), 0.8), ((0, 0, -1.5), 0.6)],
    "pair": [((0, -3, -3), 1.0), ((0, 3, 4), 1.0)],
    "dim": [((0, 0, 0), 0.12)],
    "top": [((-15, 0, 0), 1.0)],
}


@dataclass(frozen=True, eq=False)
class SimulatedBeads:
    """A bead stack and the truth behind it."""

    image: np.ndarray  # uint16, from a 12-bit camera
    voxel_size: tuple[float, ...]
    optics: Optics
    psf: Psf
    # (z, y, x) voxel positions under "sound", "side" and the name of each planted fault
    planted: dict[str, list[tuple[float, ...]]]


def bead_field(seed: int = 0) -> SimulatedBeads:
    """Image point-like beads through a widefield objective with coma and astigmatism."""
    rng = np.random.default_rng(seed)
    spacing = _SHAPE[1] / _CELLS
    sites = [
        np.array([_SHAPE[0] // 2, (row + 0.5) * spacing, (column + 0.5) * spacing])
        + rng.uniform(-1, 1, 3) * (1, 12, 12)
        for row, column in np.ndindex(_CELLS, _CELLS)
    ]
    kinds = rng.permutation([*_FAULTS, *["sound"] * (len(sites) - len(_FAULTS))]).tolist()
    sites.append(np.array([_SHAPE[0] // 2, 2 * spacing, 1.5]))
    kinds.append("side")

    top = _peak_offset()
    psf = _point_image(np.arange(_SHAPE[0]) - _SHAPE[0] // 2 + top[0], -top[1], -top[2])
    margin = _GRID // 2
    light = np.zeros(np.add(_SHAPE, (0, _GRID, _GRID)), dtype=np.float32)
    planted: dict[str, list[tuple[float, ...]]] = {}
    for site, kind in zip(sites, kinds, strict=True):
        for offset, brightness in _FAULTS.get(kind, [((0, 0, 0), rng.uniform(0.85, 1.15))]):
            z, y, x = position = site + offset
            planted.setdefault(kind, []).append(tuple(position.tolist()))
            row, column = round(y), round(x)
            spot = _point_image(
                np.arange(_SHAPE[0]) - z + top[0], y - row - top[1], x - column - top[2]
            )
            light[:, row : row + _GRID, column : column + _GRID] += brightness * spot
    light = light[:, margin:-margin, margin:-margin] * (_PEAK_PHOTONS / psf.max())
    truth = Psf(psf, _VOXEL_SIZE, {"kind": "image", "source": "simulated bead field"})
    return SimulatedBeads(_photographed(light, rng), _VOXEL_SIZE, _OPTICS, truth, planted)


def _point_image(planes: np.ndarray, dy: float, dx: float) -> np.ndarray:
    """Return the intensity in the given planes of a point (dy, dx) pixels off the grid's middle."""
    na, index, wavelength = _NA, _INDEX, _WAVELENGTH_NM / 1000
    fy, fx = np.meshgrid(*[fft.fftfreq(_GRID)] * 2, indexing="ij")
    inside = np.hypot(fy, fx) <= na / wavelength * _VOXEL_SIZE[1]
    fy, fx = fy[inside], fx[inside]
    v, u = (f * wavelength / na / _VOXEL_SIZE[1] for f in (fy, fx))
    squared = u**2 + v**2
    waves = 0.09 * (3 * squared - 2) * u + 0.07 * (u**2 - v**2) + 0.2 * (squared**2 - squared)
    waves -= fy * (dy + _GRID // 2) + fx * (dx + _GRID // 2)
    defocus = np.outer(planes * _VOXEL_SIZE[0], np.sqrt(index**2 - na**2 * squared) / wavelength)
    pupil = np.zeros((len(planes), _GRID, _GRID), dtype=np.complex64)
    pupil[:, inside] = np.exp(2j * np.pi * (waves + defocus))
    return np.abs(fft.ifft2(pupil)) ** 2


def _peak_offset() -> np.ndarray:
    """Return where the aberrations put the peak, in voxels, so that it can be moved back."""
    top = np.zeros(3)
    for _ in range(3):
        near = slice(_GRID // 2 - 1, _GRID // 2 + 2)
        core = np.log(_point_image(top[0] + np.arange(-1, 2), -top[1], -top[2])[:, near, near])
        for axis, (a, b, c) in enumerate((core[:, 1, 1], core[1, :, 1], core[1, 1])):
            top[axis] += (a - c) / (2 * (a - 2 * b + c))
    return top


def _photographed(light: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    y, x = np.ix_(np.linspace(0, 1, _SHAPE[1]), np.linspace(0, 1, _SHAPE[2]))
    glow = 15 + 20 * x + 15 * np.sin(np.pi * y)
    for dust_y, dust_x in rng.uniform(size=(4, 2)):
        glow = glow * (1 - 0.3 * np.exp(-((y - dust_y) ** 2 + (x - dust_x) ** 2) / 0.04**2))
    counts = rng.poisson(light + glow) + rng.normal(_OFFSET, _READ_NOISE, _SHAPE)
    hot_y, hot_x = rng.integers(_SHAPE[1], size=(2, 12))
    counts[:, hot_y, hot_x] += rng.uniform(200, 3000, 12)
    counts[tuple(rng.integers(_SHAPE, size=(6, 3)).T)] += 2000
    return np.clip(np.rint(counts), 0, _FULL_SCALE).astype(np.uint16)
