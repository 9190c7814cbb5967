import numpy as np
import pytest
from scipy import ndimage

from napari_rltv.tuning.penalty_search import filled_share, is_thin, valley_floor


@pytest.mark.parametrize("lowest", [0.6, 1.0, 1.4])
def test_the_floor_of_a_parabola_is_found_between_the_trials(lowest):
    powers = np.arange(-1, 3)
    assert valley_floor(powers, (powers - lowest) ** 2, 0) == pytest.approx(lowest)


def test_a_tolerance_moves_the_floor_to_the_stronger_side():
    assert valley_floor([0, 1, 2], [1, 0, 1], 0.5) == pytest.approx(1.25)


@pytest.mark.parametrize(("errors", "end"), [((3, 2, 1), 1), ((1, 2), -1)])
def test_without_a_valley_the_end_is_taken(errors, end):
    assert valley_floor([-1, 0, 1][: len(errors)], errors, 0) == end


@pytest.mark.parametrize("share", [0.05, 0.5])
def test_the_filled_share_does_not_count_an_even_background(share):
    lit = np.arange(1000) < 1000 * share
    assert filled_share(7 + 30.0 * lit) == pytest.approx(share)


@pytest.mark.parametrize(("depth", "thin"), [(0.1, True), (0.8, False)])
def test_spots_are_thin_and_columns_along_z_are_not(depth, thin):
    voxel_size, point = (0.2, 0.05, 0.05), np.pad([[[1.0]]], 16)
    image = ndimage.gaussian_filter(point, np.divide((depth, 0.1, 0.1), voxel_size))
    assert is_thin([image], voxel_size) is thin
