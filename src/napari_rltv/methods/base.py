"""What the loop asks of a method."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from napari_rltv.engine import statistics
from napari_rltv.engine.workers import Workers
from napari_rltv.methods.problem import Problem


class Unstable(Exception):
    """The next step would ruin the estimate, which is unchanged. `code` names the finding."""

    def __init__(self, code: str, **values: float) -> None:
        super().__init__(code)
        self.code, self.values = code, values


@dataclass(frozen=True)
class Progress:
    """What one step did. None marks what does not apply."""

    residual: float
    tau1: float | None = None
    tau2: float | None = None
    momentum: float | None = None
    binning: int = 1  # the side of the pixels on which it was taken
    drift: float | None = None  # its change since this was last given; below 1, it has converged


class Method(ABC):
    """A `step()` over a problem. The loop owns everything else."""

    estimate: np.ndarray  # grid-sized
    notes: tuple[str, ...] = ()
    # How many times over the estimate holds the noise at frequencies that the PSF does not pass.
    # Re-blurring hides this noise, so the hold-out search has to be told.
    hidden_noise_gain = 0
    # Receives each plane of the re-blurred estimate, indexed and cut as the measured box.
    observe: Callable[[int, np.ndarray], None] | None = None
    _earlier: np.ndarray | None = None  # the image at the last `drift`

    def __init__(self, problem: Problem, lam: float, start: np.ndarray | None = None) -> None:
        """`lam` is the λ to expect. A grid-sized `start` replaces the first guess."""
        self.problem = problem
        self.lam = lam
        self.estimate = self._first_estimate() if start is None else start

    @classmethod
    def on_device(cls, problem: Problem, lam: float, start: np.ndarray | None = None) -> Self:
        """The method on the problem's device. The constructor itself gives the CPU's."""
        return problem.device.method(cls, problem, lam, start)

    def _first_estimate(self) -> np.ndarray:
        return self.problem.first_estimate()

    def least_squares_lambda(self) -> float | None:
        """Eq. 5 with C = 1 for the current estimate, where the method has it."""
        return None

    def leave_one_out_error(self, lam: float) -> float:
        """The relative error of predicting each voxel from the others, where the row offers it."""
        raise NotImplementedError

    @abstractmethod
    def step(self, lam: float, momentum: float | None = None) -> Progress:
        """Advance `estimate`. A given `momentum` replaces the method's own choice."""

    def image(self) -> np.ndarray:
        """The estimate without its margin: a view, in units of `scale`."""
        return self.estimate[self.problem.grid.image]

    def output(self) -> np.ndarray:
        """What the user gets, if that is more than `image`."""
        return self.image()

    def error_against(self, truth: np.ndarray) -> float:
        """Eq. 12 for `image`."""
        return statistics.relative_error(self.image(), truth, Workers(0))

    def drift(self) -> float | None:
        """The relative L2 change of `image` since the last call."""
        image, earlier = self.image(), self._earlier
        self._earlier = image.copy()
        if earlier is None:
            return None
        return math.sqrt(statistics.relative_error(earlier, image, self.problem.workers))

    def unexplained(self) -> np.ndarray:
        """The image less the re-blurred estimate, margin and all, in units of `scale`."""
        return self.problem.misfit(self.reblurred())[self.problem.grid.image_in_measured]

    def rewound(self, image: np.ndarray, lam: float) -> Self:
        """The method going on from an earlier `image`. The margin stays as it is."""
        self.image()[...] = image
        problem, start = self.problem, self.estimate
        vars(self).clear()  # frees its buffers
        return type(self)(problem, lam, start)

    @property
    def voxels(self) -> int:
        """Of the grid on which the next step is taken."""
        return self.problem.grid.voxels

    def release_threads(self) -> None:
        self.problem.release_threads()

    def reblurred(self) -> np.ndarray:
        reblurred, haze = self.problem.blur.apply(self.estimate), self.problem.haze
        return reblurred if haze is None else reblurred + haze

    def _residual(self, reblurred: np.ndarray) -> float:
        """Eq. 12 between the re-blurred estimate and the image."""
        box = self.problem.grid.image_in_measured
        window, sums = statistics.window_of(box), np.zeros((len(reblurred), 2))
        for z in range(box[0].start, box[0].stop):
            target = self.problem.target_plane(z, reblurred[z])
            statistics.squared_error(reblurred[z], window, target, window[::2], sums[z])
            if self.observe is not None:
                self.observe(z, reblurred[z])
        return statistics.quotient(sums)


class DirectMethod(Method):
    """A method whose one step is its result."""

    def _first_estimate(self) -> np.ndarray:
        return self.problem.grid.fill_margin(self.problem.data)

    def _finish(self, estimate: np.ndarray) -> Progress:
        self.estimate = estimate.astype(np.float32, copy=False)
        if self.problem.settings.nonnegative:
            np.maximum(self.estimate, 0, out=self.estimate)
        return Progress(self._residual(self.reblurred()))
