"""Automatic's penalty on a device. `methods/adaptive.py` explains it, and has its parameters."""

from collections.abc import Callable

from napari_rltv.devices.arrays import Array
from napari_rltv.devices.stencils import AXES, across, across_adjoint, second, smoothed, total
from napari_rltv.methods import adaptive

Matrix = list[list[Array]]  # 3×3 for each voxel


def _symmetric(entry: Callable[[int, int], Array]) -> Matrix:
    upper = {(i, j): entry(i, j) for i in AXES for j in AXES[i:]}
    return [[upper[min(i, j), max(i, j)] for j in AXES] for i in AXES]


def _dot(a: list[Array], b: list[Array]) -> Array:
    return total(one * other for one, other in zip(a, b, strict=True))


class ArrayAdaptive(adaptive.Adaptive):
    """R = ½ Σ [trace(B W B) + g W g], with B the Hessian of u and g its gradient."""

    def renew(self, root: Array) -> None:
        """W = ω (ε² + trace M)^¼ [M + (ε² + even × trace M) I]⁻¹"""
        self._w: Matrix = []  # frees the last
        m = self._structure(root)
        floor, trace = self._epsilon**2, m[0][0] + m[1][1] + m[2][2]
        ridge, size = floor + adaptive._EVEN * trace, floor + trace
        # In units of `size`, the determinant cannot overflow.
        m = _symmetric(lambda i, j: (m[i][j] + ridge if i == j else m[i][j]) / size)
        adjugate = _symmetric(
            lambda i, j: m[i - 2][j - 2] * m[i - 1][j - 1] - m[i - 2][j - 1] * m[i - 1][j - 2]
        )
        factor = self._omega * size**-0.75 / _dot(m[0], adjugate[0])
        m.clear()
        self._w = _symmetric(lambda i, j: factor * adjugate[i][j])

    def derivative(self, root: Array, x: Array, lam: float) -> Array:
        """Of R by u: the adjoint of `_derivatives`, applied to W B and W g."""
        (*s, slope), w, (b, g) = self._scale.tolist(), self._w, self._derivatives(root)

        def along(i: int) -> Array:
            flow = slope * _dot(w[i], g)
            for j in AXES[i + 1 :]:
                flow = flow + s[j] / 2 * across_adjoint(_dot(w[i], b[j]) + _dot(w[j], b[i]), j)
            return s[i] ** 2 * second(_dot(w[i], b[i]), i) + s[i] / 2 * across_adjoint(flow, i)

        return total(map(along, AXES))

    def _structure(self, u: Array) -> Matrix:
        """M, the mean of B² + g gᵀ."""
        b, g = self._derivatives(u)
        return _symmetric(lambda i, j: smoothed(_dot(b[i], b[j]) + g[i] * g[j], self._windows))

    def _derivatives(self, u: Array) -> tuple[Matrix, list[Array]]:
        """B and g, from central differences."""
        *s, slope = self._scale.tolist()
        first = [s[i] / 2 * across(u, i) for i in AXES]
        b = _symmetric(
            lambda i, j: s[i] ** 2 * second(u, i) if i == j else s[j] / 2 * across(first[i], j)
        )
        return b, [slope * one for one in first]
