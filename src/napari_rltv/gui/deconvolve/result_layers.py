"""The layers in which a run is shown: one for each channel, laid over its input."""

from typing import Any

import numpy as np
from napari.layers import Image
from napari.utils.transforms import CompositeAffine

from napari_rltv.gui.deconvolve.session import Frame, Session
from napari_rltv.gui.layers import from_tczyx, keys, layer_metadata, placement
from napari_rltv.io.lazy import lazy_array
from napari_rltv.jobs.optics import optics_used

# Deconvolution gathers light into the brightest structures, so the first contrast leaves room.
_HEADROOM = 2
_BRIGHT_PERCENTILE = 99.99
_SAMPLED_VOXELS = 500_000


class ResultLayers:
    """`layers` and `inputs` are keyed by channel. A layer is added with its first pixels."""

    def __init__(self, viewer: Any, session: Session) -> None:
        self._viewer, self._session = viewer, session
        self._first_limits: dict[int, list[float]] = {}
        request = session.request
        self.layers: dict[int, Image] = {}
        self.inputs = {c: request.family[c].layer for c in request.channels}

    def show_frame(self, frame: Frame, final: bool = False) -> None:
        """Show one iteration; the channel's other time points stay as the job has them."""
        times = self._session.request.times
        data = frame.image[None, None]
        if len(times) > 1:
            data = _with_volume(self._stored(frame.c), times.index(frame.t), frame.image)
        self._show(frame.c, data, None if final else frame.iteration)

    def show_stored(self, c: int) -> None:
        self._show(c, self._stored(c), None)

    def fit_contrast(self) -> None:
        """Once, at the end, where the first guess proved far off and the user has left it."""
        for c, limits in self._first_limits.items():
            layer = self.layers[c]
            sample = _sample(layer.data)
            bright = float(np.percentile(sample, _BRIGHT_PERCENTILE))
            untouched = list(layer.contrast_limits) == limits
            low, high = layer.contrast_limits_range
            layer.contrast_limits_range = [low, max(high, float(sample.max()))]
            if untouched and bright > 0 and not 0.4 < bright / limits[1] < 1.05:
                layer.contrast_limits = [0, bright]
        self._first_limits = {}

    def add_beside(self, c: int, volume: np.ndarray, suffix: str, **options: Any) -> Image:
        """Add a (z, y, x) volume on the input's grid, such as the residual."""
        data = from_tczyx(volume[None, None], self._axes(c))
        name = f"{self.inputs[c].name} {suffix}"
        return self._add(c, data, self._placement(c, 1) | {"name": name} | options)

    def _axes(self, c: int) -> str:
        return self._session.request.family[c].stack.stored_axes

    def _stored(self, c: int) -> Any:
        job = self._session.job
        assert job is not None
        index = job.channels.index(c)
        return job.array()[:, index : index + 1]

    def _show(self, c: int, tczyx: Any, iteration: int | None) -> None:
        data = from_tczyx(tczyx, self._axes(c))
        provenance = self._session.provenance(c, iteration)
        if (layer := self.layers.get(c)) is not None:
            layer.metadata[keys.PROVENANCE] = provenance
            layer.data = data
            return
        session, source = self._session, self.inputs[c]
        assert session.job is not None
        request, stack = session.request, session.request.family[c].stack
        options = self._placement(c, session.job.shape[-1] // session.job.stack.data.shape[-1])
        name = source.name
        if sum(other.layer is source for other in request.family) > 1:
            name += f" · {stack.channel_names[0]}"
        options["name"] = f"{name} {'deconvolved' if request.rectangle is None else 'trial'}"
        options["contrast_limits"] = limits = [0.0, _HEADROOM * _first_peak(tczyx)]
        self._make_way(c, options)
        self.layers[c] = layer = self._add(c, data, options, provenance)
        layer.contrast_limits_range = [0, 4 * limits[1]]
        self._first_limits[c] = list(layer.contrast_limits)

    def _make_way(self, c: int, options: dict[str, Any]) -> None:
        """Hide what would shine through the result, or be added to it."""
        source = self.inputs[c]
        for layer in self._viewer.layers:
            earlier = layer.metadata.get(keys.MADE_HERE) == source.unique_id
            if earlier and layer not in self.layers.values():
                layer.visible = False
        if self._session.request.rectangle is not None:
            options["blending"], source.visible = "translucent", True
        elif source.blending == "additive":
            source.visible = False

    def _add(
        self, c: int, data: Any, options: dict[str, Any], provenance: dict[str, Any] | None = None
    ) -> Image:
        job, viewer = self._session.job, self._viewer
        assert job is not None
        request = self._session.request
        stack = request.family[c].stack
        metadata = layer_metadata(
            axes=stack.stored_axes,
            voxel_size=job.voxel_size if provenance else request.settings.voxel_size or (),
            optics=[optics_used(stack.optics[0], job.psf_of(c))],
            channel_names=stack.channel_names,
            provenance=provenance,
        )
        metadata[keys.MADE_HERE] = self.inputs[c].unique_id
        return viewer.add_image(data, metadata=metadata, multiscale=False, **options)

    def _placement(self, c: int, finer: int) -> dict[str, Any]:
        """The input's placement, moved to the part that was run and scaled for a finer grid."""
        request, axes = self._session.request, self._axes(c)
        options = placement(self.inputs[c])
        rows, columns = request.rectangle or (slice(0, None),) * 2
        # A finer pixel's centre lies off that of the pixel it is cut from.
        shift = (1 / finer - 1) / 2
        first: dict[str, float] = {"T": request.times[0], "C": request.family[c].index, "Z": 0}
        first |= {"Y": rows.start + shift, "X": columns.start + shift}
        own = CompositeAffine(**{k: options[k] for k in ("scale", "translate", "rotate", "shear")})
        options["translate"] = own([first[axis] for axis in axes])
        options["scale"] = options["scale"] / [finer if axis in "YX" else 1 for axis in axes]
        return options


def _with_volume(stored: Any, t: int, volume: np.ndarray) -> Any:
    """A lazy TCZYX view of `stored`, in which time point `t` is `volume`."""

    def load(box: tuple[slice, ...]) -> np.ndarray:
        return volume[box[2:]][None, None] if box[0].start == t else np.array(stored[box])

    return lazy_array(load, stored.shape, np.float32, None, (1, 1, 1, -1, -1))


def _first_peak(tczyx: Any) -> float:
    return float(_sample(tczyx[0]).max()) or 1.0


def _sample(data: Any) -> np.ndarray:
    """Evenly spaced voxels, few enough to look at on the GUI thread even from a file."""
    spacing = max(data.size / _SAMPLED_VOXELS, 1) ** (1 / 3)
    steps = [max(n // 8, 1) for n in data.shape[:-2]] + [round(spacing)] * 2
    return np.asarray(data[tuple(slice(None, None, step) for step in steps)])
