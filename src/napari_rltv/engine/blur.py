"""The blur operator H, from the grid to the measured box, and its adjoint."""

from collections.abc import Callable

import numpy as np
import pyfftw

from napari_rltv.engine.compiled import kernel
from napari_rltv.engine.grid import Grid, box_shape
from napari_rltv.engine.plans import Plans, block_layout
from napari_rltv.engine.workers import Workers

PlaneWork = Callable[[int, np.ndarray], None]


class Blur:
    """Convolution with a PSF whose origin is index n // 2.

    `apply` and `adjoint` are the plain operator. A method that wants its pointwise work done
    while a plane is in cache chains `sweep` and `convolve` itself, as those two do.
    """

    def __init__(self, grid: Grid, psf: np.ndarray) -> None:
        self.grid = grid
        self.workers = Workers(grid.voxels)
        depth, height, width = grid.shape
        self.all_planes = range(depth)
        self.measured_planes = range(depth)[grid.measured[0]]
        self._plans = [Plans(grid.shape) for _ in range(self.workers.count)]
        blocks, block_width = block_layout(grid.shape)
        self._spectrum = pyfftw.zeros_aligned((depth, blocks, block_width), np.complex64)
        rows = self._spectrum.reshape(depth, -1)
        self._halves = [row[: height * (width // 2 + 1)].reshape(height, -1) for row in rows]
        self._spares = [row.view(np.float32)[: height * width].reshape(height, -1) for row in rows]
        self._otf = self._transfer_function(psf)

    def sweep(self, planes: range, work: PlaneWork, *, read: bool, write: bool) -> None:
        """Call `work(z, plane)` on all cores.

        With `read`, the plane holds the last convolution's result. With `write`, what `work`
        leaves in it is the next convolution's input.
        """

        def visit(worker: int, z: int) -> None:
            plans = self._plans[worker]
            if read:
                plans.restore_plane(self._halves[z])
            work(z, plans.plane)
            if write:
                plans.transform_plane(self._halves[z])

        self.workers.each(planes, visit)

    def convolve(self, *, adjoint: bool) -> None:
        """Convolve what was written: grid to measured planes, or back with the mirrored PSF."""
        source, target = self.all_planes, self.measured_planes
        if adjoint:
            source, target = target, source

        def visit(worker: int, index: int) -> None:
            plans = self._plans[worker]
            self._gather(plans, index, source)
            _multiply(plans.block, self._otf[index], np.float32(-1 if adjoint else 1))
            plans.back_along_z()
            planes = slice(target.start, target.stop)
            self._spectrum[planes, index] = plans.block[planes]

        self.workers.each(range(len(self._otf)), visit)

    def spare(self, z: int) -> np.ndarray:
        """A real plane that is free between reading plane `z` and writing it again."""
        return self._spares[z]

    def load(self, estimate: np.ndarray) -> None:
        """Make a grid-sized array the next convolution's input."""

        def fill(z: int, plane: np.ndarray) -> None:
            plane[...] = estimate[z]

        self.sweep(self.all_planes, fill, read=False, write=True)

    def apply(self, estimate: np.ndarray) -> np.ndarray:
        """H x: grid-sized in, measured-sized out."""
        blurred = np.empty(box_shape(self.grid.measured), np.float32)
        first, window = self.measured_planes.start, self.grid.measured[1:]

        def take(z: int, plane: np.ndarray) -> None:
            blurred[z - first] = plane[window]

        self.load(estimate)
        self.convolve(adjoint=False)
        self.sweep(self.measured_planes, take, read=True, write=False)
        return blurred

    def adjoint(self, data: np.ndarray) -> np.ndarray:
        """Hᵀ y: measured-sized in, grid-sized out."""
        spread = np.empty(self.grid.shape, np.float32)
        first, window = self.measured_planes.start, self.grid.measured[1:]

        def fill(z: int, plane: np.ndarray) -> None:
            plane.fill(0)
            plane[window] = data[z - first]

        def take(z: int, plane: np.ndarray) -> None:
            spread[z] = plane

        self.sweep(self.measured_planes, fill, read=False, write=True)
        self.convolve(adjoint=True)
        self.sweep(self.all_planes, take, read=True, write=False)
        return spread

    def otf(self) -> np.ndarray:
        """The transfer function on the grid, laid out as `numpy.fft.rfftn` would."""
        depth, height, width = self.grid.shape
        rows = self._otf.transpose(1, 0, 2).reshape(depth, -1)[:, : height * (width // 2 + 1)]
        return rows.reshape(depth, height, -1) * np.float32(self.grid.voxels)

    def _gather(self, plans: Plans, index: int, planes: range) -> None:
        """Transform one block of columns along z; only `planes` are not zero."""
        _copy_block(plans.block, self._spectrum, index, planes.start, planes.stop)
        plans.along_z()

    def _transfer_function(self, psf: np.ndarray) -> np.ndarray:
        depth, rows, columns = (
            (np.arange(length) - length // 2) % size
            for length, size in zip(psf.shape, self.grid.shape, strict=True)
        )
        # FFTW does not normalise, so the transfer function does.
        scaled = psf.astype(np.float32) / np.float32(self.grid.voxels)

        def fill(z: int, plane: np.ndarray) -> None:
            plane.fill(0)
            # Accumulating folds a PSF that is larger than the grid.
            np.add.at(plane, np.ix_(rows, columns), scaled[depth == z].sum(axis=0))

        self.sweep(self.all_planes, fill, read=False, write=True)
        planes, blocks, block_width = self._spectrum.shape
        otf = np.empty((blocks, planes, block_width), np.complex64)

        def store(worker: int, index: int) -> None:
            self._gather(self._plans[worker], index, self.all_planes)
            otf[index] = self._plans[worker].block

        self.workers.each(range(blocks), store)
        return otf


@kernel
def _copy_block(block: np.ndarray, spectrum: np.ndarray, index: int, start: int, stop: int) -> None:
    for z in range(block.shape[0]):
        target, source = block[z].view(np.int64), spectrum[z, index].view(np.int64)
        if start <= z < stop:
            for i in range(target.size):
                target[i] = source[i]
        else:
            target[:] = 0


@kernel
def _multiply(block: np.ndarray, otf: np.ndarray, imaginary_sign: np.float32) -> None:
    values, factors = block.ravel().view(np.float32), otf.ravel().view(np.float32)
    for i in range(values.size // 2):
        re, im = values[2 * i], values[2 * i + 1]
        factor_re, factor_im = factors[2 * i], imaginary_sign * factors[2 * i + 1]
        values[2 * i] = re * factor_re - im * factor_im
        values[2 * i + 1] = re * factor_im + im * factor_re
