"""Read through bioio or its predecessor aicsimageio, which share one interface."""

import struct
from bisect import bisect_right
from dataclasses import replace
from itertools import accumulate
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import dask.array as da
import numpy as np
from dask.local import get_sync
from dask.optimization import cull

from napari_rltv.errors import InputError
from napari_rltv.io.axes import ORDER
from napari_rltv.io.calibration import positive
from napari_rltv.io.formats.ome_xml import apply_ome
from napari_rltv.io.formats.optional import missing_reader, optional_module
from napari_rltv.io.formats.vocabulary import stated_optics
from napari_rltv.io.lazy import lazy_array, require_bytes
from napari_rltv.io.source import Source, rgb_error, scene_index

_PLUGINS = {".czi": "bioio-czi", ".nd2": "bioio-nd2"}
# The CZI reader would otherwise load a whole volume for every plane.
_OPTIONS: dict[str, dict[str, Any]] = {".czi": {"chunk_dims": ["Y", "X", "S"]}}
_CZI_SEGMENT = struct.Struct("<16sqq")


def is_bioimage(candidate: object) -> bool:
    return all(hasattr(type(candidate), name) for name in ("set_scene", "dask_data", "reader"))


def path_of(image: Any) -> Path | None:
    """The local file behind a BioImage or AICSImage, which neither makes public."""
    reader = getattr(image.reader, "_implementation", image.reader)
    path = getattr(reader, "_path", None)
    return Path(path) if path and Path(path).exists() else None


def axes_given_to(image: Any) -> str | None:
    """The `dim_order` with which a TIFF was opened, if any."""
    order = getattr(image.reader, "_dim_order", None)
    return order[image.current_scene_index] if isinstance(order, list) else order


def read_with_bioio(path: Path, scene: int | str) -> Source:
    suffix = path.suffix.lower()
    bioio = optional_module("bioio")
    if suffix not in _PLUGINS:
        return _read_other_format(bioio, path, scene)
    plugin = optional_module(_PLUGINS[suffix].replace("-", "_"))
    if bioio is None or plugin is None:
        return read_with_aicsimageio(path, scene, f"bioio {_PLUGINS[suffix]}")
    return describe(bioio.BioImage(path, reader=plugin.Reader, **_OPTIONS.get(suffix, {})), scene)


def read_with_aicsimageio(path: Path, scene: int | str, preferred_packages: str) -> Source:
    aicsimageio = optional_module("aicsimageio")
    if aicsimageio is None:
        raise missing_reader(path, preferred_packages)
    try:
        image = aicsimageio.AICSImage(path, **_OPTIONS.get(path.suffix.lower(), {}))
    except (ImportError, aicsimageio.exceptions.UnsupportedFileFormatError) as error:
        raise missing_reader(path, preferred_packages) from error
    return describe(image, scene)


def _read_other_format(bioio: Any, path: Path, scene: int | str) -> Source:
    if bioio and any(map(path.name.lower().endswith, bioio.plugins.get_plugins(use_cache=True))):
        return describe(bioio.BioImage(path), scene)
    raise InputError(
        f"{path} is not in a format that can be read. Export it as OME-TIFF, or install bioio "
        "and its plugin for the format."
    )


def describe(image: Any, scene: int | str | None) -> Source:
    """One scene of a BioImage or AICSImage, which is left on the scene that it was on."""
    names = [str(name) for name in image.scenes]
    current = image.current_scene_index
    chosen = current if scene is None else scene_index(scene, names)
    image.set_scene(chosen)
    try:
        return replace(_describe_current(image), scene=chosen, scene_names=names)
    finally:
        image.set_scene(current)


def _describe_current(image: Any) -> Source:
    path = path_of(image)
    suffix = path.suffix.lower() if path else ""
    if path and suffix == ".czi":
        _check_czi_segments(path)
    order, array = image.dims.order, image.dask_data
    if "S" in order:
        raise rgb_error(path or "The image")
    array = array[tuple(slice(None) if axis in ORDER else 0 for axis in order)]
    source = Source(
        lazy_array(_Blocks(array), array.shape, array.dtype, path, array.chunks),
        "".join(axis for axis in order if axis in ORDER),
    )
    stored = image.reader.dims
    for axis, size in zip(stored.order, stored.shape, strict=True):
        stitched = axis == "M" and axis not in order
        if axis not in ORDER and size > 1 and not stitched:
            source.notes.append(f"Only the first of {size} positions along {axis} is read.")

    metadata = image.metadata
    if suffix == ".czi":
        _apply_czi(source, metadata)
    elif suffix == ".nd2" and path:
        _apply_nd2(source, path)
    elif hasattr(metadata, "to_xml"):
        apply_ome(source, ElementTree.fromstring(metadata.to_xml()), image.current_scene_index)
    if not any(source.voxel_size) and suffix != ".nd2":
        source.voxel_size = [None if s is None else float(s) for s in image.physical_pixel_sizes]
    source.channel_names = [str(name) for name in image.channel_names or ()]
    return source


