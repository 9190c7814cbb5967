import numpy as np
import pytest
from scipy.signal import windows
from specimens import gaussian_psf

from napari_rltv.engine.grid import apodized, fast_size, make_grid


def test_the_margin_follows_the_light_and_never_lets_it_wrap():
    narrow = gaussian_psf((1, 1, 1), (31, 31, 31))
    flat = np.ones((31, 31, 31), np.float32)
    lean, wide = (make_grid((64,) * 3, psf, ("extend",) * 3) for psf in (narrow, flat))
    assert 64 + 15 <= lean.shape[0] < 64 + 30 <= wide.shape[0]


def test_fast_sizes_waste_little():
    assert all(n <= fast_size(n) <= 1.15 * n + 2 for n in range(1, 3000))


@pytest.mark.parametrize(("boundary", "mode"), [("mirror", "symmetric"), ("zero", "constant")])
def test_classical_padding_in_xy_alone(boundary, mode):
    image = np.random.default_rng(0).random((4, 9, 9), np.float32)
    grid = make_grid(image.shape, np.ones((3, 5, 5)), ("extend", boundary, boundary))
    widths = [(0, 0), *((grid.image[a].start, grid.shape[a] - grid.image[a].stop) for a in (1, 2))]
    np.testing.assert_array_equal(grid.pad_data(image), np.pad(image, widths, mode))


@pytest.mark.parametrize(
    ("name", "window"),
    [
        ("cosine", lambda n: np.sin(np.linspace(0, np.pi, n))),
        ("hamming", windows.hamming),
        ("hann", windows.hann),
        ("tukey", lambda n: windows.tukey(n, 0.25)),
        ("welch", lambda n: 1 - np.linspace(-1, 1, n) ** 2),
    ],
)
def test_apodisation_windows(name, window):
    faded = apodized(np.ones((3, 1, 20), np.float32), ("none", name, name))
    np.testing.assert_allclose(faded, np.broadcast_to(window(41)[1::2], faded.shape), atol=1e-6)
