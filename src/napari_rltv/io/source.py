"""What a format's reader finds, and the rules that make a Stack of it."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from numbers import Integral
from pathlib import Path

import dask.array as da
import numpy as np

from napari_rltv.errors import InputError
from napari_rltv.io.axes import UNNAMED, checked_axes, guess_axes, to_tczyx
from napari_rltv.io.calibration import credible_voxel_size
from napari_rltv.io.record import Record
from napari_rltv.io.stack import UNKNOWN_VOXEL_SIZE, Stack
from napari_rltv.optics import Optics


@dataclass
class Source:
    """One scene as its file states it, unchecked."""

    data: da.Array
    axes: str | None = None  # None, or UNNAMED for one axis, where the file does not say
    voxel_size: Sequence[float | None] = UNKNOWN_VOXEL_SIZE
    channel_names: Sequence[str | None] = ()
    optics: Sequence[Optics] = ()
    scene: int = 0
    scene_names: Sequence[str] = ("",)
    bits: int | None = None
    record: Record | None = None
    notes: list[str] = field(default_factory=list)


def rgb_error(name: object) -> InputError:
    return InputError(
        f"{name} is an RGB colour image, not measured intensities. Open the microscope's "
        "original file, or split the colours into greyscale channels."
    )


def scene_index(scene: int | str, names: Sequence[str]) -> int:
    """The position of a scene given by number or name."""
    if isinstance(scene, str) and scene in names:
        return names.index(scene)
    if isinstance(scene, Integral) and 0 <= int(scene) < len(names):
        return int(scene)
    choice = "only scene 0" if len(names) == 1 else f"scenes 0 to {len(names) - 1}"
    raise InputError(f"There is no scene {scene!r}. The file has {choice}.")


def split_into_scenes(
    name: str, axes: Sequence[str], shape: Sequence[int], scene_axes: Sequence[str]
) -> list[tuple[str, tuple[int | slice, ...]]]:
    """One (name, index) for each position along `scene_axes`, such as the tiles of a mosaic."""
    split = [i for i, axis in enumerate(axes) if axis in scene_axes]
    scenes = []
    for position in np.ndindex(*[shape[i] for i in split]):
        at = dict(zip(split, position, strict=True))
        label = " ".join([name, *(f"{axes[i]}{at[i]}" for i in split if shape[i] > 1)])
        scenes.append((label.strip(), tuple(at.get(i, slice(None)) for i in range(len(axes)))))
    return scenes


def shared_optics(optics: Sequence[Optics]) -> Optics:
    """What holds for every one of these channels."""
    if not optics:
        return Optics()
    first, *others = (asdict(one) for one in optics)
    return Optics(**{k: v for k, v in first.items() if all(one[k] == v for one in others)})


def fit_channels(
    count: int, names: Sequence[str | None], optics: Sequence[Optics]
) -> tuple[tuple[str, ...], tuple[Optics, ...]]:
    """Names and optics for `count` channels. A list of another length cannot be matched up."""
    if len(names) != count:
        names = [None] * count
    if len(optics) != count:
        optics = [shared_optics(optics)] * count
    return tuple(str(name or f"Channel {i}") for i, name in enumerate(names)), tuple(optics)


def require_intensities(dtype: np.dtype, name: object) -> None:
    if dtype.kind not in "buif":
        raise InputError(f"{name} holds {dtype} values. Give an image of real intensities.")


def axes_notes(axes: str, shape: Sequence[int], guessed: bool) -> list[str]:
    """What the user should know about taking `shape` as `axes`."""
    long = {axis for axis, size in zip(axes, shape, strict=True) if size > 1}
    if guessed:
        return [f"The axes are not named. Shape {tuple(shape)} is taken as {axes}."]
    if "T" in long and "Z" not in long:
        return ["The planes count as time points. If they are a z-stack, change the axes."]
    if "Z" in long and not long >= {"Y", "X"}:
        return ["This is a vertical section, not a volume."]
    return []


def assemble(source: Source, path: Path | None, axes: str | None) -> Stack:
    """Check a source and bring it into TCZYX. `axes` overrides what the file states."""
    data, record, notes = source.data, source.record, list(source.notes)
    require_intensities(data.dtype, path or "The image")
    guessed = axes is None and (source.axes is None or UNNAMED in source.axes)
    if axes is not None:
        if len(axes) < data.ndim:
            data = data.squeeze()
        axes = checked_axes(axes, data.shape)
    else:
        axes = checked_axes(guess_axes(data.shape, source.axes), data.shape)
        guessed = guessed and sum(size > 1 for size in data.shape) > 2
    ordered = to_tczyx(data, axes)
    notes += axes_notes(axes, data.shape, guessed)

    voxel_size, doubts = credible_voxel_size(
        source.voxel_size, record.voxel_size if record else None
    )
    described = record or source
    names, optics = fit_channels(ordered.shape[1], described.channel_names, described.optics)
    quantisation = record.quantisation if record and data.dtype == np.uint16 else None
    if quantisation and (quantisation.scale, quantisation.offset) != (1, 0):
        notes.append(
            f"Saved as 16-bit: intensity = value × {quantisation.scale:.9g} "
            f"+ {quantisation.offset:.9g}."
        )
    saturation = None
    if source.bits and data.dtype.kind in "ui" and not record:
        saturation = float(min(2**source.bits - 1, np.iinfo(data.dtype).max))
    return Stack(
        data=ordered,
        voxel_size=voxel_size,
        channel_names=names,
        optics=optics,
        path=path,
        scene=source.scene,
        scene_names=tuple(source.scene_names),
        stored_axes=axes,
        stored_shape=data.shape,
        axes_guessed=guessed,
        saturation=saturation,
        notes=(*notes, *doubts),
        provenance=record.provenance if record else None,
        quantisation=quantisation,
    )
