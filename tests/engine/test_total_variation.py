import numpy as np
import pytest

from napari_rltv.devices import richardson_lucy
from napari_rltv.engine.total_variation import curvature


def compiled(volume, spacing):
    out = np.empty_like(volume)
    for z in range(len(volume)):
        curvature(volume, z, 1 / np.float32(spacing), np.float32(0), out[z])
    return out


@pytest.mark.parametrize("shape", [(5, 7, 37), (1, 9, 8), (2, 1, 5), (4, 6, 1)])
@pytest.mark.parametrize("levels", [3, 10_000], ids=["with flat parts", "rough"])
def test_the_kernel_is_equation_7(shape, levels):
    volume = np.random.default_rng(0).integers(0, levels, shape).astype(np.float32)
    spacing = (3.0, 1.2, 1.0)
    expected = richardson_lucy.curvature(volume.astype(float), [1 / side for side in spacing], 0)
    np.testing.assert_allclose(compiled(volume, spacing), expected, atol=1e-5)


def test_a_sphere_has_curvature_two_over_its_radius():
    z, y, x = np.ogrid[-30:31, -30:31, -30:31]
    radius = np.sqrt(z**2 + y**2 + x**2).astype(np.float32)
    shell = abs(radius - 25) < 1
    assert compiled(radius, (1, 1, 1))[shell].mean() == pytest.approx(2 / 25, rel=0.02)
