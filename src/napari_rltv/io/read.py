"""Open any supported image as a Stack."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from numpy.typing import DTypeLike

from napari_rltv.errors import InputError
from napari_rltv.io.atomic import is_zarr_store
from napari_rltv.io.formats import arrays, bioimage, deltavision, leica, ome_zarr, planes, tiff
from napari_rltv.io.lazy import reading
from napari_rltv.io.source import Source, assemble, scene_index
from napari_rltv.io.stack import Stack

_READERS = {
    **dict.fromkeys(tiff.SUFFIXES, tiff.read_tiff),
    ".czi": bioimage.read_with_bioio,
    ".nd2": bioimage.read_with_bioio,
    ".lif": leica.read_lif,
    ".dv": deltavision.read_dv,
    ".r3d": deltavision.read_dv,
    ".npy": arrays.read_npy,
}


def read(
    path: Any,
    scene: int | str | None = None,
    *,
    axes: str | None = None,
    shape: Sequence[int] | None = None,
    dtype: DTypeLike | None = None,
) -> Stack:
    """Open an image without loading its pixels.

    Parameters
    ----------
    path : path-like, BioImage or AICSImage
        A TIFF, LSM, CZI, ND2, LIF, DV, .npy or raw file, an OME-Zarr store, or a folder of
        numbered TIFF planes.
    scene : int or str, optional
        The number or name of a scene. By default 0, or a BioImage's current scene.
    axes : str, optional
        The axes in their stored order, such as "ZCYX", in place of what the file says.
    shape, dtype : optional
        The layout of a raw file, such as ``(32, 512, 512)`` and ``">u2"``.

    Returns
    -------
    Stack
        ``.data`` is lazy TCZYX; ``.voxel_size`` is (z, y, x) in µm, None where unknown.

    Raises
    ------
    InputError
        If the image is missing, damaged or RGB. Damage inside compressed pixels shows only
        when they are loaded, and raises the same error then.
    """
    if bioimage.is_bioimage(path):
        return _read_bioimage(path, scene, axes)
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Cannot read a {type(path).__name__}. Give a path or a BioImage.")
    file = Path(path).expanduser().absolute()
    with reading(file):
        return assemble(_open(file, scene or 0, shape, dtype), file, axes)


def list_inputs(folder: str | os.PathLike[str]) -> list[Path]:
    """The images in a folder, in natural order.

    A folder that is itself one image (numbered planes, or a zarr store) lists as itself. An
    OME-TIFF that is spread over several files lists as the first of them.
    """
    folder = Path(folder)
    with reading(folder):
        if is_image_folder(folder):
            return [folder]
        images: list[Path] = []
        covered: set[str] = set()
        for entry in planes.visible_entries(folder):
            readable = (
                is_image_folder(entry) if entry.is_dir() else entry.suffix.lower() in _READERS
            )
            if readable and entry.name not in covered:
                images.append(entry)
                covered |= tiff.files_of_set(entry)
        return images


def is_image_folder(folder: Path) -> bool:
    """Whether a folder is one image, as opposed to a folder of images."""
    return is_zarr_store(folder) or planes.is_plane_folder(folder)


def _open(
    path: Path, scene: int | str, shape: Sequence[int] | None, dtype: DTypeLike | None
) -> Source:
    if is_zarr_store(path):
        return ome_zarr.read_zarr(path, scene)
    if path.is_dir():
        scene_index(scene, [""])
        return planes.read_planes(path)
    if path.stat().st_size == 0:
        raise InputError(f"{path} is empty. Copy or export it again.")
    suffix = path.suffix.lower()
    if suffix in _READERS:
        if shape is not None or dtype is not None:
            raise InputError(f"{path} states its own shape and type. Give them only for raw files.")
        return _READERS[suffix](path, scene)
    if shape is not None or dtype is not None or suffix in arrays.RAW_SUFFIXES:
        scene_index(scene, [""])
        return arrays.read_raw(path, shape, dtype)
    if tiff.is_tiff(path):
        return tiff.read_tiff(path, scene)
    return bioimage.read_with_bioio(path, scene)


def _read_bioimage(image: Any, scene: int | str | None, axes: str | None) -> Stack:
    path = bioimage.path_of(image)
    with reading(path):
        if path and path.suffix.lower() in (*tiff.SUFFIXES, ".dv", ".r3d"):
            # bioio takes print resolutions for pixel sizes, and misses those of an LSM.
            chosen = (
                image.current_scene_index if scene is None else scene_index(scene, image.scenes)
            )
            return read(path, chosen, axes=axes or bioimage.axes_given_to(image))
        source = bioimage.describe(image, scene)
        if path and path.suffix.lower() == ".lif":
            leica.add_optics(source, path)
        return assemble(source, path, axes)
