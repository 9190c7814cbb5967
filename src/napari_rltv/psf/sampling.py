"""Whether an image's voxels are small enough for its optics."""

import math
from collections.abc import Sequence

from napari_rltv.errors import InputError
from napari_rltv.optics import Optics
from napari_rltv.psf.microscope import checked_microscope

# The finest frequencies carry so little light that this much undersampling costs next to nothing.
_TOLERATED = {"widefield": 1.2, "confocal": 1.7, "two-photon": 1.5}
_WASTEFUL = 1 / 3


def nyquist_voxel_size(optics: Optics) -> tuple[float, float, float]:
    """Return the largest (z, y, x) voxel, in µm, that records all that the optics transmit.

    An unknown modality counts as widefield.
    """
    microscope = checked_microscope(
        na=optics.na,
        wavelength=optics.wavelength,
        refractive_index=optics.refractive_index,
        modality=optics.modality or "widefield",
        excitation=optics.excitation,
    )
    # Multiplying two PSFs adds their band limits.
    per_um = {
        "widefield": 1000 / microscope.wavelength,
        "confocal": 1000 / microscope.wavelength + 1000 / microscope.excitation,
        "two-photon": 2000 / microscope.excitation,
    }[microscope.modality]
    n, na = microscope.refractive_index, microscope.na
    lateral = 1 / (4 * na * per_um)
    return 1 / (2 * (n - math.sqrt(n**2 - na**2)) * per_um), lateral, lateral


def check_sampling(optics: Optics, voxel_size: Sequence[float | None]) -> tuple[str, ...]:
    """Say, in a sentence for xy and one for z, how the voxel size compares with Nyquist's.

    It never raises: what is unknown or impossible gets a sentence too.
    """
    try:
        axial, lateral, _ = nyquist_voxel_size(optics)
    except InputError as error:
        return (f"The sampling cannot be checked. {error}",)
    tolerated = _TOLERATED[optics.modality or "widefield"]
    pixel = max((size for size in voxel_size[-2:] if size), default=None)
    sentences = [_verdict("pixel size", pixel, lateral, tolerated)]
    if len(voxel_size) == 3:
        sentences.append(_verdict("z step", voxel_size[0], axial, tolerated))
    if optics.modality is None:
        sentences.append("The modality is unknown, so these limits are for widefield.")
    return tuple(sentences)


def _verdict(name: str, size: float | None, limit: float, tolerated: float) -> str:
    nyquist = f"the Nyquist limit of {limit * 1000:.0f} nm"
    if not size:
        return f"The {name} is unknown; it should be within {nyquist}."
    subject = f"The {name} ({size * 1000:.0f} nm)"
    if size > tolerated * limit:
        return f"{subject} is {size / limit:.1f} times {nyquist}: undersampled, so detail is lost."
    if size > limit:
        return f"{subject} is close enough to {nyquist}."
    if size < _WASTEFUL * limit:
        return f"{subject} is far finer than {nyquist}; a larger one would bleach less."
    return f"{subject} is within {nyquist}."
