"""Choose λ and the iteration count by how well they predict data that they have not seen.

The image i is split into two copies whose noise is independent: i + a·n is deconvolved and
i − n/a is held out, where n is fresh noise as strong as the image's own. This is the photon split
for images that are not whole photon counts, and it hides no voxel, so it suits every method.
"""

import math
from collections.abc import Generator
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from napari_rltv.methods.base import Unstable
from napari_rltv.methods.problem import make_problem
from napari_rltv.methods.table import METHODS
from napari_rltv.settings import Settings
from napari_rltv.tuning.noise import Noise

_SPLIT = 0.4  # a; like keeping 86% of the photons
# Errors are compared after undoing the blur down to this |OTF|². In the blurred image alone,
# the fine detail that decides the result's quality hardly shows.
_WEAKEST_POWER = 1e-3
_PATIENCE, _PATIENCE_PER_ITERATION = 8, 0.3


@dataclass(frozen=True)
class Trial:
    """How one λ has done so far. The search reports this after every iteration."""

    lam: float
    errors: tuple[float, ...]  # held-out error per iteration, relative to the image's energy
    best_iteration: int
    momenta: tuple[float, ...] = ()

    @property
    def error(self) -> float:
        return self.errors[self.best_iteration - 1] if self.errors else math.inf


class HoldOut:
    """A split image, on which settings can be tried."""

    def __init__(
        self, image: np.ndarray, psf: np.ndarray, settings: Settings, noise: Noise
    ) -> None:
        image = image.astype(np.float64)
        fresh = np.random.default_rng(settings.seed).standard_normal(image.shape)
        fresh *= np.sqrt(noise.variance(image))
        self._image = image
        self._training = make_problem(image + _SPLIT * fresh, psf, settings)
        held_out = make_problem(image - fresh / _SPLIT, psf, settings)
        self._box = held_out.grid.image_in_measured
        rescale = np.float32(held_out.scale / self._training.scale)
        self._held_out = held_out.data[self._box] * rescale
        self._weights, hidden_share = _unblurring_weights(psf, image.shape)
        self._hidden_noise = (
            hidden_share * image.size * np.square(fresh / self._training.scale).sum()
        )
        self._energy = self._weighted_energy(self._training.data[self._box]) or 1.0
        self._row = METHODS[settings.method]

    def search(
        self, candidates: list[float], count: int | None
    ) -> Generator[Trial, None, list[Trial]]:
        """Walk downhill from the middle candidate. Returns the trials, in the candidates' order."""
        try:
            if len(candidates) > 1 and self._row.closed_form_hold_out:
                return (yield from self._leave_one_out(candidates))
            best = (len(candidates) - 1) // 2
            trials = {best: (yield from self.trial(candidates[best], count))}
            for direction in (-1, 1):
                while 0 <= (index := best + direction) < len(candidates) and index not in trials:
                    trials[index] = yield from self.trial(candidates[index], count)
                    if trials[index].error >= trials[best].error and trials[best].errors:
                        break
                    if trials[index].errors or direction > 0:
                        best = index
            return [trials[index] for index in sorted(trials)]
        finally:
            self._training.release_threads()

    def trial(self, lam: float, count: int | None) -> Generator[Trial, None, Trial]:
        """Run one λ for `count` iterations, or until the held-out error has stopped falling."""
        problem = self._training
        method = self._row.load()(problem, lam)
        reblurred = np.empty_like(problem.data)
        method.observe = reblurred.__setitem__
        trial = Trial(lam, (), 0)
        limit = (count or problem.settings.max_iterations) if self._row.iterative else 1
        for iteration in range(1, limit + 1):
            try:
                momentum = method.step(lam).momentum
            except Unstable:
                return Trial(lam, (), 0) if count else trial
            seen = self._weighted_energy(reblurred[self._box] - self._held_out)
            error = float(seen + method.hidden_noise_gain**2 * self._hidden_noise) / self._energy
            best = iteration if count or error < trial.error else trial.best_iteration
            momenta = trial.momenta if momentum is None else (*trial.momenta, momentum)
            trial = replace(
                trial, errors=(*trial.errors, error), best_iteration=best, momenta=momenta
            )
            yield trial
            if iteration - best >= _PATIENCE + _PATIENCE_PER_ITERATION * best:
                break
        return trial

    def _leave_one_out(self, candidates: list[float]) -> Generator[Trial, None, list[Trial]]:
        whole = make_problem(self._image, self._training.psf, self._training.settings)
        method = self._row.load()(whole, candidates[0])
        trials = []
        for lam in candidates:
            trials.append(Trial(lam, (method.leave_one_out_error(lam),), 1))
            yield trials[-1]
        return trials

    def _weighted_energy(self, values: np.ndarray) -> float:
        spectrum = fft.rfftn(values)
        return float((self._weights * (spectrum.real**2 + spectrum.imag**2)).sum(dtype=np.float64))


def _unblurring_weights(psf: np.ndarray, shape: tuple[int, ...]) -> tuple[np.ndarray, float]:
    """Weights for a half spectrum, and the share of frequencies too weak to be unblurred."""
    folded = np.zeros(shape, np.float32)
    indices = (np.arange(length) % size for length, size in zip(psf.shape, shape, strict=True))
    np.add.at(folded, np.ix_(*indices), psf)
    power = np.square(np.abs(fft.rfftn(folded)))
    weights = power / np.square(power + np.float32(_WEAKEST_POWER))
    # The half spectrum leaves out the mirror image of these columns.
    weights[..., 1 : (shape[-1] + 1) // 2] *= 2
    return weights, float(np.mean(power < _WEAKEST_POWER))
