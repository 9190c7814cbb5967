"""Seeded test specimens, drawn in µm so that they keep their shape at any voxel size."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from napari_rltv.errors import InputError
from napari_rltv.optics import checked_voxel_size


class _Canvas:
    """A volume with its coordinates in µm."""

    def __init__(self, shape: Sequence[int], voxel_size: Sequence[float], seed: int) -> None:
        self.rng = np.random.default_rng(seed)
        self.values = np.zeros(tuple(shape), np.float32)
        self.voxel = np.asarray(voxel_size, float)
        self.extent = self.voxel * shape
        # Features scale with the pixel, so that a small stack holds many of them.
        self.unit = float(np.sqrt(self.voxel[-1] * 0.1))

    def scatter(self, spacing: float) -> np.ndarray:
        """Random points, one per cube of this side on average."""
        count = max(3, round(np.prod(np.maximum(self.extent / spacing, 1))))
        return self.rng.uniform(0, self.extent, (count, 3))

    def around(self, centre: np.ndarray, radius: np.ndarray | float) -> tuple[np.ndarray, list]:
        """A view of the voxels near a point, and their offsets from it along each axis."""
        low = np.maximum((centre - radius) / self.voxel - 1, 0).astype(int)
        high = np.clip((centre + radius) / self.voxel + 2, low, self.values.shape).astype(int)
        box = tuple(map(slice, low, high))
        grid = np.ogrid[box]
        return self.values[box], [(grid[a] + 0.5) * self.voxel[a] - centre[a] for a in range(3)]

    def coverage(self, offsets: list, radii: np.ndarray) -> np.ndarray:
        """The share of each voxel inside an ellipsoid, to first order in the voxel size."""
        scaled = np.sqrt(sum((offsets[a] / radii[a]) ** 2 for a in range(3))) + 1e-9
        slope = np.sqrt(sum((offsets[a] * self.voxel[a] / radii[a] ** 2) ** 2 for a in range(3)))
        return np.clip(0.5 + (1 - scaled) * scaled / (slope + 1e-12), 0, 1)

    def ellipsoid(self, centre: np.ndarray, radii: np.ndarray, brightness: float) -> None:
        view, offsets = self.around(centre, radii)
        view += (brightness - view) * self.coverage(offsets, radii)

    def points(self, positions: np.ndarray, brightness: np.ndarray | float, radius: float) -> None:
        index = np.floor(positions / self.voxel).astype(int)
        inside = np.all((index >= 0) & (index < self.values.shape), axis=1)
        dots = np.zeros_like(self.values)
        np.add.at(dots, tuple(index[inside].T), np.broadcast_to(brightness, len(index))[inside])
        self.values += ndimage.gaussian_filter(dots, radius / self.voxel)

    def curves(self, starts: np.ndarray, length: float, radius: float) -> None:
        step = self.voxel.min() / 2
        count = int(length / step) + 1
        turns = self.rng.normal(0, 0.12 * np.sqrt(step / self.unit), (len(starts), count, 3))
        heading = (self.rng.normal(size=(len(starts), 1, 3)) + turns.cumsum(1)) * (0.4, 1, 1)
        path = (step * heading / np.linalg.norm(heading, axis=2, keepdims=True)).cumsum(1)
        path += starts[:, None] - path[:, count // 2, None]
        brightness = np.repeat(self.rng.uniform(0.4, 1, len(starts)), count)
        self.points(path.reshape(-1, 3), brightness, radius)


def _blocky(canvas: _Canvas) -> None:
    canvas.values += 0.05
    for centre in canvas.scatter(16 * canvas.unit):
        radii = canvas.rng.uniform(3, 9, 3) * canvas.unit * (1.5, 1, 1)
        brightness = canvas.rng.uniform(0.3, 1)
        if canvas.rng.random() < 0.5:
            canvas.ellipsoid(centre, radii, brightness)
        else:
            view, (z, y, x) = canvas.around(centre, radii)
            view[(abs(z) < radii[0]) & (abs(y) < radii[1]) & (abs(x) < radii[2])] = brightness


def _honeycomb(canvas: _Canvas) -> None:
    # Cells are drawn out along z, like the tubules of a muscle cell.
    squeeze = np.array([0.4, 1, 1])
    seeds = canvas.scatter(24 * canvas.unit) * squeeze
    voxels = (np.moveaxis(np.indices(canvas.values.shape), 0, -1) + 0.5) * canvas.voxel
    distances, _ = KDTree(seeds).query(voxels * squeeze, k=2)
    from_wall = (distances[..., 1] - distances[..., 0]) / 2
    canvas.values += 0.02 + np.exp(-0.5 * (from_wall / canvas.unit) ** 2)


def _filaments(canvas: _Canvas) -> None:
    canvas.curves(canvas.scatter(24 * canvas.unit), 70 * canvas.unit, 0.9 * canvas.unit)


def _puncta(canvas: _Canvas) -> None:
    centres = canvas.scatter(13 * canvas.unit)
    canvas.points(centres, canvas.rng.uniform(0.3, 1, len(centres)), 0.9 * canvas.unit)


def _balls(canvas: _Canvas) -> None:
    """Lai's object: one ball of 300 nm radius among three of 200 nm."""
    middle = canvas.extent / 2
    canvas.ellipsoid(middle, np.full(3, 0.3), 1)
    for offset in ((0, 0, 0.75), (0, -0.75, 0), (0.6, 0.4, -0.4)):
        canvas.ellipsoid(middle + offset, np.full(3, 0.2), 1)


