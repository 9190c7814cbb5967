"""Turn every "auto" in the settings into a value, from the image, as far as needs no search."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import ndimage

from napari_rltv.depth_psf import sharpest
from napari_rltv.diagnosis import checks
from napari_rltv.diagnosis.sharpness import Sharpness, judge_sharpness
from napari_rltv.engine.grid import Box
from napari_rltv.method_table import METHODS
from napari_rltv.recording.marks import NOT_MEASURED
from napari_rltv.recording.measure import measure_recording
from napari_rltv.recording.model import Recording
from napari_rltv.recording.noise import Noise
from napari_rltv.settings import Settings
from napari_rltv.tuning.region import representative_box
from napari_rltv.tuning.rules import lambda_from_snr


@dataclass(frozen=True)
class Plan:
    settings: Settings  # resolved; `iterations` stays None where the run itself decides
    snr: float
    noise: Noise
    recording: Recording
    box: Box  # the representative part of the image
    warnings: tuple[str, ...]  # with the notes on the recording; their severity tells them apart
    softness_is_open: bool  # the search is to choose it; `settings` holds 0 until then
    explains_misfit: bool = False  # a finding names a cause other than the PSF
    sharpness: Sharpness = Sharpness.PLAUSIBLE
    penalty_is_open: bool = False
    count_was_searched: bool = False
    kept_short: bool = False  # the count is less than the search's own


def measure(image: Any, psf: np.ndarray, asked: Settings, may_be_dark: bool = False) -> Plan:
    """Resolve all that needs no search. `image` is (z, y, x), and may be lazy."""
    found = measure_recording(image, psf, asked, may_be_dark)
    snr = found.snr
    row = METHODS[asked.method]
    lam = asked.lam if "lam" in row.takes else 0.0
    lsq = asked.lam == "lsq"
    automatic: dict[str, Any] = {
        "softness": 0.0,
        "start": "image" if lsq else "smooth",
        "accelerate": "accelerate" in row.takes and not lsq and asked.iterations is None,
        "stop": "lambda-peak" if lsq and row.has_lambda_lsq else "held-out",
    }
    settings = replace(
        found.settings,
        method="hessian" if asked.method == "auto" else asked.method,
        lam=lambda_from_snr(snr) if lam == "snr" else lam,
        iterations=asked.iterations if row.iterative else 1,
        **{name: value for name, value in automatic.items() if asked[name] == "auto"},
    )
    softness_is_open = "softness" in row.takes and asked.softness == asked.lam == "auto"
    box = representative_box(image.shape, found.structure)
    return Plan(
        settings,
        snr,
        found.noise,
        found.recording,
        box,
        found.findings,
        softness_is_open,
        found.explains_misfit,
        penalty_is_open=asked.method == "auto",
    )


def check_psf(image: Any, psf: np.ndarray, plan: Plan, known: Sharpness | None = None) -> Plan:
    """Add what speaks against the PSF. `known` is the verdict on another frame of the channel."""
    sharpness = known
    if sharpness is None:
        sharpness = judge_sharpness(_corrected_part(image, plan), sharpest(psf), plan.noise)
    warnings = (*plan.warnings, *checks.undersampling(psf))
    if not plan.explains_misfit:
        warnings += checks.detail(sharpness)
    return replace(plan, sharpness=sharpness, warnings=warnings)


def _corrected_part(image: Any, plan: Plan) -> np.ndarray:
    """Its longest run of recorded planes. One that was filled in would pass for fine detail."""
    background = float(plan.settings.background)
    part = np.asarray(image[plan.box])
    light, status = plan.recording.cut(plan.box).corrected(part, background)
    if status is not None:
        runs, _ = ndimage.label((status != NOT_MEASURED).any(axis=(1, 2)))
        light = light[runs == np.bincount(runs, runs > 0).argmax()]
    return light.astype(np.float64) + background
