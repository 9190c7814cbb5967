"""Work out a layer's voxel size from its transform, its units and its file."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from napari.layers import Image

from napari_rltv.gui.layers.origin import plugin_image
from napari_rltv.io.calibration import credible_voxel_size
from napari_rltv.io.stack import UNKNOWN_VOXEL_SIZE, VoxelSize


def is_length(unit: Any) -> bool:
    return bool(unit.is_compatible_with("micrometer"))


def voxel_size_of(
    layer: Image, axes: str, recorded: Sequence[float | None] | None
) -> tuple[VoxelSize, list[str]]:
    """(z, y, x) in µm, with notes. A scale that was set wins over the `recorded` sizes."""
    known = dict(zip("ZYX", recorded or UNKNOWN_VOXEL_SIZE, strict=True))
    steps = {a: step for a, step in zip(axes, _steps(layer), strict=True) if a in known}
    units = dict(zip(axes, layer.units, strict=True))
    in_plane = list(steps)[-2:]
    sizes, notes = dict(known), []
    for axis, step in steps.items():
        if is_length(units[axis]):
            size = _rounded((step * units[axis]).m_as("micrometer"))
            # napari's default scale is 1, which is also what we show an unknown length as.
            untouched = recorded is not None or all(steps[a] == 1 for a in in_plane)
            if step == size == 1 and untouched and known[axis] is None:
                continue
        elif step == 1 or _is_plugins_own(layer, axis, step):
            continue
        elif all(steps[a] == 1 for a in in_plane):
            continue  # a scale such as (3, 1, 1) is an aspect ratio
        else:
            size = step
        if math.isclose(size, known[axis] or 0, rel_tol=1e-6):
            continue
        sizes[axis] = size
        if known[axis]:
            notes.append("The layer's scale differs from its file's voxel size, and is used.")
        if not is_length(units[axis]):
            notes.append("The layer's scale has no unit of length, and is taken as µm.")
    stated = list(sizes.values())
    voxel_size, doubts = credible_voxel_size(stated, confirmed=stated)
    return voxel_size, [*dict.fromkeys(notes), *doubts]


def _steps(layer: Image) -> list[float]:
    """The length in world units of one step along each axis, rotation and affine included."""
    corner = np.array(layer.data_to_world(np.zeros(layer.ndim)))
    ends = (np.array(layer.data_to_world(step)) for step in np.eye(layer.ndim))
    return [_rounded(np.linalg.norm(end - corner)) for end in ends]


def _rounded(length: Any) -> float:
    return float(f"{length:.9g}")


def _is_plugins_own(layer: Image, axis: str, step: float) -> bool:
    """Whether a reader plugin set this scale. Our reading of its file is the more careful."""
    image = plugin_image(layer)
    stated = None if image is None else getattr(image.physical_pixel_sizes, axis)
    return stated is not None and math.isclose(abs(stated), step, rel_tol=1e-6)