def _bars(canvas: _Canvas) -> None:
    """Six parallel hollow bars, at two depths."""
    radius = canvas.extent[1] / 18
    for number in range(6):
        centre = canvas.extent * (0.4 + 0.2 * (number % 2), (number + 1.5) / 8, 0.5)
        view, (z, y, x) = canvas.around(centre, np.array([radius, radius, canvas.extent[2]]))
        radii = np.full(3, radius)
        tube = canvas.coverage([z, y, 0], radii) - canvas.coverage([z, y, 0], 0.55 * radii)
        view += tube * (np.abs(x) < 0.35 * canvas.extent[2])


def _cell(canvas: _Canvas) -> None:
    """A nucleus with a bright rim and nucleoli, among filaments and vesicles."""
    _filaments(canvas)
    canvas.values *= 0.8 / max(canvas.values.max(), 1e-12)
    for centre in canvas.scatter(20 * canvas.unit):
        canvas.ellipsoid(centre, np.full(3, canvas.rng.uniform(1.5, 3) * canvas.unit), 0.8)
    middle = canvas.extent / 2
    _, offsets = canvas.around(middle, canvas.extent)
    canvas.values += 0.03
    canvas.values *= canvas.coverage(offsets, canvas.extent * (0.45, 0.46, 0.46))
    nucleus = canvas.extent * (0.28, 0.17, 0.21)
    canvas.ellipsoid(middle, nucleus, 0.55)
    canvas.ellipsoid(middle, np.maximum(nucleus - 2 * canvas.unit, nucleus / 2), 0.12)
    for offset in ((0, 0.35, -0.3), (0.1, -0.25, 0.35)):
        canvas.ellipsoid(middle + nucleus * offset, np.full(3, nucleus[1] / 5), 0.6)


PHANTOMS: dict[str, Callable[[_Canvas], None]] = {
    "blocky": _blocky,
    "honeycomb": _honeycomb,
    "filaments": _filaments,
    "puncta": _puncta,
    "balls": _balls,
    "bars": _bars,
    "cell": _cell,
}


def phantom(
    kind: str, shape: Sequence[int], *, voxel_size: Sequence[float], seed: int = 0
) -> np.ndarray:
    """Draw a specimen whose truth is known.

    Parameters
    ----------
    kind
        "blocky", "honeycomb", "filaments", "puncta", "balls", "bars" or "cell".
    shape, voxel_size
        (z, y, x), in voxels and in µm.
    seed
        The same seed gives the same specimen.

    Returns
    -------
    A float32 array with values from 0 to 1.
    """
    if kind not in PHANTOMS:
        raise InputError(f"There is no phantom {kind!r}. Choose from {', '.join(PHANTOMS)}.")
    sizes = checked_voxel_size(voxel_size)
    if len(shape) != 3 or len(sizes) != 3 or min(shape) < 1:
        raise InputError(f"A phantom needs a shape and voxel size as (z, y, x); got {shape!r}.")
    canvas = _Canvas(shape, sizes, seed)
    PHANTOMS[kind](canvas)
    return canvas.values / np.float32(max(canvas.values.max(), 1e-12))
