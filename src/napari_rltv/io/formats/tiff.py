"""Read the TIFF family: plain, BigTIFF, ImageJ, OME and LSM."""

import json
import logging
import math
import struct
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import dask.array as da
import numpy as np
import tifffile

from napari_rltv.errors import InputError
from napari_rltv.io.axes import ORDER, UNNAMED
from napari_rltv.io.formats.tiff_metadata import apply_metadata
from napari_rltv.io.lazy import Stamp, damaged, lazy_frames, lazy_raw, reading, require_bytes, stamp
from napari_rltv.io.source import Source, rgb_error, scene_index, split_into_scenes

SUFFIXES = (".tif", ".tiff", ".btf", ".tf8", ".tf2", ".lsm", ".stk")

_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_SCENE_AXES = "MPRA"  # tifffile's letters for tiles, positions, regions and angles
_COLOUR = (tifffile.PHOTOMETRIC.RGB, tifffile.PHOTOMETRIC.YCBCR, tifffile.PHOTOMETRIC.SEPARATED)


def is_tiff(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) in _SIGNATURES


def files_of_set(path: Path) -> set[str]:
    """The names of the other files that an OME-TIFF is spread over; none for any other file."""
    try:
        with reading(path), _quiet(), tifffile.TiffFile(path) as tiff:
            root = ElementTree.fromstring(tiff.ome_metadata or "<none/>")
    except InputError:  # reading it says why
        return set()
    # A renamed file still links to itself under its old name, which another may now have.
    links = (link for link in root.findall(".//{*}UUID") if link.text != root.get("UUID"))
    return {link.get("FileName", "") for link in links}


def read_tiff(path: Path, scene: int | str) -> Source:
    with _quiet(), tifffile.TiffFile(path) as tiff:
        _check_directories(tiff, path)
        declared = _declared_sizes(tiff, path)
        images = _images(tiff)
        if _is_written_plane_by_plane(tiff, images):
            return _read_page_sequence(tiff, path, scene)
        scenes = [
            (number, name, index)
            for number, series in enumerate(images)
            for name, index in split_into_scenes(
                series.name or (f"Image {number}" if len(images) > 1 else ""),
                series.axes,
                series.shape,
                _SCENE_AXES,
            )
        ]
        names = [name for _, name, _ in scenes]
        chosen = scene_index(scene, names)
        number, _, index = scenes[chosen]
        series = images[number]
        if declared and (len(declared) < len(images) or series.size < declared[number]):
            raise damaged(path, "its header describes more planes than it holds")
        if tiff.is_ome and declared and (series.kind != "ome" or len(images) < len(declared)):
            raise damaged(path, "its planes do not match its OME header")
        axes = _axes(series, path)
        source = Source(_pixels(tiff, series, path)[index], axes, scene=chosen, scene_names=names)
        apply_metadata(source, tiff, series.keyframe, number)
        return source


@contextmanager
def _quiet() -> Iterator[None]:
    """Hold back tifffile's log. It logs damage and reads on; the checks here raise instead."""
    thread = threading.get_ident()

    def from_elsewhere(record: logging.LogRecord) -> bool:
        return record.thread != thread

    logger = logging.getLogger("tifffile")
    logger.addFilter(from_elsewhere)
    try:
        yield
    finally:
        logger.removeFilter(from_elsewhere)


def _images(tiff: tifffile.TiffFile) -> list[Any]:
    """The series that are not thumbnails."""
    first, *others = tiff.series
    return [first, *(series for series in others if not series.keyframe.is_reduced)]


def _check_directories(tiff: tifffile.TiffFile, path: Path) -> None:
    """A whole file's chain of directories ends in zero; a cut one's points past the end."""
    if len(tiff.pages) == 0:
        raise damaged(path, "it holds no image")
    if (position := tiff.pages.next_page_offset) is None:
        return
    tiff.filehandle.seek(position)
    link = tiff.filehandle.read(tiff.tiff.offsetsize)
    if len(link) < tiff.tiff.offsetsize or struct.unpack(tiff.tiff.offsetformat, link)[0]:
        raise damaged(path, "it ends before its last plane")


