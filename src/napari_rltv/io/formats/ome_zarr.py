"""Read OME-Zarr 0.1 to 0.5 and plain zarr arrays; write OME-Zarr 0.4."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from napari_rltv.errors import InputError
from napari_rltv.io.axes import ORDER, UNNAMED
from napari_rltv.io.calibration import in_micrometres
from napari_rltv.io.formats.optional import optional_module
from napari_rltv.io.lazy import lazy_array
from napari_rltv.io.record import RECORD_KEY, Record
from napari_rltv.io.source import Source, scene_index

_AXIS_TYPES = {"T": "time", "C": "channel", "Z": "space", "Y": "space", "X": "space"}
_CHUNK_EDGE = 1024


def _zarr() -> Any:
    """Imported late: installing aicsimageio brings an old zarr, which must not stop the rest."""
    zarr = optional_module("zarr")
    if zarr is None or int(zarr.__version__.split(".")[0]) < 3:
        raise InputError('OME-Zarr needs zarr 3. Install it with: pip install "zarr>=3"')
    return zarr


def read_zarr(path: Path, scene: int | str) -> Source:
    zarr = _zarr()
    root = zarr.open(path, mode="r")
    if isinstance(root, zarr.Array):
        scene_index(scene, [""])
        return Source(lazy_array(root.__getitem__, root.shape, root.dtype, path, root.chunks))
    groups = list(_image_groups(root))
    if not groups:
        raise InputError(f"{path} holds no OME-Zarr image. Open one of the arrays inside it.")
    names = [group.path for group in groups]
    chosen = scene_index(scene, names)
    group = groups[chosen]
    attributes = _ome_attributes(group)
    pyramid = attributes["multiscales"][0]
    finest = pyramid["datasets"][0]
    array = group[finest["path"]]

    axes = [
        axis if isinstance(axis, dict) else {"name": axis} for axis in pyramid.get("axes", ORDER)
    ]
    letters = [_letter(axis) for axis in axes]
    scale = np.ones(len(axes))
    scaled = False
    for owner in (finest, pyramid):
        for transform in owner.get("coordinateTransformations", ()):
            if transform["type"] == "scale":
                scale, scaled = scale * transform["scale"], True
    lengths = {
        letter: in_micrometres(size, axis.get("unit"))
        for letter, size, axis in zip(letters, scale, axes, strict=True)
        if scaled
    }
    record = group.attrs.get(RECORD_KEY)
    return Source(
        lazy_array(array.__getitem__, array.shape, array.dtype, path, array.chunks),
        "".join(letters),
        voxel_size=[lengths.get(letter) for letter in "ZYX"],
        channel_names=[c.get("label") for c in attributes.get("omero", {}).get("channels", ())],
        scene=chosen,
        scene_names=names,
        record=Record.from_json(json.dumps(record)) if record else None,
    )


def _ome_attributes(group: Any) -> dict[str, Any]:
    return dict(group.attrs.get("ome", group.attrs))


def _image_groups(group: Any) -> Iterator[Any]:
    """The group itself if it is an image; else those below it, as in a plate or a series."""
    if "multiscales" in _ome_attributes(group):
        yield group
        return
    for name in sorted(group.group_keys(), key=lambda name: (len(name), name)):
        yield from _image_groups(group[name])


def _letter(axis: dict[str, str]) -> str:
    name = axis["name"].upper()
    if name in _AXIS_TYPES:
        return name
    return {"time": "T", "channel": "C"}.get(axis.get("type", ""), UNNAMED)


def write_ome_zarr(
    path: Path, planes: Iterator[np.ndarray], shape: Sequence[int], dtype: np.dtype, record: Record
) -> None:
    stored_record = json.loads(record.to_json())
    group = _zarr().open_group(path, mode="w-", zarr_format=2)
    array = group.create_array(
        "0",
        shape=tuple(shape),
        dtype=dtype,
        chunks=(1, 1, 1, *(min(size, _CHUNK_EDGE) for size in shape[3:])),
        chunk_key_encoding={"name": "v2", "separator": "/"},
        fill_value=0,
    )
    times, channels, depth = shape[:3]
    lows, highs = [0.0] * channels, [0.0] * channels
    for (t, z, c), plane in zip(np.ndindex(times, depth, channels), planes, strict=True):
        array[t, c, z] = plane
        finite = np.isfinite(plane)
        lows[c] = float(plane.min(initial=lows[c], where=finite))
        highs[c] = float(plane.max(initial=highs[c], where=finite))

    sizes = (None, None, *record.voxel_size)
    axes = [
        {"name": letter.lower(), "type": kind, **({"unit": "micrometer"} if size else {})}
        for (letter, kind), size in zip(_AXIS_TYPES.items(), sizes, strict=True)
    ]
    scale = {"type": "scale", "scale": [size or 1.0 for size in sizes]}
    datasets = [{"path": "0", "coordinateTransformations": [scale]}]
    rendering = [
        {
            "label": name,
            "active": True,
            "color": "FFFFFF",
            "window": {"min": low, "max": high, "start": low, "end": high},
        }
        for name, low, high in zip(record.channel_names, lows, highs, strict=True)
    ]
    attributes: dict[str, Any] = {
        "multiscales": [{"version": "0.4", "name": path.name, "axes": axes, "datasets": datasets}],
        "omero": {"channels": rendering},
        RECORD_KEY: stored_record,
    }
    group.attrs.update(attributes)
