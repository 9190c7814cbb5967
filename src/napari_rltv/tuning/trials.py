"""What the hold-out search reports, and how its trials are ranked."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

# Total variation carves smooth specimens into terraces, which re-blurring hardly shows. So hard
# edges have to predict the held-out data better than soft ones by this much.
_CLEARLY_BETTER = 3e-5


@dataclass(frozen=True)
class Trial:
    """How one λ has done so far. The search reports this after every iteration."""

    lam: float
    errors: tuple[float, ...]  # held-out error per iteration, relative to the image's energy
    best_iteration: int
    momenta: tuple[float, ...] = ()
    softness: float = 0.0
    tolerance: float = 0.0  # errors this close to the lowest count as equal to it
    cut_short: bool = False

    @property
    def error(self) -> float:
        """The lowest error from the best iteration on."""
        return min(self.errors[self.best_iteration - 1 :], default=math.inf)


def choose(trials: Iterable[Trial]) -> Trial:
    """Of the trials that are as good as the best, the softest and then the smoothest."""
    trials = list(trials)
    best = min(trials, key=_handicapped)
    equals = [t for t in trials if _handicapped(t) <= _handicapped(best) + best.tolerance]
    return max(equals, key=lambda trial: (trial.softness, trial.lam))


def _handicapped(trial: Trial) -> float:
    return trial.error + _CLEARLY_BETTER * (trial.softness == 0)