def _declared_sizes(tiff: tifffile.TiffFile, path: Path) -> list[int]:
    """The number of voxels that the header promises for each image, where it promises any."""
    page = tiff.pages.first
    if tiff.is_ome:
        sizes = []
        for pixels in ElementTree.fromstring(tiff.ome_metadata or "").findall(".//{*}Pixels"):
            shape = [int(pixels.attrib[f"Size{axis}"]) for axis in ORDER]
            # tifffile would build a list of that many planes.
            if math.prod(shape[:3]) > tiff.filehandle.size:
                raise damaged(path, "its header describes more planes than it holds")
            sizes.append(math.prod(shape))
        return sizes
    if header := tiff.imagej_metadata:
        planes = math.prod(header.get(key, 1) for key in ("channels", "slices", "frames"))
        return [max(planes, header.get("images", 1)) * page.imagelength * page.imagewidth]
    if (text := page.shaped_description or "").startswith("{") and len(tiff.series) == 1:
        return [math.prod(json.loads(text)["shape"])]
    return []


def _is_written_plane_by_plane(tiff: tifffile.TiffFile, images: list[Any]) -> bool:
    """A script that appends planes leaves a series for each, which together are one stack."""
    first = images[0]
    return len(images) == len(tiff.pages) > 1 and all(
        one.kind == "shaped"
        and one.ndim == 2
        and (one.shape, one.dtype) == (first.shape, first.dtype)
        for one in images
    )


def _read_page_sequence(tiff: tifffile.TiffFile, path: Path, scene: int | str) -> Source:
    scene_index(scene, [""])
    data = da.stack([_pixels(tiff, series, path) for series in tiff.series])
    source = Source(data, f"{UNNAMED}YX")
    apply_metadata(source, tiff, tiff.pages.first, 0)
    return source


def _axes(series: Any, path: Path) -> str | None:
    page = series.keyframe
    letters = "".join(letter for letter in series.axes if letter not in _SCENE_AXES)
    # tifffile stores any array of three or four planes as colour, unless told otherwise.
    colour_by_accident = page.planarconfig == 2 and page.bitspersample > 8
    if page.photometric in _COLOUR and "S" in letters and not colour_by_accident:
        raise rgb_error(path)
    if "C" not in letters and series.kind != "shaped":
        letters = letters.replace("S", "C")
    if series.kind == "shaped" and set(letters) <= set("QYX"):
        return None
    return "".join(letter if letter in ORDER else UNNAMED for letter in letters)


def _pixels(tiff: tifffile.TiffFile, series: Any, path: Path) -> da.Array:
    key = series.keyframe
    in_one_file = key.parent is tiff and not series.is_multifile
    if in_one_file and series.dataoffset is not None and key.samplesperpixel == 1:
        _check_page(key, path)
        stored = series.dtype.newbyteorder(tiff.byteorder)
        return lazy_raw(path, series.dataoffset, series.shape, stored)
    pages = list(series)
    if any(page is None for page in pages):
        raise damaged(path, "some of its planes, or the files that hold them, are missing")
    for page in pages:
        _check_page(page, path)
    places = tuple((Path(page.parent.filehandle.path), page.index) for page in pages)
    frame_ndim = next(
        n for n in range(2, series.ndim + 1) if math.prod(series.shape[-n:]) >= key.size
    )
    return lazy_frames(partial(_load_page, places), series.shape, series.dtype, path, frame_ndim)


def _check_page(page: Any, path: Path) -> None:
    key = page.keyframe
    ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))
    require_bytes(Path(page.parent.filehandle.path), max(ends))
    uncompressed = key.compression == tifffile.COMPRESSION.NONE
    if (uncompressed and 8 * sum(page.databytecounts) < key.size * key.bitspersample) or (
        not key.is_contiguous and len(page.dataoffsets) < math.prod(key.chunked)
    ):
        raise damaged(path, "its header describes larger planes than it holds")


def _load_page(places: tuple[tuple[Path, int], ...], number: int) -> np.ndarray:
    path, index = places[number]
    tiff, lock = _parsed(path, stamp(path))
    with lock, _quiet():
        tiff.filehandle.open()
        try:
            return tiff.pages[index].asarray(maxworkers=1)
        finally:
            tiff.filehandle.close()


@lru_cache(maxsize=8)
def _parsed(path: Path, _version: Stamp) -> tuple[tifffile.TiffFile, threading.Lock]:
    """A closed file that remembers its directories, so that no plane walks them again."""
    with _quiet(), tifffile.TiffFile(path) as tiff:
        len(tiff.pages)
        return tiff, threading.Lock()
