"""The three fixed penalties on a device. `engine/roughness.py` states them."""

import itertools

from napari_rltv.devices.arrays import Array
from napari_rltv.devices.stencils import AXES, forward, forward_adjoint, second, total
from napari_rltv.methods.penalties import Curvature, Edges, Spots


class ArrayCurvature(Curvature):
    def derivative(self, root: Array, x: Array, lam: float) -> Array:
        s, (_, epsilon) = self._squared.tolist(), self._argument(root, x, lam)
        pure = {i: second(root, i) for i in AXES}
        mixed = {(i, j): forward(forward(root, i), j) for i, j in itertools.combinations(AXES, 2)}
        squares = total(s[i] ** 2 * one**2 for i, one in pure.items())
        squares = squares + total(2 * s[i] * s[j] * one**2 for (i, j), one in mixed.items())
        weight = self._omega * (squares + float(epsilon) ** 2) ** -0.5
        return total(s[i] ** 2 * second(weight * one, i) for i, one in pure.items()) + total(
            2 * s[i] * s[j] * forward_adjoint(forward_adjoint(weight * one, j), i)
            for (i, j), one in mixed.items()
        )


class ArraySpots(ArrayCurvature, Spots):
    pass


class ArrayEdges(Edges):
    def derivative(self, root: Array, x: Array, lam: float) -> Array:
        s, floor = self._squared.tolist(), float(self._argument(root, x, lam)[1]) ** 2
        slopes = [forward(x, i) for i in AXES]
        deep, *flat = (s[i] * slopes[i] ** 2 for i in AXES)
        along_z, in_plane = (self._omega * (one + floor) ** -0.5 for one in (deep, total(flat)))
        fluxes = (s[i] * slopes[i] * (in_plane if i else along_z) for i in AXES)
        return 2 * root * total(map(forward_adjoint, fluxes, AXES))
