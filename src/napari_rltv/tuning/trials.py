"""What the hold-out search reports, and how its trials are ranked."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

# Trials whose errors differ by less than this share tie. Re-blurring hardly shows that total
# variation has carved terraces or flattened spots, so ties go to soft edges and to the weaker λ.
# On a specimen that does have hard edges it is the reverse, and they go to the stronger λ.
_TIE = 3e-3
_WIDEST_SOFT_TIE = 5e-5  # errors are mostly noise in a dim image, so a share of them is too much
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
    fine_error: float = math.inf  # the lowest error again, with more weight on fine detail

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
    """The winner. Where there are both kinds, hard edges have to be clearly better than soft."""
    trials = list(trials)
    soft, hard = [t for t in trials if t.softness], [t for t in trials if not t.softness]
    if soft and hard:
        return choose_hard(hard) if hard_edges_win(hard, soft) else choose(soft)
    best = min(trials, key=lambda trial: trial.error)
    tie = min(_TIE * best.error, _WIDEST_SOFT_TIE) if soft else 0.0
    equals = [t for t in trials if t.error <= best.error + max(tie, best.tolerance)]
    if tie > best.tolerance:
        return min(equals, key=lambda trial: trial.lam)
    # Where the PSF misfits by more than a tie, the smoothest is the safest.
    return max(equals, key=lambda trial: trial.lam)


def choose_hard(trials: Iterable[Trial]) -> Trial:
    """The strongest λ of those that predict fine detail best."""
    trials = list(trials)
    bar = _fine_bar(min(trials, key=lambda trial: trial.fine_error))
    return max((t for t in trials if t.fine_error <= bar), key=lambda trial: trial.lam)


def hard_edges_win(hard: Iterable[Trial], soft: Iterable[Trial]) -> bool:
    return _fine_bar(choose_hard(hard)) < min(trial.fine_error for trial in soft)


def _fine_bar(trial: Trial) -> float:
    """The highest fine error that ties with this trial's."""
    misfit = trial.tolerance / trial.error if trial.error else 0.0
    return trial.fine_error * (1 + _TIE + misfit)
