import pytest

from napari_rltv import Settings
from napari_rltv.tuning.rules import expected_iterations, reason_to_stop

SETTINGS = Settings(method="hessian", lam=0.1, penalty="curvature")
TAUS = [0.8 * n**-1.5 for n in range(1, 201)]


def end(snr, settings=SETTINGS):
    return next(n for n in range(1, 201) if reason_to_stop(settings, snr, [None] * n, TAUS[:n]))


def test_a_brighter_image_is_given_longer_up_to_a_limit():
    assert end(5) < end(25) < end(100) == end(1000)


@pytest.mark.parametrize("snr", [5, 25, 100])
def test_the_end_is_foreseen_from_the_tenth_iteration(snr):
    for done in range(10, end(snr)):
        assert expected_iterations(SETTINGS, snr, TAUS[:done]) == pytest.approx(end(snr), rel=0.2)
    assert expected_iterations(SETTINGS, snr, TAUS[: end(snr) - 1]) == end(snr)
