"""Choose λ and the iteration count by how well they predict data that they have not seen.

The image i is split into two copies whose noise is independent: i + a·n is deconvolved and
i − n/a is held out, where n is fresh noise as strong as the image's own. This is the photon split
for images that are not whole photon counts, and it hides no voxel, so it suits every method.
"""

import math
from collections.abc import Generator
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import fft

from napari_rltv.depth_psf import each_kernel
from napari_rltv.engine.grid import make_grid
from napari_rltv.method_table import METHODS
from napari_rltv.methods.base import Method, Unstable
from napari_rltv.methods.hessian import Hessian
from napari_rltv.methods.load import method_class
from napari_rltv.methods.problem import Problem, make_problem
from napari_rltv.psf.cropping import central
from napari_rltv.recording.model import PERFECT, Recording
from napari_rltv.recording.noise import Noise
from napari_rltv.settings import Settings
from napari_rltv.tuning.trials import Trial

_SPLIT = 0.5  # a; like keeping 80% of the photons
# Errors are compared after undoing the blur down to this |OTF|². In the blurred image alone,
# the fine detail that decides the result's quality hardly shows; further down, noise decides.
_WEAKEST_POWER = 1e-2
# Whether edges are hard shows only in finer detail still, which a bright image lets us reach.
_FINEST_POWER, _FINE_POWER_AT_SNR_1 = 1e-4, 2.0
# The penalised fit is judged down to here, where its λ came nearest to the benchmark's best.
_PENALISED_POWER = 1e-3
_NOISE_ALLOWANCE = 1.3
# The share of what stays unexplained that becomes a trial's tolerance. A quarter kept results
# with a PSF that is somewhat off near their best.
_TOLERANCE = 0.25
_SCORED_EVERY = 5  # iterations of a penalised trial
_PATIENCE, _PATIENCE_PER_ITERATION = 8, 0.3
_NEGLIGIBLE_GAIN = 1e-3  # of the error, over the later half of a trial


