"""A `Scorer`'s energies on a device, which would otherwise wait for the CPU at every trial step."""

import numpy as np
from scipy import fft

from napari_rltv.devices.arrays import Array, Arrays
from napari_rltv.methods.scoring import Scorer


class ArrayScorer:
    def __init__(self, scorer: Scorer, arrays: Arrays) -> None:
        self._box, self._arrays = scorer.box, arrays
        counts = np.float32(scorer.counts)
        parts = scorer.held_out, counts, scorer.split, scorer.weights, scorer.fine_weights
        self._parts = [arrays.put(np.asarray(part)) for part in parts]
        # The array API has no cosine transform, but a searched part is small enough for matrices.
        bases = (fft.dct(np.eye(length), norm="ortho", axis=0) for length in scorer.held_out.shape)
        self._cosines = list(map(arrays.put, bases))

    def energies(self, model: Array) -> list[float]:
        xp, (z, y, x) = self._arrays.xp, self._cosines
        held_out, counts, split, weights, fine = self._parts
        misfit = xp.tensordot(z, y @ ((model[self._box] - held_out) * counts) @ x.T, axes=1)
        pairs = (misfit, weights), (misfit - split, weights), (misfit, fine)
        return self._arrays.read(sums=[xp.sum(w * one**2) for one, w in pairs])["sums"][0].tolist()
