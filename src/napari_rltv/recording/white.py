"""Split a series into what blurred light could have made, and what jumps from entry to entry."""

from typing import NamedTuple

import numpy as np

from napari_rltv.psf.blas import one_blas_thread

_LONGEST = 128  # entries that are solved together; the cost grows with the cube
_SPECIMEN_LENGTHS = (0.1, 4, 32)  # entries over which a specimen may stay alike
_RATIOS = 10 ** np.arange(-9, 3, 0.25)  # of white to smooth variance; the first stands for none


class Split(NamedTuple):
    white: np.ndarray
    evidence: float  # twice the log-likelihood that the white part gains
    missed: float  # the share of its variance that cannot be told from the smooth part


@one_blas_thread()
def white_part(
    series: np.ndarray, places: np.ndarray, scale: np.ndarray, blur: np.ndarray
) -> Split:
    """The Wiener estimate of the white part.

    The series is modelled as a random specimen seen through a blur whose autocorrelation is
    `blur`, plus white noise in proportion to `scale`. Their variances are the likeliest.
    """
    pieces = np.array_split(np.arange(len(series)), -(-len(series) // _LONGEST))
    fits = []
    for length in _SPECIMEN_LENGTHS:
        bases = [_basis(series[p], places[p], scale[p], blur, length) for p in pieces]
        smooth, power = (np.concatenate([basis[i] for basis in bases]) for i in (0, 1))
        unit = smooth.mean()
        variances = smooth + unit * _RATIOS[:, None]
        level = np.mean(power**2 / variances, axis=1) + np.finfo(float).tiny
        costs = np.log(variances).sum(axis=1) + len(smooth) * np.log(level)
        fits.append((costs.min(), costs[0], unit * _RATIOS[costs.argmin()], bases))
    cost, _, white, bases = min(fits, key=lambda fit: fit[0])
    parts = [vectors @ (power * white / (smooth + white)) for smooth, power, vectors in bases]
    smooth = np.concatenate([basis[0] for basis in bases])
    evidence, missed = min(fit[1] for fit in fits) - cost, np.mean(smooth / (smooth + white))
    return Split(np.concatenate(parts) * scale, float(evidence), float(missed))


def _basis(
    series: np.ndarray, places: np.ndarray, scale: np.ndarray, blur: np.ndarray, length: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The smooth part's variances, the series and the vectors, where the two parts are diagonal."""
    lags = np.abs(places[:, None] - places)
    reach = int(lags.max()) + len(blur)
    specimen = np.exp(-np.abs(np.arange(-reach, reach + 1)) / length)
    covariance = np.convolve(specimen, blur, "same")[reach:][lags] / np.outer(scale, scale)
    # The mean is free, so only what is orthogonal to it is modelled.
    others = np.linalg.qr((1 / scale)[:, None], mode="complete")[0][:, 1:]
    smooth, vectors = np.linalg.eigh(others.T @ covariance @ others)
    vectors = others @ vectors
    return np.maximum(smooth, 0), vectors.T @ (series / scale), vectors