class HoldOut:
    """A split image, on which settings can be tried."""

    def __init__(
        self,
        image: np.ndarray,
        psf: np.ndarray,
        settings: Settings,
        noise: Noise,
        snr: float,
        recording: Recording = PERFECT,
        reach: tuple[int, ...] | None = None,
    ) -> None:
        """Give a `reach` for `fit`: how far, in voxels, its PSF is followed."""
        self._reach = reach
        self._method: Method | None = None
        image = image.astype(np.float64)
        fresh = noise.draw(np.nan_to_num(image), np.random.default_rng(settings.seed))
        self._image, self._recording = image, recording
        self._training = make_problem(image + _SPLIT * fresh, psf, settings, recording)
        held_out = make_problem(image - fresh / _SPLIT, psf, settings, recording)
        self._box = held_out.grid.image_in_measured
        rescale = np.float32(held_out.scale / self._training.scale)
        self._held_out = held_out.data[self._box] * rescale
        passed = _passed_power(psf, image.shape)
        finest = min(max(_FINE_POWER_AT_SNR_1 / snr**2, _FINEST_POWER), _WEAKEST_POWER)
        self._weights = _unblurring(passed, _PENALISED_POWER if reach else _WEAKEST_POWER)
        self._fine_weights = _unblurring(passed, finest)
        training = self._training.data[self._box]
        self._energy = _energy(_spectrum(training), self._weights) or 1.0
        # Only voxels that count can judge. Those that are saturated have lost their noise.
        self._counts = True if held_out.status is None else held_out.status[self._box] == 0
        self._split = _spectrum((training - self._held_out) * self._counts)
        unblurred_noise = self._relative_energy(self._split) / (_SPLIT + 1 / _SPLIT) ** 2
        self._expected_residual = _NOISE_ALLOWANCE * (1 + _SPLIT**2) * unblurred_noise
        noise_power = float(np.square(fresh * self._counts / self._training.scale).sum())
        hidden_share = float(np.mean(passed < _WEAKEST_POWER))
        self._hidden_noise = hidden_share * noise_power / self._energy
        self._row = METHODS[settings.method]

    def trial(
        self,
        lam: float,
        count: int | None,
        softness: float | None = None,
        horizon: int | None = None,
        to_beat: float = math.inf,
    ) -> Generator[Trial, None, Trial]:
        """Run one λ for `count` iterations, or until the held-out error has stopped falling.

        A trial that is still improving at the `horizon` is cut short there, and one that cannot
        hope to reach the error `to_beat` is given up.
        """
        problem = self._training
        if softness is not None:
            problem.settings = replace(problem.settings, softness=softness)
        trial = untried = Trial(lam, (), 0, softness=float(problem.settings.softness))
        limit = (count or problem.settings.max_iterations) if self._row.iterative else 1
        try:
            method = self._method = method_class(problem.settings.method)(problem, lam)
            reblurred = np.empty_like(problem.data)
            method.observe = reblurred.__setitem__
            for iteration in range(1, limit + 1):
                momentum = method.step(lam).momentum
                if momentum is not None:
                    trial = replace(trial, momenta=(*trial.momenta, momentum))
                trial = self._scored(trial, reblurred, method.hidden_noise_gain, bool(count))
                yield trial
                if not count and _has_levelled_off(trial, to_beat):
                    break
                if not count and iteration == horizon and iteration < limit:
                    return replace(trial, cut_short=True)
        except Unstable:
            return untried if count else trial
        finally:
            problem.release_threads()
        return trial

    def fit(
        self,
        penalty: str,
        lam: float,
        count: int,
        start: np.ndarray | None = None,
        psf: np.ndarray | None = None,
    ) -> Generator[Trial, None, tuple[Trial, np.ndarray]]:
        """Take `count` steps of the hessian method. Its estimate can `start` the next.

        A `psf` of the same shape takes the place of the split's own, whose weights still judge it.
        """
        problem, trial = self._slim, Trial(lam, (), 0, penalty=penalty)
        problem.settings = replace(problem.settings, penalty=penalty)
        if psf is not None:
            problem = replace(problem, psf=psf)
        self._method = None  # frees its buffers
        try:
            method = self._method = Hessian(problem, lam, None if start is None else start.copy())
            reblurred = np.empty_like(problem.data)
            method.observe = reblurred.__setitem__
            for done in range(1, count + 1):
                method.step(lam)
                if done == 1 or (count - done) % _SCORED_EVERY == 0:
                    trial = self._scored(trial, reblurred, 0, last=True, goes_on=start is not None)
                else:
                    trial = replace(trial, errors=(*trial.errors, trial.errors[-1]))
                yield trial
        finally:
            problem.release_threads()
        return trial, method.estimate

    def preview(self) -> np.ndarray | None:
        """A new array with the running trial's image, in image units."""
        if self._method is None:
            return None
        return self._method.image() * np.float32(self._training.scale)

    @property
    def voxels(self) -> int:
        """Of the grid on which a trial runs."""
        return self._slim.grid.voxels

    @cached_property
    def _slim(self) -> Problem:
        problem = self._training
        if self._reach is None or set(problem.grid.boundaries) != {"extend"}:
            return problem
        lengths = [
            min(n, 2 * reach + 1) for n, reach in zip(problem.psf.shape, self._reach, strict=True)
        ]
        psf = each_kernel(lambda kernel: central(kernel, lengths), problem.psf)
        grid = make_grid(problem.data.shape, psf, problem.grid.boundaries, tight=True)
        return replace(problem, psf=psf, grid=grid)

    def leave_one_out(self, candidates: list[float]) -> Generator[Trial, None, list[Trial]]:
        """Score every λ in closed form, for a method that has one. This needs no split."""
        whole = make_problem(
            self._image, self._training.psf, self._training.settings, self._recording
        )
        method = method_class(whole.settings.method)(whole, candidates[0])
        trials = []
        for lam in candidates:
            trials.append(Trial(lam, (method.leave_one_out_error(lam),), 1))
            yield trials[-1]
        return trials

    def _scored(
        self,
        trial: Trial,
        reblurred: np.ndarray,
        noise_gain: int,
        last: bool,
        goes_on: bool = False,
    ) -> Trial:
        """The trial with one more iteration. With `last`, only that one can be chosen."""
        spectrum = _spectrum((reblurred[self._box] - self._held_out) * self._counts)
        error = self._relative_energy(spectrum) + noise_gain**2 * self._hidden_noise
        errors = (*trial.errors, error)
        if not last and error >= trial.error:
            return replace(trial, errors=errors)
        unexplained = self._relative_energy(spectrum - self._split) - self._expected_residual
        # A trial that is still gaining will explain about as much again as in its later half, so
        # that is no misfit. One that goes on from a settled image is all later half.
        to_come = errors[0 if goes_on else len(errors) // 2] - error
        trial = replace(
            trial,
            errors=errors,
            best_iteration=len(errors),
            tolerance=_TOLERANCE * max(unexplained - to_come, 0),
            fine_error=_energy(spectrum, self._fine_weights) / self._energy,
        )
        return trial if last else trial.within(trial.tolerance)

    def _relative_energy(self, spectrum: np.ndarray) -> float:
        return _energy(spectrum, self._weights) / self._energy


def _energy(spectrum: np.ndarray, weights: np.ndarray) -> float:
    return float((weights * np.square(spectrum)).sum(dtype=np.float64))


def _has_levelled_off(trial: Trial, to_beat: float) -> bool:
    done, lowest = len(trial.errors), int(np.argmin(trial.errors)) + 1
    if done - lowest >= _PATIENCE + _PATIENCE_PER_ITERATION * lowest:
        return True
    recent_gain = trial.errors[done // 2] - trial.error
    needed = max(trial.tolerance / 2, (trial.error - to_beat) / 2, _NEGLIGIBLE_GAIN * trial.error)
    return done > _PATIENCE and recent_gain < needed


def _spectrum(values: np.ndarray) -> np.ndarray:
    # Cosines, since a Fourier transform would take the jump between opposite faces for detail.
    return fft.dctn(values, norm="ortho")


def _unblurring(passed: np.ndarray, weakest: float) -> np.ndarray:
    """Weights for `_spectrum` that undo the blur, down to where |OTF|² is `weakest`."""
    return passed / np.square(passed + np.float32(weakest))


def _passed_power(psf: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """|OTF|² at the frequencies of `_spectrum`."""
    transfer = psf.astype(np.complex64)
    for axis, size in enumerate(shape):
        phases = np.outer(np.arange(size), np.arange(psf.shape[axis])) * (np.pi / size)
        waves = np.exp(-1j * phases).astype(np.complex64)
        transfer = np.moveaxis(np.tensordot(waves, transfer, (1, axis)), 0, axis)
    return np.ascontiguousarray(np.square(np.abs(transfer)))
