"""Going between an image's own pixels and coarser ones. z is never binned."""

from collections.abc import Sequence

import numpy as np

from napari_rltv.engine.grid import Box


def binned(volume: np.ndarray, binning: int) -> np.ndarray:
    """The float32 mean of each block of pixels. Those at the far edges may be smaller."""
    if binning == 1:
        return np.asarray(volume, np.float32)
    for axis in (1, 2):
        starts = np.arange(0, volume.shape[axis], binning)
        counts = np.diff(starts, append=volume.shape[axis]).astype(np.float32)
        volume = np.add.reduceat(volume, starts, axis, np.float32)
        volume /= counts[:, None] if axis == 1 else counts
    return volume


def binned_psf(psf: np.ndarray, binning: int) -> np.ndarray:
    """How a block of evenly lit pixels shows in the means of blocks. The sum stays."""
    rows, columns = (_shares(length, binning) for length in psf.shape[1:])
    return rows @ np.asarray(psf, np.float32) @ columns.T


def _shares(length: int, binning: int) -> np.ndarray:
    reach = -(-(length // 2) // binning)
    offsets = (np.arange(length) - length // 2) / binning - np.arange(-reach, reach + 1)[:, None]
    return np.maximum(1 - np.abs(offsets), 0).astype(np.float32)


def enlarged(
    volume: np.ndarray, factor: int, origin: Sequence[float] | np.ndarray, box: Box
) -> np.ndarray:
    """A `box` of pixels that are finer by `factor`, interpolated. It may reach past the volume.

    The box counts from the corner of the voxel at `origin`.
    """
    planes = np.arange(box[0].start, box[0].stop) + int(origin[0])
    volume = volume[planes.clip(0, len(volume) - 1)]
    for axis in (2, 1):
        places = (np.arange(box[axis].start, box[axis].stop) + 0.5) / factor - 0.5 + origin[axis]
        places = places.clip(0, volume.shape[axis] - 1)
        before = places.astype(int)
        share = (places - before).astype(np.float32).reshape((-1, 1)[: 3 - axis])
        low = volume.take(before, axis)
        volume = volume.take(before + 1, axis, mode="clip")
        volume -= low
        volume *= share
        volume += low
    return volume


def unbinned(volume: np.ndarray, binning: int, shape: tuple[int, ...]) -> np.ndarray:
    """A binned volume, interpolated to the `shape` that it came from."""
    whole = tuple(slice(0, length) for length in shape)
    return volume if binning == 1 else enlarged(volume, binning, (0, 0, 0), whole)
