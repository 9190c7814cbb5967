"""What the iterative methods on a device share: where the estimate is, and their statistics."""

import math
from functools import cached_property

import numpy as np

from napari_rltv.devices.arrays import Array
from napari_rltv.devices.problem import ArrayProblem
from napari_rltv.devices.scoring import ArrayScorer
from napari_rltv.engine.statistics import quotient
from napari_rltv.methods.base import Method
from napari_rltv.methods.scoring import Scorer


class ArrayMethod(Method):
    """`_x` is the estimate. No array on the device is ever changed in place."""

    problem: ArrayProblem
    _model: Array = None  # the re-blurred `_x`
    _marked: Array = None  # the image at the last `drift`
    _truth: Array = None
    _scorer: ArrayScorer | None = None

    def __init__(self, problem: ArrayProblem, lam: float, start: np.ndarray | None = None) -> None:
        super().__init__(problem, lam, start)
        self._arrays, self._xp, self._image = problem.arrays, problem.arrays.xp, problem.grid.image
        self._become(self._arrays.put(self.estimate))

    @cached_property
    def estimate(self) -> np.ndarray:  # type: ignore[override]
        return self._arrays.get(self._x)

    def image(self) -> np.ndarray:
        return self._arrays.get(self._x[self._image])

    def reblurred(self) -> np.ndarray:
        return self._arrays.get(self.problem.model(self._x) if self._model is None else self._model)

    def error_against(self, truth: np.ndarray) -> float:
        """It takes every truth for the first one that it was given."""
        if self._truth is None:
            self._truth = self._arrays.put(truth)
        return quotient(
            self._arrays.read(sums=self._error(self._x[self._image], self._truth))["sums"]
        )

    def drift(self) -> float | None:
        earlier, self._marked = self._marked, self._x[self._image]
        return None if earlier is None else math.sqrt(quotient(self._sums["drift"]))

    def _become(self, x: Array) -> None:
        self._x, self._model = x, None
        vars(self).pop("estimate", None)

    def _measure(self, target: Array, last: Array, older: Array, **own: list[Array]) -> None:
        """The step's one wait, for the method's `own` sums and those of Eqs. 12 and 13."""
        xp, image, inside = self._xp, self._x[self._image], self.problem.grid.image_in_measured
        own["residual"] = self._error(self._model[inside], target[inside])
        own["changes"] = [
            xp.sum(xp.abs(values))
            for earlier in (last[self._image], older[self._image])
            for values in (image - earlier, earlier)
        ]
        if self._marked is not None:
            own["drift"] = self._error(self._marked, image)
        self._sums = self._arrays.read(**own)

    def _show(self) -> None:
        if isinstance(self.observe, Scorer):
            self._scorer = self._scorer or ArrayScorer(self.observe, self._arrays)
            self.observe.found = self._scorer.energies(self._model)
        elif self.observe is not None:
            for z, plane in enumerate(self.reblurred()):
                self.observe(z, plane)

    def _error(self, values: Array, truth: Array) -> list[Array]:
        return [self._xp.sum((values - truth) ** 2), self._xp.sum(truth**2)]

    def _products(self, a: Array, b: Array) -> list[Array]:
        """Σ a·b and Σ b² over the image."""
        a, b = a[self._image], b[self._image]
        return [self._xp.sum(a * b), self._xp.sum(b * b)]
