"""Read a folder of numbered TIFF planes as one image."""

import math
import re
from dataclasses import replace
from pathlib import Path

import dask.array as da
import numpy as np

from napari_rltv.errors import InputError
from napari_rltv.io.axes import UNNAMED
from napari_rltv.io.formats.tiff import SUFFIXES, read_tiff
from napari_rltv.io.lazy import reading
from napari_rltv.io.source import Source

_AXIS_WORDS = {
    "Z": "z|slice|plane",
    "C": "c|ch|channel|w",
    "T": "t|tp|time|frame",
}


def visible_entries(folder: Path) -> list[Path]:
    """A folder's entries in natural order (2 before 10), without hidden ones."""
    entries = (entry for entry in folder.iterdir() if not entry.name.startswith("."))
    return sorted(entries, key=lambda entry: (_natural_key(entry.name), entry.name))


def is_plane_folder(folder: Path) -> bool:
    """Whether the folder's TIFFs are single planes, named alike but for their numbers."""
    try:
        files = _tiffs(folder)
    except OSError:
        return False
    if len(files) < 2 or len({_words(file) for file in files}) > 1:
        return False
    for file in files:  # the first readable one decides
        try:
            return _is_plane(_read_one(file))
        except InputError:
            continue
    return False


def read_planes(folder: Path) -> Source:
    if not is_plane_folder(folder):
        raise InputError(
            f"{folder} is not a folder of numbered TIFF planes, named alike. "
            "Open one of its files, or run it as a batch."
        )
    files = _tiffs(folder)
    axes, shape = _grid(files)
    sources = [_read_one(file) for file in files]
    first = sources[0]
    for file, source in zip(files, sources, strict=True):
        if _layout(source) != _layout(first):
            raise InputError(
                f"{file} differs from {files[0].name} in size, type or calibration. "
                "Keep only the planes of one stack in the folder."
            )
    data = da.stack([source.data for source in sources]).reshape(*shape, *first.data.shape)
    return replace(first, data=data, axes=axes + (first.axes or "YX"), scene_names=("",))


def _read_one(file: Path) -> Source:
    with reading(file):
        return read_tiff(file, 0)


def _is_plane(source: Source) -> bool:
    # Results of this package are whole images, however they are numbered.
    return not source.record and (source.data.ndim == 2 or source.axes in ("CYX", "YXC"))


def _layout(source: Source) -> tuple[object, ...]:
    return source.data.shape, source.data.dtype, tuple(source.voxel_size)


def _tiffs(folder: Path) -> list[Path]:
    return [e for e in visible_entries(folder) if e.suffix.lower() in SUFFIXES and e.is_file()]


def _natural_key(name: str) -> list[str | int]:
    parts = re.split(r"(\d+)", name.lower())
    return [int(part) if i % 2 else part for i, part in enumerate(parts)]


def _words(file: Path) -> tuple[str, ...]:
    return tuple(re.split(r"\d+", file.name.lower()))


def _grid(files: list[Path]) -> tuple[str, list[int]]:
    """The axes and lengths that the numbers in the names span, such as z and c in a_z01_c2."""
    numbers = np.array([_natural_key(file.name)[1::2] for file in files], dtype=object)
    axes, shape = "", []
    for word, column in zip(_words(files[0]), numbers.T, strict=False):
        values = sorted(set(column))
        if len(values) == 1:
            continue
        axis = next(
            (a for a, w in _AXIS_WORDS.items() if re.search(rf"(?<![a-z])({w})[_\- =]?$", word)),
            UNNAMED,
        )
        steps = np.diff(values)
        if axis in ("Z", UNNAMED) and steps.min() != steps.max():
            raise InputError(
                f"In {files[0].parent}, the plane after number {values[steps.argmax()]} is "
                "missing. Restore it, or number the planes evenly."
            )
        axes += axis
        shape.append(len(values))
    if math.prod(shape) != len(files) or len(set(axes)) != len(axes):
        raise InputError(
            f"The numbered files in {files[0].parent} do not form one complete stack. Restore "
            "any that are missing, and mark the numbers with z, c and t, as in cell_z01_c2.tif."
        )
    return axes, shape
