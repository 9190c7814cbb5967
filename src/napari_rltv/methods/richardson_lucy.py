"""Richardson–Lucy, plain and regularised, with optional Biggs–Andrews acceleration.

    o' = o · [Hᵀ(i / Ho) / Hᵀ1] / (1 − λ div(∇o/|∇o|))        (Laasmaa's Eq. 3)

All pointwise work is done on a plane between its inverse and its forward transform.
"""

import numpy as np

from napari_rltv.engine import multiplicative, statistics
from napari_rltv.engine.total_variation import curvature
from napari_rltv.methods.base import Method, Progress, Unstable
from napari_rltv.methods.problem import Problem

_LEAST_DENOMINATOR = 0.1
# An explicit diffusion step with momentum is stable below 4/3 of the step that just flattens a
# checkerboard, which is what this softening of |∇o| allows.
_DAMPING = 1.5
# Momentum is at most k / (k + this). With less friction the estimate coasts on in the directions
# that the PSF hides, and never gets as close to the truth as the plain iteration does.
_FRICTION = 6
# Both sides of i / Ho are raised by this many σ of read noise, so that noise below the
# background is not clipped into a false signal.
_SHIFT_IN_READ_NOISE = 3


class RichardsonLucy(Method):
    def __init__(self, problem: Problem, lam: float, start: np.ndarray | None = None) -> None:
        super().__init__(problem, lam, start)
        grid, settings = problem.grid, problem.settings
        # Without a voxel size λ_lsq is still right, since its constant C absorbs the unit.
        spacing_nm = 1000 * np.array(settings.voxel_size or (1, 1, 1))
        self._finest_nm = float(spacing_nm.min())
        self._inverse_spacing = (self._finest_nm / spacing_nm).astype(np.float32)
        self._shift = np.float32(_SHIFT_IN_READ_NOISE * float(settings.read_noise) / problem.scale)
        self._sensitivity = problem.sensitivity
        self._window = statistics.window_of(grid.image)
        self._image_planes = range(grid.shape[0])[grid.image[0]]
        self._older = self.estimate.copy()
        self._curvature = np.empty(grid.shape, np.float32)
        self._steepest = np.zeros(grid.shape[0])
        self._accelerated = bool(settings.accelerate)
        if self._accelerated:
            self._last_updated = self.estimate.copy()
            self._last_change = np.zeros(grid.shape, np.float32)
        self._steps = 0
        self._ratio_is_ready = False
        self._raw_lambda: float | None = None

    def least_squares_lambda(self) -> float:
        if self._raw_lambda is None:
            self._raw_lambda = self._find_gradient_and_curvature()
        return self._raw_lambda

    def step(self, lam: float, momentum: float | None = None) -> Progress:
        self._begin_step(lam)
        blur = self.problem.blur
        momentum = self._update_all(momentum) if self._accelerated else None
        changes = np.zeros((len(self.estimate), 4))

        def advance(z: int, plane: np.ndarray) -> None:
            if momentum is None:
                plane[...] = self._update(z)
            else:
                multiplicative.extrapolate(
                    blur.spare(z), self._last_updated[z], np.float32(momentum), plane
                )
            if z in self._image_planes:
                statistics.changes(
                    plane, self.estimate[z], self._older[z], self._window, changes[z]
                )
            self._older[z] = plane

        blur.sweep(blur.all_planes, advance, read=False, write=True)
        self.estimate, self._older = self._older, self.estimate
        self._steps += 1
        return Progress(
            residual=self._compare_with_data(),
            tau1=statistics.quotient(changes),
            tau2=statistics.quotient(changes, 2) if self._steps > 1 else None,
            momentum=momentum,
        )

    def reblurred(self) -> np.ndarray:
        # This takes the operator's buffers, in which the next step's input was waiting.
        self._raw_lambda, self._ratio_is_ready = None, False
        return super().reblurred()

    def _begin_step(self, lam: float) -> None:
        self.least_squares_lambda()
        if 1 - self._tv_weight(lam) * self._steepest.max() < _LEAST_DENOMINATOR:
            raise Unstable("unstable", lam=lam)
        self.lam, self._raw_lambda = float(lam), None

    @property
    def _most_momentum(self) -> float:
        return self._steps / (self._steps + _FRICTION)

    def _tv_weight(self, lam: float) -> float:
        """λ in units of the finest voxel side, as the curvature is."""
        return 0.0

    def _softness(self) -> float:
        return 0.0

    def _update(self, z: int) -> np.ndarray:
        """Turn the gradient of plane `z` into its next estimate, in place."""
        values = self.problem.blur.spare(z)
        weight = np.float32(self._tv_weight(self.lam))
        multiplicative.update(values, self.estimate[z], self._curvature[z], weight)
        return values

    def _update_all(self, momentum: float | None) -> float:
        """Update every plane; return Biggs and Andrews' Σ g·g' / Σ g'² of the last two changes."""
        sums = np.zeros((len(self.estimate), 2))

        def update(z: int, change: np.ndarray) -> None:
            updated = self._update(z)
            if z in self._image_planes:
                np.subtract(updated, self.estimate[z], out=change)
                statistics.products(change, self._last_change[z], self._window, sums[z])
                self._last_change[z] = change

        blur = self.problem.blur
        blur.sweep(blur.all_planes, update, read=False, write=False)
        own = min(max(statistics.quotient(sums), 0.0), self._most_momentum)
        return own if momentum is None else momentum

    def _compare_with_data(self) -> float:
        """Blur the estimate that was just written, leave i / Ho ready, and return the residual."""
        problem, blur = self.problem, self.problem.blur
        measured = problem.grid.measured
        window, corner = statistics.window_of(measured), problem.grid.image_in_measured[1:]
        sums = np.zeros((len(self.estimate), 2))

        def divide(z: int, plane: np.ndarray) -> None:
            index = z - measured[0].start
            data, exposure = (
                problem.target_plane(index, plane[measured[1:]]),
                problem.exposure[index],
            )
            if z in self._image_planes:
                starts = (corner[0].start, corner[1].start)
                statistics.squared_error(plane, self._window, data, starts, sums[z])
                if self.observe is not None:
                    self.observe(index, plane[measured[1:]])
            multiplicative.divide_data(plane, window, data, self._shift)
            if exposure != 1:
                plane *= exposure

        blur.convolve(adjoint=False)
        blur.sweep(blur.measured_planes, divide, read=True, write=True)
        self._ratio_is_ready = True
        return statistics.quotient(sums)

    def _find_gradient_and_curvature(self) -> float:
        blur = self.problem.blur
        if not self._ratio_is_ready:
            blur.load(self.estimate)
            self._compare_with_data()
        damping = np.float32(self._softness())
        sums = np.zeros((len(self.estimate), 2))

        def measure(z: int, plane: np.ndarray) -> None:
            gradient, bend = blur.spare(z), self._curvature[z]
            multiplicative.gradient(plane, self._sensitivity[z], gradient)
            curvature(self.estimate, z, self._inverse_spacing, damping, bend)
            self._steepest[z] = bend.max()
            if z in self._image_planes:
                statistics.products(gradient, bend, self._window, sums[z])

        blur.convolve(adjoint=True)
        blur.sweep(blur.all_planes, measure, read=True, write=False)
        return statistics.quotient(sums) * self._finest_nm


class TotalVariation(RichardsonLucy):
    """λ is in nm, the unit in which the paper's λ = 50/SNR holds."""

    def _tv_weight(self, lam: float) -> float:
        return lam / self._finest_nm

    def _softness(self) -> float:
        stiffness = float(np.square(self._inverse_spacing).sum())
        needed = _DAMPING * self._tv_weight(self.lam) * stiffness if self._accelerated else 0.0
        return max(float(self.problem.settings.softness), needed)


class SquarePenalised(RichardsonLucy):
    """Adds λ Σ o², with o in photons, to the Poisson cost: o' solves o' (1 + 2λo') = RL(o)."""

    def _update(self, z: int) -> np.ndarray:
        values = super()._update(z)
        values *= 2 / (1 + np.sqrt(1 + np.float32(self._stiffness) * values))
        return values

    @property
    def _stiffness(self) -> float:
        photons_per_unit = self.problem.scale / float(self.problem.settings.gain)
        return 8 * self.lam * photons_per_unit
