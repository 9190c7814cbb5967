"""What the hold-out search reports, and how its trials are ranked."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

# Total variation carves smooth specimens into terraces, which re-blurring hardly shows. So hard
# edges have to predict the held-out data better than soft ones by a margin, which grows with
# the noise in the error. Both numbers are fitted to simulations.
_CLEARLY_BETTER, _GROWTH = 2.5e-3, 0.7
# Gains smaller than this share of what stays unexplained come from bending the specimen to suit
# a wrong PSF, and are not taken.
_TOLERANCE = 0.25
# As shares of all that a trial has gained: a gross misfit, and what a gentle run gives up.
_GROSS_MISFIT, _FORGONE = 0.03, 0.2


@dataclass(frozen=True)
class Trial:
    """How one λ has done so far. The search reports this after every iteration."""

    lam: float
    errors: tuple[float, ...]  # held-out error per iteration, relative to the image's energy
    best_iteration: int
    momenta: tuple[float, ...] = ()
    softness: float = 0.0
    unexplained: float = 0.0  # the residual beyond the noise, which is the PSF's fault
    cut_short: bool = False

    @property
    def error(self) -> float:
        """The lowest error from the best iteration on."""
        return min(self.errors[self.best_iteration - 1 :], default=math.inf)

    @property
    def tolerance(self) -> float:
        """Errors this close to the lowest count as equal to it."""
        return _TOLERANCE * self.unexplained

    def within(self, margin: float) -> "Trial":
        """The trial with the first iteration that is within `margin` of the lowest as its best."""
        enough = min(self.errors) + margin
        return replace(
            self, best_iteration=next(i for i, e in enumerate(self.errors, 1) if e <= enough)
        )


def gentler(trial: Trial) -> Trial:
    """Where the misfit is gross, leave out the late iterations, which eat dim structure away."""
    gained = trial.errors[0] - trial.error if trial.errors else 0.0
    if gained <= 0 or trial.unexplained < _GROSS_MISFIT * gained:
        return trial
    return trial.within(max(_FORGONE * gained, trial.tolerance))


def choose(trials: Iterable[Trial]) -> Trial:
    """Of the trials that are as good as the best, the softest and then the smoothest."""
    trials = list(trials)
    best = min(trials, key=_handicapped)
    equals = [t for t in trials if _handicapped(t) <= _handicapped(best) + best.tolerance]
    return max(equals, key=lambda trial: (trial.softness, trial.lam))


def _handicapped(trial: Trial) -> float:
    if trial.softness:
        return trial.error
    return trial.error + _CLEARLY_BETTER * trial.error**_GROWTH
