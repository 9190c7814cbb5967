"""The optics that best predict held-out data: aperture, spherical aberration, coverslip's end.

Every candidate is solved from the same start for the same number of iterations, and each value is
read from the whole curve of their errors.
"""

from collections.abc import Callable, Collection, Generator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from napari_rltv.engine.grid import grid_with
from napari_rltv.methods.adaptive import core_sigma
from napari_rltv.methods.hessian import Hessian
from napari_rltv.methods.penalties import Spots
from napari_rltv.psf.measure import keeps_its_light
from napari_rltv.tuning.curves import beyond, likeliest
from napari_rltv.tuning.holdout import HoldOut
from napari_rltv.tuning.trials import Trial, tie_among

Values = dict[str, Any]  # keywords of `psf_from_model`

# Of the usual λ. More hides what tells the candidates apart, and with half as much a wider PSF can
# win by fitting less noise.
_WEIGHT = 0.3
ITERATIONS = 30  # the curves of the public stacks keep their shape from here on
# Shares of the stated NA that are lost. Water under an oil lens carries 0.9 of it at most.
_LOSSES = (0, 0.09, 0.18, 0.27)
# In waves RMS. The ends are about 8 µm of water under an oil lens.
_ABERRATIONS = (-0.42, -0.26, -0.12, 0, 0.12, 0.26, 0.42)
_USUAL_WAVES = 0.33  # the spread of what to expect: 5 µm of water
# Noise alone gave up to so many waves, and an aberration alone up to such a loss, in simulations.
_NEGLIGIBLE_LOSS, _NEGLIGIBLE_WAVES = 0.08, 0.03
# A PSF that is too narrow nearly explains the image, so the curve is flat from no aberration up to
# the true one, and its middle falls short: on simulations with known ones, by up to so many waves.
_SHORTFALL = 0.065
_VOXELS, _LEAST_SIDE = 300_000, 24  # enough of the public stacks for a steady answer
CANDIDATES = {"coverslip": 2, "aperture": len(_LOSSES), "spherical": len(_ABERRATIONS)}


def binning_to_fit(shape: tuple[int, ...], psf: np.ndarray) -> int:
    """A cone of haze shows the optics even in coarse pixels. Without one, the peak has to."""
    wanted, binning = 4 if keeps_its_light(psf) else core_sigma(psf), 1
    while 2 * binning <= wanted and min(shape[1:]) >= 2 * binning * _LEAST_SIDE:
        binning *= 2
    return binning


def voxels_to_fit(shape: tuple[int, ...], psf: np.ndarray) -> int:
    """A larger part for coarser pixels, at about the same cost."""
    return _VOXELS * binning_to_fit(shape, psf)


@dataclass(frozen=True)
class Optimum:
    values: Values  # those that differ from the nominal ones
    blind: bool  # the image told no aberration from another
    error: float  # the lowest of any candidate


class PsfSearch:
    """`kernel` gives the PSF, in the split's pixels and always of one shape, for any values."""

    def __init__(self, split: HoldOut, kernel: Callable[[Values], np.ndarray]) -> None:
        self._split, self._kernel = split, kernel
        self._tried: dict[frozenset[Any], Trial] = {}

    def find(self, names: Collection[str], na: float) -> Generator[Trial, None, Optimum]:
        found: Values = {}
        blind = False
        if "coverslip" in names:
            first, last = both = yield from self.trials([{}, {"coverslip": "last"}])
            if last.error < first.error - tie_among(both) / 2:
                found["coverslip"] = "last"
        loss = (yield from self._lost_share(found, na)) if "aperture" in names else 0.0
        if "spherical" in names:
            others = found | {"aperture": _aperture(na, loss)}
            trials = yield from self.trials([others | {"spherical": w} for w in _ABERRATIONS])
            waves = likeliest(_ABERRATIONS, trials, lambda w: np.square(w / _USUAL_WAVES) / 2)
            # A curve that spans under two ties is noise, and tells nothing.
            telling = beyond(np.ptp([trial.error for trial in trials]) / tie_among(trials), 2)
            waves, blind = waves * min(telling / 4, 1), not telling
            found["spherical"] = round(beyond(waves, _NEGLIGIBLE_WAVES, _SHORTFALL), 3)
            if loss:  # it may have stood in for the aberration
                loss = yield from self._lost_share(found, na)
        found["aperture"] = _aperture(na, loss)
        if not names:
            yield from self.trials([{}])
        return Optimum(_given(found), blind, min(trial.error for trial in self._tried.values()))

    def trials(self, candidates: Sequence[Values]) -> Generator[Trial, None, list[Trial]]:
        keys = [frozenset(_given(values).items()) for values in candidates]
        new = [key for key in keys if key not in self._tried]
        entries = [partial(self._method, self._kernel(dict(key))) for key in new]
        self._tried |= zip(new, (yield from self._split.race(entries, ITERATIONS)), strict=True)
        return [self._tried[key] for key in keys]

    def _lost_share(self, others: Values, na: float) -> Generator[Trial, None, float]:
        trials = yield from self.trials([others | {"aperture": _aperture(na, n)} for n in _LOSSES])
        # On a flat curve, this doubt leaves a loss that is negligible.
        loss = likeliest(_LOSSES, trials, lambda losses: 2 * losses / _NEGLIGIBLE_LOSS)
        return beyond(loss, _NEGLIGIBLE_LOSS)

    def _method(self, psf: np.ndarray) -> Hessian:
        # `spots` favours no direction, and so no shape of PSF. The faces do not matter here, so
        # the narrower, shared margin will do.
        training = self._split.training
        settings = replace(training.settings, penalty="spots")
        margins = [length // 2 for length in psf.shape]
        grid = grid_with(training.data.shape, margins, training.grid.boundaries, shared=True)
        problem = replace(training, psf=psf, grid=grid, settings=settings)
        # Each PSF has its own λ, or the error would show how well a common one suits it.
        lam = _WEIGHT * Spots.usual_weight(psf, settings.scaled_to_snr or 1)
        return Hessian.on_device(problem, lam)


def _aperture(na: float, loss: float) -> float | None:
    return round(na * (1 - loss), 3) if loss else None


def _given(values: Values) -> Values:
    return {name: value for name, value in values.items() if value}
