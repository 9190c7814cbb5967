"""How far a method's re-blurred estimate is from held-out data. `tuning/holdout.py` sets it up."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft

from napari_rltv.engine.grid import Box


@dataclass(eq=False)
class Scorer:
    """An observer for one method. A method on a card works out `found` there instead."""

    box: Box  # of the re-blurred estimate; all the arrays have its shape
    held_out: np.ndarray
    counts: Any  # whether each voxel may judge, or True for all
    split: np.ndarray  # the spectrum of the training data less the held-out
    weights: np.ndarray
    fine_weights: np.ndarray
    found: list[float] | None = None

    def __post_init__(self) -> None:
        self._reblurred = np.empty_like(self.held_out)

    def __call__(self, z: int, plane: np.ndarray) -> None:
        self.found = None
        if self.box[0].start <= z < self.box[0].stop:
            self._reblurred[z - self.box[0].start] = plane[self.box[1:]]

    def energies(self) -> list[float]:
        """Of the misfit to the held-out data, to the training data, and to the first's detail."""
        if self.found is not None:
            return self.found
        misfit = spectrum((self._reblurred - self.held_out) * self.counts)
        coarse = [energy(one, self.weights) for one in (misfit, misfit - self.split)]
        return [*coarse, energy(misfit, self.fine_weights)]


def spectrum(values: np.ndarray) -> np.ndarray:
    # Cosines, since a Fourier transform would take the jump between opposite faces for detail.
    return fft.dctn(values, norm="ortho")


def energy(values: np.ndarray, weights: np.ndarray) -> float:
    return float((weights * np.square(values)).sum(dtype=np.float64))