class _Blocks:
    """Runs a reader's own Dask tasks inside ours, so that their failures come out as bad input.

    Slicing and computing the reader's array would cost time in proportion to the whole file
    for every plane, and would close an ND2 file under the other threads.
    """

    def __init__(self, array: da.Array) -> None:
        self._graph, self._name = dict(array.__dask_graph__()), array.name
        self._starts = [(0, *accumulate(sizes)) for sizes in array.chunks]

    def __call__(self, box: tuple[slice, ...]) -> np.ndarray:
        """Load a box that lies within one chunk."""
        index, within = [], []
        for part, starts in zip(box, self._starts, strict=True):
            number = bisect_right(starts, part.start) - 1
            index.append(number)
            within.append(slice(part.start - starts[number], part.stop - starts[number]))
        key = (self._name, *index)
        return np.asarray(get_sync(cull(self._graph, [key])[0], key))[tuple(within)]


def _check_czi_segments(path: Path) -> None:
    """A CZI whose directory comes first opens even when cut, so walk its chain of segments."""
    with path.open("rb") as file:
        while len(header := file.read(_CZI_SEGMENT.size)) == _CZI_SEGMENT.size:
            kind, allocated, used = _CZI_SEGMENT.unpack(header)
            if not kind.startswith((b"ZISRAW", b"DELETED")) or allocated <= 0:
                return
            require_bytes(path, file.tell() + used)
            file.seek(allocated, 1)


def _apply_czi(source: Source, root: Any) -> None:
    settings = ".//Information/Image/ObjectiveSettings"
    objectives = root.findall(".//Information/Instrument/Objectives/Objective")
    references = {found.get("Id") for found in root.findall(f"{settings}/ObjectiveRef")}
    used = [one for one in objectives if one.get("Id") in references] or objectives
    objective = {field.tag: field.text for field in used[0]} if len(used) == 1 else {}
    source.bits = int(root.findtext(".//Information/Image/ComponentBitCount") or 0) or None
    source.optics = [
        stated_optics(
            na=objective.get("LensNA"),
            index=root.findtext(f"{settings}/RefractiveIndex")
            or objective.get("ImmersionRefractiveIndex"),
            medium=objective.get("Immersion"),
            mode=channel.findtext("AcquisitionMode"),
            emission=channel.findtext("EmissionWavelength"),
            excitation=channel.findtext("ExcitationWavelength"),
            pinhole=channel.findtext("PinholeSizeAiry"),
        )
        for channel in root.findall(".//Information/Image/Dimensions/Channels/Channel")
    ]
    kinds = root.findall(".//Information/Image/Dimensions/Channels/Channel/ChannelType")
    if any("airyscan" in (kind.text or "").lower() for kind in kinds):
        source.notes.append("This is an Airyscan image, which a confocal PSF does not describe.")


def _apply_nd2(source: Source, path: Path) -> None:
    """Ask nd2, which both libraries read with; they do not pass on what is uncalibrated."""
    import nd2

    with nd2.ND2File(path) as file:
        source.bits = file.attributes.bitsPerComponentSignificant
        channels = (None if file.is_legacy else file.metadata.channels) or []
    optics = []
    for channel in channels:
        scope, volume = channel.microscope, channel.volume
        lengths = zip(volume.axesCalibration, volume.axesCalibrated, strict=True)
        source.voxel_size = [size if known else None for size, known in lengths][::-1]
        flags = " ".join(scope.modalityFlags)
        emission = positive(channel.channel.emissionLambdaNm)
        na = positive(scope.objectiveNumericalAperture)
        magnification = positive(scope.objectiveMagnification)
        pinhole = None
        if scope.pinholeDiameterUm and magnification and emission and na:
            pinhole = scope.pinholeDiameterUm / magnification / (1.22e-3 * emission / na)
        optics.append(
            stated_optics(
                na=na,
                index=scope.immersionRefractiveIndex,
                mode=flags,
                emission=emission,
                excitation=channel.channel.excitationLambdaNm,
                pinhole=pinhole,
            )
        )
        if set(scope.modalityFlags) == {"fluorescence", "camera"}:
            optics[-1] = replace(optics[-1], modality="widefield")
    source.optics = optics
    if any(one.pinhole for one in optics):
        source.notes.append(
            "The pinhole in Airy units is estimated from its diameter and the objective's "
            "magnification."
        )
