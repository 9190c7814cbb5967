"""The offset to subtract, given a measurement of it that may be rough."""

import numpy as np

# Photons. The cameras of the public stacks have offsets of 40 to 100, and a few have far more.
_USUAL_OFFSET = 50.0
_STEPS = np.linspace(-6, 6, 1201)  # standard errors


def likely_offset(measured: float, error: float, gain: float) -> float:
    """The median of what the offset may be, if half of all images have none.

    That is exactly 0 while chance explains the measurement, and then rises to it with no jump
    (Johnstone and Silverman's thresholding). The other offsets follow a half-Cauchy law; one
    below 0 needs the same evidence.
    """
    size, usual = abs(measured) / error, _USUAL_OFFSET * gain / error
    offsets = (size + _STEPS).clip(0)
    prior = 2 / (np.pi * usual * (1 + (offsets / usual) ** 2)) * (offsets > 0)
    chances = np.exp(-(_STEPS**2) / 2) * prior * (_STEPS[1] - _STEPS[0])
    at_most = np.exp(-(size**2) / 2) + np.cumsum(chances)
    if at_most[0] >= at_most[-1] / 2:
        return 0.0
    return float(np.sign(measured) * error * offsets[np.searchsorted(at_most, at_most[-1] / 2)])
