"""The optics that best predict held-out data: aperture, spherical aberration, coverslip's end.

Each candidate PSF goes on from its neighbour's image. The error is one-sided: a PSF that is too
wide cannot explain the image, and one that is too narrow nearly can.
"""

from collections.abc import Callable, Collection, Generator
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_rltv.methods.penalties import PENALTIES
from napari_rltv.tuning.holdout import HoldOut
from napari_rltv.tuning.trials import Trial

Values = dict[str, Any]  # keywords of `psf_from_model`

_PENALTY = "spots"  # it favours no direction, and so no shape of PSF
_WEIGHT = 0.35  # of the usual λ; more hides what tells the candidates apart
_SETTLING = 45
# More tell the sign better. Widefield, the only one with an aperture to find, has the large grids.
_ITERATIONS, _ITERATIONS_WITH_HAZE = 30, 20
EXPECTED_ITERATIONS = {"coverslip": _SETTLING, "aperture": 60, "spherical": 150, "": _SETTLING}
# Errors within this share of the lowest are as good as it; from trials with known aberrations. A
# walk goes on over a hump of three times as much, since the wrong sign has a false minimum.
_AS_GOOD, _HUMP = 0.005, 3
_APERTURE_STEP, _APERTURE_STEPS = 0.05, 6  # as a share of the stated NA
# A wider PSF fits less noise. On smooth specimens that alone gained up to 1.1%, and cost quality.
_APERTURE_GAIN = 0.015
# In waves RMS. One step is just visible, and five are about 9 µm of water under an oil lens.
_SPHERICAL_STEP, _SPHERICAL_STEPS = 0.1, 5
_BLIND_STEPS = 3
# Runs that have not converged favour narrow PSFs, by about this much in the benchmark.
_NARROW_BIAS = 0.05
# Smooth specimens under 5 µm of water gained twice this share or more, and in oil nothing.
_FAINT_GAIN, _FAINT_ITERATIONS = 0.0015, 20


@dataclass(frozen=True)
class Optimum:
    values: Values  # those that differ from the nominal ones
    blind: bool  # the image told no candidate from another
    trial: Trial


