"""Settle a channel's PSF on its image: fit a model that awaits it, or check a supplied one."""

import json
from collections.abc import Generator
from typing import Any

from napari_rltv.errors import InputError
from napari_rltv.jobs.channel import Channel
from napari_rltv.jobs.optics import channel_psf
from napari_rltv.optics import Optics
from napari_rltv.psf.record import Psf
from napari_rltv.settings import Settings
from napari_rltv.solver.psf_fitting import awaits_fit, compare_steps, fit_steps
from napari_rltv.solver.records import Stage

# The fitted PSFs of a batch, by channel and nominal optics.
Fits = dict[str, Psf]


def fit_key(channel: int, nominal: Psf) -> str:
    return json.dumps([channel, nominal.origin], sort_keys=True)


def settle_psf(
    channel: Channel, volume: Any, stated: Optics, settings: Settings, fits: Fits
) -> Generator[Stage, None, None]:
    supplied = channel.psf.origin.get("kind") != "model"
    if awaits_fit(channel.psf):
        key = fit_key(channel.index, channel.psf)
        if key not in fits:
            fits[key] = yield from fit_steps(volume, channel.psf, settings)
        channel.take(fits[key])
    elif supplied and settings.method == "auto" and len(volume) > 1:
        try:
            nominal = channel_psf(stated, channel.asked.voxel_size or (), {"model": "auto"})
        except InputError:  # without the optics there is no model to hold it against
            return
        channel.notes += yield from compare_steps(volume, channel.inputs.psf, nominal, settings)
