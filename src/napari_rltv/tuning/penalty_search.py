"""Which penalty the `hessian` method takes, and how strongly.

An image goes on converging, which makes whatever is tried later look better. So all candidates
start from one settled image, and go equally far from it.
"""

from collections.abc import Generator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from napari_rltv.methods.penalties import PENALTIES
from napari_rltv.psf.measure import keeps_its_light
from napari_rltv.tuning.holdout import HoldOut
from napari_rltv.tuning.trials import Trial, best_of

# λ is tried at the usual weight times powers of 2, up to this one.
_STRONGEST = 4
# Held-out error cannot see spots shrink to points, and rewards a fit to the flicker of a live
# cell. So of its advice to go below the usual weight, which is tried down to half, this share is
# taken. In the benchmark the best λ lay between the two.
_TRUST_IN_WEAKER = 0.6
# `spots` smooths little along z, and lets in noise there that held-out error cannot see. So it
# is only for sparse specimens. The benchmark's fill up to 0.31, and most dense ones over 0.36.
_SPARSE = 1 / 3
# A specimen is thin if it bends more from plane to plane than from pixel to pixel, by dz/dx to
# this power plus the share that it fills. The benchmark's pollen needs 0.56 or less to pass, and
# its spots and filaments pass with 0.67.
_THIN = 0.62
# After these, the benchmark's candidates were in their final order.
_SETTLING, ITERATIONS = 30, 20
# How far a trial follows the PSF, in voxels. The haze from beyond is smooth, and hardly moves the
# best λ; leaving it out makes the grid several times smaller.
REACH = (16, 32, 32)
EXPECTED_ITERATIONS = _SETTLING + 5 * ITERATIONS


class PenaltySearch:
    _start: np.ndarray

    def __init__(
        self, split: HoldOut, psf: np.ndarray, snr: float, voxel_size: Sequence[float] | None
    ) -> None:
        self._split, self._psf, self._snr, self._voxel_size = split, psf, snr, voxel_size
        self._trials: dict[str, dict[int, Trial]] = {name: {} for name in PENALTIES}

    def any_penalty(self, with_edges: bool) -> Generator[Trial, None, Trial]:
        """The winner. Near ties go to curvature, which is the safest on real cells."""
        yield from self._settle("curvature")
        settled = self._split.preview()
        assert settled is not None
        smooth = yield from self._walk("curvature")
        if filled_share(settled) < _SPARSE:
            smooth = yield from self._or_spots(smooth, settled)
        if with_edges and (yield from self._edges_beat(smooth)):
            return (yield from self._walk("edges"))
        return smooth

    def one_penalty(self, penalty: str) -> Generator[Trial, None, Trial]:
        yield from self._settle(penalty)
        return (yield from self._walk(penalty))

    def trials_of(self, penalty: str) -> Sequence[Trial]:
        """Strongest first."""
        return sorted(self._trials[penalty].values(), key=lambda trial: -trial.lam)

    def weight(self, penalty: str, power: float = _STRONGEST) -> float:
        return PENALTIES[penalty].usual_weight(self._psf, self._snr) * 2.0**power

    def _settle(self, penalty: str) -> Generator[Trial, None, None]:
        _, self._start = yield from self._split.fit(penalty, self.weight(penalty, 0), _SETTLING)

    def _walk(self, penalty: str) -> Generator[Trial, None, Trial]:
        """The best trial, with λ moved to the floor of the valley that its neighbours show."""
        trials = self._trials[penalty]
        yield from self._try(penalty, -1)
        for power in range(_STRONGEST + 1):
            found = yield from self._try(penalty, power)
            if (best := best_of(self.trials_of(penalty))) is not found:
                break
        powers = sorted(trials)
        errors = [trials[k].error for k in powers]
        # A misfit is worth one doubling. More would leave the result softer than the image.
        floor = min(valley_floor(powers, errors, best.tolerance), powers[np.argmin(errors)] + 1)
        return replace(best, lam=self.weight(penalty, max(floor, _TRUST_IN_WEAKER * floor)))

    def _or_spots(self, smooth: Trial, settled: Any) -> Generator[Trial, None, Trial]:
        yield from self._try("spots", 0)
        has_depth = min(settled.shape) >= 3
        if has_depth and is_thin([settled, self._split.preview()], self._voxel_size):
            return best_of([(yield from self._walk("spots")), smooth], clearly=True)
        # Widefield resolves too little along z to show that a specimen is thick.
        if not has_depth or keeps_its_light(self._psf):
            return best_of([smooth, (yield from self._walk("spots"))])
        return smooth

    def _edges_beat(self, smooth: Trial) -> Generator[Trial, None, bool]:
        if best_of([(yield from self._try("edges", 0)), smooth], clearly=True) is smooth:
            return False
        edges = yield from self._walk("edges")
        if best_of([smooth, edges], clearly=True) is smooth:
            return False
        if 1 in self._trials[smooth.penalty]:
            return True
        # Held-out error may only be asking for less smoothing than the walk offers.
        lam = self.weight(smooth.penalty, -2)
        weaker, _ = yield from self._split.fit(smooth.penalty, lam, ITERATIONS, self._start)
        return best_of([weaker, edges], clearly=True) is edges

    def _try(self, penalty: str, power: int) -> Generator[Trial, None, Trial]:
        trials = self._trials[penalty]
        if power not in trials:
            lam = self.weight(penalty, power)
            trials[power], _ = yield from self._split.fit(penalty, lam, ITERATIONS, self._start)
        return trials[power]


def filled_share(image: np.ndarray) -> float:
    """The share of the voxels that an even light with the same mean and variance would fill.

    Light that lies under three quarters of the image does not count.
    """
    above = np.maximum(image - np.quantile(image, 0.25), 0, dtype=np.float64)
    return float(above.mean() ** 2 / np.square(above).mean()) if above.any() else 1.0


def is_thin(images: Sequence[Any], voxel_size: Sequence[float] | None) -> bool:
    """Each image leans the way of its penalty, so together they are fair."""
    along_z = across = 1.0
    for image in images:
        root = np.sqrt(image, dtype=np.float64)
        z, y, x = (np.square(np.diff(root, 2, axis)).mean() for axis in range(3))
        along_z, across = along_z * z, across * (y + x) / 2
    step, pixel = (voxel_size[0], voxel_size[-1]) if voxel_size else (1, 1)
    power = _THIN + filled_share(images[0])
    return bool(along_z >= across * (step / pixel) ** (2 * len(images) * power))


def valley_floor(powers: Sequence[int], errors: Sequence[float], tolerance: float) -> float:
    """Where doubling λ starts to cost more than the `tolerance`, between evenly spaced powers.

    With no tolerance that is the lowest point of a parabola. It moves smoothly with the data, so
    that two images that are nearly alike get nearly the same λ.
    """
    costs = np.diff(errors) - tolerance
    if costs[-1] <= 0:
        return powers[-1]
    if len(costs) == 1:
        return powers[0]
    return float(np.interp(0, costs[-2:], (powers[-1] - 1.5, powers[-1] - 0.5)))
