"""The napari writer: one or several image layers, as the channels of one calibrated file."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import dask.array as da
import napari
import numpy as np
from napari.layers import Image

from napari_rltv.errors import InputError
from napari_rltv.gui.layers import stack_of
from napari_rltv.io.stack import Stack
from napari_rltv.io.write import write

_GEOMETRY = ("scale", "rotate", "shear", "affine", "units", "axis_labels", "rgb", "multiscale")


def write_layers(path: str, layer_data: Sequence[tuple[Any, dict[str, Any], str]]) -> list[str]:
    viewer = napari.current_viewer()
    open_layers = [one for one in (viewer.layers if viewer else ()) if isinstance(one, Image)]
    layers = [_layer_behind(data, state, open_layers) for data, state, _ in layer_data]
    stacks = [stack_of(layer) for layer in layers]
    _protect_inputs(Path(path), [*layers, *open_layers], stacks)
    if len({_grid(stack) for stack in stacks}) > 1:
        raise InputError(
            "Layers saved together become the channels of one image, so they need the same "
            "shape and voxel size. Save these one at a time."
        )
    write(
        path,
        da.concatenate([_intensities(stack) for stack in stacks], axis=1),
        voxel_size=stacks[0].voxel_size,
        channel_names=[name for stack in stacks for name in stack.channel_names],
        optics=[optics for stack in stacks for optics in stack.optics],
        provenance=_provenance(stacks),
        overwrite=True,  # napari's dialog has asked
    )
    return [path]


def _layer_behind(data: Any, state: dict[str, Any], open_layers: Sequence[Image]) -> Image:
    """napari hands a writer no layer, and only the layer knows which file it came from."""
    for layer in open_layers:
        if layer.data is data and layer.name == state.get("name"):
            return layer
    kept = {key: state[key] for key in (*_GEOMETRY, "name", "metadata") if key in state}
    return Image(data, contrast_limits=(0, 1), visible=False, **kept)


def _protect_inputs(target: Path, layers: Sequence[Image], stacks: Sequence[Stack]) -> None:
    sources = [*(layer.source.path for layer in layers), *(stack.path for stack in stacks)]
    if target.exists() and any(s and Path(s).exists() and target.samefile(s) for s in sources):
        raise InputError(f"{target} is open as an input. Save under another name.")


def _grid(stack: Stack) -> tuple[object, ...]:
    sizes = tuple(size and f"{size:.6g}" for size in stack.voxel_size)
    return stack.data.shape[0], stack.data.shape[2:], sizes


def _intensities(stack: Stack) -> da.Array:
    if stack.quantisation is None:
        return stack.data
    return stack.data.astype(np.float64) * stack.quantisation.scale + stack.quantisation.offset


def _provenance(stacks: Sequence[Stack]) -> dict[str, Any] | None:
    records = [stack.provenance for stack in stacks]
    if all(record == records[0] for record in records):
        return records[0]
    return {"layers": records}
