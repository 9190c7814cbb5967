"""Read Leica LIF files, whose xz and xzy scans bioio cannot open."""

import math
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import dask.array as da

from napari_rltv.io.axes import ORDER
from napari_rltv.io.calibration import in_micrometres, positive
from napari_rltv.io.formats.bioimage import read_with_aicsimageio
from napari_rltv.io.formats.optional import optional_module
from napari_rltv.io.formats.vocabulary import stated_optics
from napari_rltv.io.lazy import damaged, lazy_raw
from napari_rltv.io.source import Source, rgb_error, scene_index, split_into_scenes

_DIMENSION_IDS = {"Z": "3", "Y": "2", "X": "1"}


def read_lif(path: Path, scene: int | str) -> Source:
    liffile = optional_module("liffile")
    if liffile is None:
        return read_with_aicsimageio(path, scene, "liffile")
    with liffile.LifFile(path) as file:
        scenes = _scenes(file)
        if not scenes:
            raise damaged(path, "it holds no image")
        names = [name for _, name, _ in scenes]
        chosen = scene_index(scene, names)
        number, _, index = scenes[chosen]
        image = file.images[number]
        if "S" in image.dims:
            raise rgb_error(path)
        source = Source(
            _pixels(path, image)[index],
            "".join(axis for axis in image.dims if axis in tuple(ORDER)),
            voxel_size=[_step(image.xml_element, axis) for axis in "ZYX"],
            scene=chosen,
            scene_names=names,
        )
        _apply_settings(source, image.xml_element, image.sizes.get("C", 1))
        return source


def add_optics(source: Source, path: Path) -> None:
    """Complete a scene that bioio has read, whose scenes are the file's images."""
    if (liffile := optional_module("liffile")) is None:
        return
    with liffile.LifFile(path) as file:
        image = file.images[source.scene]
        names = source.channel_names  # bioio's, which its plugins name their layers after
        _apply_settings(source, image.xml_element, image.sizes.get("C", 1))
        source.channel_names = names


def _scenes(file: Any) -> list[tuple[int, str, tuple[int | slice, ...]]]:
    return [
        (number, name, index)
        for number, image in enumerate(file.images)
        for name, index in split_into_scenes(
            image.name, image.dims, image.shape, [a for a in image.dims if a not in (*ORDER, "S")]
        )
    ]


def _pixels(path: Path, image: Any) -> da.Array:
    *leading, width = image.shape
    # Rows can be padded; the stride of the next dimension tells by how much.
    found = image.xml_element.findall(".//Dimensions/DimensionDescription")
    strides = sorted(int(d.get("BytesInc")) for d in found if int(d.get("NumberOfElements")) > 1)
    padded = image.memory_block.size > image.nbytes and len(strides) > 1
    stored_width = strides[1] // image.itemsize if padded else width
    shape = (*leading, stored_width)
    if math.prod(shape) * image.itemsize > image.memory_block.size:
        raise damaged(path, "its header describes more planes than it holds")
    return lazy_raw(path, image.memory_block.offset, shape, image.dtype)[..., :width]


def _step(image: Element, axis: str) -> float | None:
    found = image.find(f".//DimensionDescription[@DimID='{_DIMENSION_IDS[axis]}']")
    if found is None or (count := int(found.attrib["NumberOfElements"])) < 2:
        return None
    return in_micrometres(float(found.attrib["Length"]) / (count - 1), found.get("Unit"))


def _apply_settings(source: Source, image: Element, channel_count: int) -> None:
    depths = {channel.get("Resolution") for channel in image.iter("ChannelDescription")}
    source.bits = int(depths.pop() or 0) if len(depths) == 1 else None
    confocal = image.find(".//ATLConfocalSettingDefinition")
    settings = confocal if confocal is not None else image.find(".//ATLCameraSettingDefinition")
    if settings is None:
        return
    sequence = image.findall(".//LDM_Block_Sequential_List/ATLConfocalSettingDefinition")
    bands = [band for scan in sequence or [settings] for band in _active_bands(scan)]
    if len(bands) != channel_count:
        bands = [{}] * channel_count
    source.channel_names = [band.get("DyeName", "").removeprefix("Leica/") for band in bands]
    optics = []
    for band in bands:
        left, right = positive(band.get("LeftWorld")), positive(band.get("RightWorld"))
        emission = (left + right) / 2 if left and right else None
        # Leica states Airy units at one reference wavelength, whatever the channel.
        pinhole = positive(settings.get("PinholeAiry"))
        reference = positive(settings.get("EmissionWavelengthForPinholeAiryCalculation"))
        if pinhole and reference and emission:
            pinhole *= reference / emission
        optics.append(
            stated_optics(
                na=settings.get("NumericalAperture"),
                index=settings.get("RefractionIndex"),
                medium=settings.get("Immersion"),
                mode="widefield" if confocal is None else "confocal",
                emission=emission,
                pinhole=pinhole,
            )
        )
    source.optics = optics
    if any(one.wavelength for one in optics):
        source.notes.append("The emission wavelength is the middle of the detection band.")


def _active_bands(scan: Element) -> list[dict[str, str]]:
    """The detection band of each detector in use; empty for one without, such as brightfield."""
    bands = {band.get("Channel"): band.attrib for band in scan.iter("MultiBand")}
    detectors = (one for one in scan.iter("Detector") if one.get("IsActive") == "1")
    return [bands.get(detector.get("Channel"), {}) for detector in detectors]
