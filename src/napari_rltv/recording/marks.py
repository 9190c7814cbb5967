"""Why single voxels do not count, kept small enough for a volume that does not fit in memory."""

import zlib
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from napari_rltv.engine.binning import binned
from napari_rltv.engine.grid import Box, box_shape

# What the solver makes of a voxel.
COUNTS, NOT_MEASURED, AT_LEAST = 0, 1, 2
# What the survey found there. The first is estimated from its surroundings; the last two are
# given back as they came.
FAULTY, SATURATED, ZERO_FILLED, NOT_A_NUMBER = 1, 2, 3, 4
STATUS_OF_MARK = np.array([COUNTS, NOT_MEASURED, AT_LEAST, NOT_MEASURED, NOT_MEASURED], np.uint8)


@dataclass(frozen=True)
class Marks:
    """A uint8 volume that is nearly all 0, and is read a plane at a time."""

    plane_shape: tuple[int, ...]
    planes: tuple[bytes, ...]  # from `packed`

    def __bool__(self) -> bool:
        return any(self.planes)

    def plane(self, z: int) -> np.ndarray:
        if not self.planes[z]:
            return np.zeros(self.plane_shape, np.uint8)
        unpacked = bytearray(zlib.decompress(self.planes[z]))
        return np.frombuffer(unpacked, np.uint8).reshape(self.plane_shape)

    def without_planes(self, planes: Collection[int]) -> "Marks":
        """With all of these planes estimated from the others, but for what is missing."""

        def left_out(z: int) -> bytes:
            marks = self.plane(z)
            return packed(np.where(marks < ZERO_FILLED, np.uint8(FAULTY), marks))

        kept = (left_out(z) if z in planes else one for z, one in enumerate(self.planes))
        return Marks(self.plane_shape, tuple(kept))

    def cut(self, box: Box) -> "Marks":
        planes = range(len(self.planes))[box[0]]
        return Marks(box_shape(box[1:]), tuple(packed(self.plane(z)[box[1:]]) for z in planes))


def binned_status(status: np.ndarray, binning: int) -> np.ndarray:
    """A block is clipped if any of it is, and otherwise counts if any of it does."""
    clipped, counted = (binned(status == kind, binning) > 0 for kind in (AT_LEAST, COUNTS))
    return np.select([clipped, counted], [AT_LEAST, COUNTS], NOT_MEASURED).astype(np.uint8)


def packed(marks: np.ndarray) -> bytes:
    return zlib.compress(marks.tobytes(), 1) if marks.any() else b""