class PsfSearch:
    """`kernel` gives the PSF, in the split's shape, for any values."""

    def __init__(self, split: HoldOut, kernel: Callable[[Values], np.ndarray], snr: float) -> None:
        self._split, self._kernel, self._snr = split, kernel, snr
        self._values: Values = {}
        self._blind = True
        self._estimate: np.ndarray | None = None

    def find(self, names: Collection[str], na: float) -> Generator[Trial, None, Optimum]:
        self._count = _ITERATIONS_WITH_HAZE if "aperture" in names else _ITERATIONS
        self._trial, self._estimate = yield from self._try({}, None, _SETTLING)
        if "coverslip" in names:
            yield from self._find_coverslip()
        if "aperture" in names:
            yield from self._find_aperture(na)
        if "spherical" in names:
            nominal_lost = yield from self._find_spherical()
            # In widefield, a smooth specimen came out no better with a wider PSF.
            if nominal_lost and "spherical" not in self._values and "aperture" not in names:
                yield from self._find_faint_spherical()
        if {"aperture", "spherical"} <= set(self._values):
            yield from self._widen_aperture(na)
        return Optimum(self._values, self._blind and not self._values, self._trial)

    def _find_coverslip(self) -> Generator[Trial, None, None]:
        other = {"coverslip": "last"}
        trial, estimate = yield from self._try(other, None, _SETTLING)
        if trial.error < self._trial.error:
            self._values, self._trial, self._estimate = other, trial, estimate

    def _find_aperture(self, na: float) -> Generator[Trial, None, None]:
        """Narrow the aperture while that clearly helps."""
        own, _ = yield from self._try({}, self._estimate, self._count)
        self._trial, estimate, lowest = own, self._estimate, own.error
        for step in range(1, _APERTURE_STEPS + 1):
            narrower = {"aperture": round(na * (1 - step * _APERTURE_STEP), 3)}
            trial, estimate = yield from self._try(narrower, estimate, self._count)
            if trial.error > lowest:
                return
            lowest = trial.error
            if lowest < min(self._trial.error * (1 - _AS_GOOD), own.error * (1 - _APERTURE_GAIN)):
                self._values, self._trial, self._estimate = self._values | narrower, trial, estimate

    def _widen_aperture(self, na: float) -> Generator[Trial, None, None]:
        """Take back what a narrower aperture only did in the aberration's place."""
        self._trial, estimate = yield from self._try({}, self._estimate, _SETTLING)
        while "aperture" in self._values:
            wider = round(self._values["aperture"] + na * _APERTURE_STEP, 3)
            aperture = wider if wider < na * (1 - _APERTURE_STEP / 2) else None
            trial, estimate = yield from self._try({"aperture": aperture}, estimate, self._count)
            if trial.error > self._trial.error:
                return
            self._trial, self._values["aperture"] = trial, aperture
            if aperture is None:
                del self._values["aperture"]

    def _find_spherical(self) -> Generator[Trial, None, bool]:
        """Returns whether some aberration did clearly better than none, sign or no sign."""
        own, _ = yield from self._try({}, self._estimate, self._count)
        trials, going = {0: own}, {1: self._estimate, -1: self._estimate}
        for step in range(1, _SPHERICAL_STEPS + 1):
            for sign in going:
                values = {"spherical": sign * step * _SPHERICAL_STEP}
                found = yield from self._try(values, going[sign], self._count)
                trials[sign * step], going[sign] = found
            lowest = min(trial.error for trial in trials.values())
            # A floor from none to the end of the range, or far to both sides, says nothing.
            level = {k for k, trial in trials.items() if trial.error <= lowest * (1 + _AS_GOOD)}
            if {_BLIND_STEPS, -_BLIND_STEPS} <= level or any(
                {0, end} <= level for end in (_SPHERICAL_STEPS, -_SPHERICAL_STEPS)
            ):
                return 0 not in level
            bar = lowest * (1 + _HUMP * _AS_GOOD)
            going = {sign: x for sign, x in going.items() if trials[sign * step].error <= bar}
            if not going:
                break
        self._blind, self._trial = False, min(trials.values(), key=lambda trial: trial.error)
        steps = sorted(trials)
        waves = aberration_in(np.multiply(steps, _SPHERICAL_STEP), [trials[k].error for k in steps])
        if waves:
            self._values |= {"spherical": waves}
        return 0 not in level

    def _find_faint_spherical(self) -> Generator[Trial, None, None]:
        """A smooth specimen hardly shows the sign, but even the wrong one is better than none.

        With weak smoothing any wider PSF wins there, by fitting less noise. With the usual
        smoothing, only one that is really wider does.
        """
        _, settled = yield from self._try({}, self._estimate, _FAINT_ITERATIONS, smooth=True)
        own, _ = yield from self._try({}, settled, _FAINT_ITERATIONS, smooth=True)
        ends = []
        for sign in (1, -1):
            best, steps, estimate = own, 0, settled
            while steps < _SPHERICAL_STEPS:
                values = {"spherical": round(sign * (steps + 1) * _SPHERICAL_STEP, 2)}
                trial, estimate = yield from self._try(values, estimate, _FAINT_ITERATIONS, True)
                if trial.error > best.error * (1 - _FAINT_GAIN / 5):
                    break
                best, steps = trial, steps + 1
            ends.append((best.error, sign * steps))
        error, steps = min(ends)
        if error < own.error * (1 - _FAINT_GAIN):
            self._blind = False
            self._values |= {"spherical": round(steps * _SPHERICAL_STEP, 2)}

    def _try(
        self, values: Values, start: np.ndarray | None, count: int, smooth: bool = False
    ) -> Generator[Trial, None, tuple[Trial, np.ndarray]]:
        psf = self._kernel(self._values | values)
        # Each PSF has its own λ, or the error would show how well a common one suits it.
        penalty, weight = ("curvature", 1) if smooth else (_PENALTY, _WEIGHT)
        lam = weight * PENALTIES[penalty].usual_weight(psf, self._snr)
        return (yield from self._split.fit(penalty, lam, count, start, psf))


def aberration_in(waves: Any, errors: Any) -> float:
    """The aberration that a valley of errors points to, from evenly spaced values around 0.

    The floor of the valley runs from about none to about the true one, and a floor that is even
    about zero means none. So the two ends are added, but not far beyond the floor's middle.
    """
    waves, excess = np.asarray(waves), np.divide(errors, np.min(errors) or 1) - 1
    inside = np.flatnonzero(excess <= _AS_GOOD)
    first, last = inside[0], inside[-1]
    if first == last and 0 < first < len(waves) - 1:
        bend, slope, _ = np.polyfit(waves[first - 1 : first + 2], excess[first - 1 : first + 2], 2)
        middle = -slope / (2 * bend)
    else:
        ends = (
            np.interp(_AS_GOOD, excess[[end, beyond]], waves[[end, beyond]])
            for end, beyond in ((first, max(first - 1, 0)), (last, min(last + 1, len(waves) - 1)))
        )
        middle = sum(ends) / 2
    found = middle + np.clip(middle, -_NARROW_BIAS, _NARROW_BIAS)
    return round(float(found), 2) if abs(found) >= _SPHERICAL_STEP / 2 else 0.0
