"""One thread's FFT plans and buffers.

A 3D transform is split into 2D transforms of planes and 1D transforms of blocks of z columns.
Each piece fits in cache, plans quickly, and can be skipped where it is known to be zero.
"""

import numpy as np
import pyfftw

from napari_rltv.engine import wisdom

_BLOCK_BYTES = 400_000
_MEASURE_FROM_PIXELS = 200 * 200
# A plan that runs out of time is a third slower, and is not kept, so this is only a backstop.
_SECONDS_PER_PLAN = 3.0


def block_layout(shape: tuple[int, ...]) -> tuple[int, int]:
    """The number of column blocks in a plane's spectrum, and their width."""
    depth, height, width = shape
    columns = height * (width // 2 + 1)
    blocks = -(-columns * depth * 8 // _BLOCK_BYTES)
    # An odd multiple of a cache line keeps the rows of a block out of each other's cache sets.
    block_width = 8 * (-(-columns // (8 * blocks)) | 1)
    return -(-columns // block_width), block_width


class Plans:
    def __init__(self, shape: tuple[int, ...]) -> None:
        depth, height, width = shape
        self.plane = pyfftw.empty_aligned((height, width), np.float32)
        self.block = pyfftw.empty_aligned((depth, block_layout(shape)[1]), np.complex64)
        half = pyfftw.empty_aligned((height, width // 2 + 1), np.complex64)
        measure = height * width >= _MEASURE_FROM_PIXELS
        # Estimated plans use it too, and would round differently once a large plane had loaded it.
        wisdom.load()

        def plan(
            source: np.ndarray, target: np.ndarray, axes: tuple[int, ...], direction: str
        ) -> pyfftw.FFTW:
            flags = ("FFTW_MEASURE" if measure else "FFTW_ESTIMATE",)
            with wisdom.PLANNER:
                return pyfftw.FFTW(
                    source, target, axes, direction, flags, planning_timelimit=_SECONDS_PER_PLAN
                )

        self._to_half = plan(self.plane, half, (0, 1), "FFTW_FORWARD")
        self._to_plane = plan(half, self.plane, (0, 1), "FFTW_BACKWARD")
        self.along_z = plan(self.block, self.block, (0,), "FFTW_FORWARD").execute
        self.back_along_z = plan(self.block, self.block, (0,), "FFTW_BACKWARD").execute
        if measure:
            wisdom.save()

    def transform_plane(self, half: np.ndarray) -> None:
        """Write the spectrum of `self.plane` to `half`."""
        self._to_half.update_arrays(self.plane, half)
        self._to_half.execute()

    def restore_plane(self, half: np.ndarray) -> None:
        """Fill `self.plane` from `half`, unnormalised. FFTW destroys `half`."""
        self._to_plane.update_arrays(half, self.plane)
        self._to_plane.execute()
