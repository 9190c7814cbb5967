"""Richardson–Lucy on a device, with Laasmaa's equations."""

import numpy as np
from array_api_compat import array_namespace

from napari_rltv.devices.arrays import Array
from napari_rltv.devices.method import ArrayMethod
from napari_rltv.devices.problem import ArrayProblem
from napari_rltv.devices.stencils import AXES, around, forward_adjoint, total
from napari_rltv.engine.multiplicative import DEEPEST_CUT, FLOOR, LEAST_BLURRED, LEAST_SENSITIVITY
from napari_rltv.engine.statistics import quotient
from napari_rltv.engine.total_variation import FLAT
from napari_rltv.methods.base import Progress
from napari_rltv.methods.richardson_lucy import RichardsonLucy, SquarePenalised, TotalVariation


def curvature(o: Array, inverse_spacing: list[float], damping: float) -> Array:
    """div(∇o/|∇o|) by Eqs. 7–10. `damping` rounds off |∇o|, as a share of the two voxels' sum."""
    xp, slopes, levels, minmods = array_namespace(o), [], [], []
    for axis, per_length in enumerate(inverse_spacing):
        before, _, after = around(o, axis)
        ahead, behind = (after - o) * per_length, (o - before) * per_length
        rising, falling = xp.minimum(ahead, behind), xp.maximum(ahead, behind)
        minmods.append((xp.clip(rising, min=0) + xp.clip(falling, max=0)) ** 2)
        slopes.append(ahead)
        levels.append(o + after)

    def outflow(axis: int) -> Array:
        slope, level = slopes[axis], levels[axis]
        squared = slope**2 + minmods[axis - 1] + minmods[axis - 2]
        steep = squared > (float(FLAT) * level) ** 2
        flux = slope / xp.sqrt(xp.where(steep, squared + (damping * level) ** 2, np.inf))
        return -inverse_spacing[axis] * forward_adjoint(flux, axis)

    return total(map(outflow, AXES))


class ArrayRichardsonLucy(ArrayMethod, RichardsonLucy):
    """A step ends by finding the next one's gradient and curvature, and so waits only once."""

    def __init__(self, problem: ArrayProblem, lam: float, start: np.ndarray | None = None) -> None:
        super().__init__(problem, lam, start)
        self._sensitivity = self._arrays.put(self._sensitivity)
        self._older = self._last_updated = self._x
        self._last_change = self._xp.zeros_like(self._x)

    def step(self, lam: float, momentum: float | None = None) -> Progress:
        self._begin_step(lam)
        xp, last, new = self._xp, self._x, self._updated()
        own = {}
        if self._accelerated:
            change, push = new - last, momentum
            if push is None:
                cross, energy = self._products(change, self._last_change)
                push = xp.clip(cross / xp.where(energy > 0, energy, 1.0), 0, self._most_momentum)
                own["momentum"] = [push]
            pushed = xp.maximum(new + push * (new - self._last_updated), float(DEEPEST_CUT) * new)
            self._last_change, self._last_updated, new = change, new, pushed
        self._become(new)
        self._raw_lambda = self._look_ahead(last, self._older, **own)
        self._older, self._steps, sums = last, self._steps + 1, self._sums
        self._show()
        return Progress(
            residual=quotient(sums["residual"]),
            tau1=quotient(sums["changes"]),
            tau2=quotient(sums["changes"], 2) if self._steps > 1 else None,
            momentum=sums["momentum"].item() if own else momentum if self._accelerated else None,
        )

    def _updated(self) -> Array:
        """Eq. 3."""
        divisor = 1 - self._tv_weight(self.lam) * self._curvature
        return self._xp.clip(self._x * (1 - self._gradient) / divisor, min=float(FLOOR))

    def _find_gradient_and_curvature(self) -> float:
        return self._look_ahead(self._x, self._x)

    def _look_ahead(self, last: Array, older: Array, **own: list[Array]) -> float:
        """Find the two terms of Eq. 2, and return λ_lsq (Eq. 5)."""
        xp, problem, shift = self._xp, self.problem, float(self._shift)
        self._model = problem.model(self._x)
        target, weight = problem.target(self._model), self._sensitivity
        ratio = xp.clip(target + shift, min=0) / xp.clip(self._model + shift, float(LEAST_BLURRED))
        back = problem.blur.spread(ratio * problem.weights)
        self._gradient = (weight - back) / xp.clip(weight, min=float(LEAST_SENSITIVITY))
        del ratio, back
        self._curvature = curvature(self._x, self._inverse_spacing.tolist(), self._softness())
        own["products"] = self._products(self._gradient, self._curvature)
        self._measure(target, last, older, steepest=[xp.max(self._curvature)], **own)
        self._steepest = self._sums["steepest"]
        return quotient(self._sums["products"]) * self._finest_nm


class ArrayTotalVariation(ArrayRichardsonLucy, TotalVariation):
    pass


class ArraySquarePenalised(ArrayRichardsonLucy, SquarePenalised):
    def _updated(self) -> Array:
        plain = super()._updated()
        return 2 * plain / (1 + self._xp.sqrt(1 + self._stiffness * plain))
