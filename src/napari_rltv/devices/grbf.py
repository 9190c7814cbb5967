"""GRBF on a device: the same products of matrices, in float32."""

from collections.abc import Sequence

import numpy as np

from napari_rltv.devices.problem import ArrayProblem
from napari_rltv.methods.base import Progress
from napari_rltv.methods.gaussian_basis import Axis, GaussianSolver
from napari_rltv.methods.grbf import Grbf

# The solve amplifies rounding by up to 1 / (2 √λ). Below this, float32's could pass 0.1%.
LEAST_RIDGE = 1e-7


class TooFine(Exception):
    """This needs float64, which not every card has."""


class ArrayGrbf(Grbf):
    problem: ArrayProblem

    def step(self, lam: float, momentum: float | None = None) -> Progress:
        if lam < LEAST_RIDGE:
            raise TooFine
        return super().step(lam)

    def _solver_for(self, data: np.ndarray, axes: Sequence[Axis]) -> GaussianSolver:
        arrays = self.problem.arrays
        return GaussianSolver(data, axes, arrays.xp, arrays.put, arrays.get)
