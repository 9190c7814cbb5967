"""The layers that the PSF widget adds: a PSF, and the sample bead field."""

from typing import Any

import numpy as np
from napari.layers import Image

from napari_rltv.gui.layers import calibrated_placement, layer_metadata
from napari_rltv.io.psf_files import psf_provenance
from napari_rltv.psf.record import Psf

PSF_KEY = "rltv_psf"

_GAP_VOXELS = 4


def psf_of_layer(layer: Any) -> Psf | None:
    """Return the PSF that the widget put in a layer, if it did."""
    psf = layer.metadata.get(PSF_KEY)
    return psf if isinstance(psf, Psf) else None


def show_psf_layer(viewer: Any, psf: Psf, name: str) -> Image:
    """Add the PSF beside the images, or update the PSF layer of that name."""
    axes = "ZYX"[-psf.data.ndim :]
    metadata = layer_metadata(axes=axes, voxel_size=psf.voxel_size, provenance=psf_provenance(psf))
    metadata[PSF_KEY] = psf
    layer = next((x for x in viewer.layers if x.name == name and psf_of_layer(x)), None)
    if layer is not None and layer.ndim != psf.data.ndim:
        viewer.layers.remove(layer)
        layer = None
    placement = calibrated_placement(psf.voxel_size, axes, viewer.layers)
    placement["translate"] = _beside_the_images(viewer, psf)
    limits = (0.0, float(psf.data.max()))
    if layer is not None:
        layer.metadata = metadata  # first, for whoever reacts to the new data
        layer.data = psf.data
        layer.scale, layer.translate = placement["scale"], placement["translate"]
        layer.contrast_limits_range = layer.contrast_limits = limits
        return layer
    # Other widgets follow the selection, which should stay on the image.
    active, point = viewer.layers.selection.active, viewer.dims.point
    layer = viewer.add_image(
        psf.data,
        name=name,
        metadata=metadata,
        colormap="inferno",
        gamma=0.5,
        contrast_limits=limits,
        **placement,
    )
    if active is not None:
        viewer.layers.selection.active = active
        viewer.dims.set_point(range(-len(point), 0), point)
    return layer


def _beside_the_images(viewer: Any, psf: Psf) -> tuple[float, ...]:
    """Return a translation that hides no image, and has the PSF in focus on a plane of theirs."""
    sizes, shape = np.array(psf.voxel_size), np.array(psf.data.shape)
    image = next((x for x in viewer.layers if isinstance(x, Image) and not psf_of_layer(x)), None)
    if image is None:
        return tuple(-(shape // 2) * sizes)
    middle = np.array(image.level_shapes[0]) // 2
    middle[-1] = 0
    anchor = [
        (at * unit).m_as("um") if unit.is_compatible_with("um") else at
        for at, unit in zip(image.data_to_world(middle), image.units, strict=True)
    ]
    offset = shape // 2
    offset[-1] = shape[-1] + _GAP_VOXELS
    return tuple(np.array([0.0, *anchor][-len(shape) :]) - offset * sizes)


def sample_beads() -> list[tuple[np.ndarray, dict[str, Any], str]]:
    """napari's sample data: a simulated bead field, faults included."""
    from napari_rltv.simulate.beads import bead_field

    field = bead_field()
    options = {
        "name": "Beads",
        "metadata": layer_metadata(axes="ZYX", voxel_size=field.voxel_size, optics=[field.optics]),
        "contrast_limits": (float(field.image.min()), float(field.image.max()) / 2),
        "gamma": 0.7,
        **calibrated_placement(field.voxel_size),
    }
    return [(field.image, options, "image")]
