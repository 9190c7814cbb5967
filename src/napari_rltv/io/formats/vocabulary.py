"""What the vendors' words for optics mean."""

import re
from typing import Any

from napari_rltv.io.calibration import positive
from napari_rltv.optics import Optics

# Nominal indices, for files that name the medium only. Glycerol and silicone mixtures vary.
_IMMERSION_INDEX = {"air": 1.0, "dry": 1.0, "water": 1.333, "waterdipping": 1.333, "oil": 1.518}

_MODALITY_WORDS = {
    "two-photon": "multiphoton|twophoton",
    "confocal": "confocal",
    "widefield": "widefield",
}


def stated_optics(
    *,
    na: Any = None,
    index: Any = None,
    medium: Any = None,
    mode: Any = None,
    emission: Any = None,
    excitation: Any = None,
    pinhole: Any = None,
) -> Optics:
    """Optics from a file's raw fields. Whatever is absent or cannot be true stays unknown."""
    words = re.sub("[^a-z]", "", str(mode).lower())
    modality = next((m for m, word in _MODALITY_WORDS.items() if re.search(word, words)), None)
    return Optics(
        na=_within(na, 0.01, 1.7),
        wavelength=_within(emission, 200, 2000),
        refractive_index=_within(index, 1, 2) or _IMMERSION_INDEX.get(str(medium).lower()),
        modality=modality,
        excitation=_within(excitation, 200, 2000),
        pinhole=_within(pinhole, 0.01, 100) if modality == "confocal" else None,
    )


def objective_from_name(name: str) -> dict[str, str | None]:
    """`na` and `medium` from a name such as "Plan-Neofluar 40x/1.30 Oil"."""
    na = re.search(r"\dx\s*/\s*(\d?\.\d+)", name, re.IGNORECASE)
    medium = re.search(r"\b(oil|water|air|dry|w)\b", name.lower())
    return {
        "na": na[1] if na else None,
        "medium": {"w": "water"}.get(medium[1], medium[1]) if medium else None,
    }


def _within(value: Any, low: float, high: float) -> float | None:
    number = positive(value)
    return round(number, 6) if number and low <= number <= high else None
