"""Read and write the OME-XML that describes an image."""

import re
from collections.abc import Sequence
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from napari_rltv.io.calibration import in_micrometres
from napari_rltv.io.formats.vocabulary import stated_optics
from napari_rltv.io.record import RECORD_KEY, Record
from napari_rltv.io.source import Source, shared_optics
from napari_rltv.version import VERSION

_SCHEMA = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
_ACQUISITION_MODES = {
    "widefield": "WideField",
    "confocal": "LaserScanningConfocalMicroscopy",
    "two-photon": "MultiPhotonMicroscopy",
}
_NOT_ALLOWED_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def apply_ome(source: Source, root: Element, image_index: int) -> None:
    """Fill in what the OME-XML says of one of its images."""
    image = root.findall("{*}Image")[image_index]
    pixels = image.findall("{*}Pixels")[0]
    source.voxel_size = [_length(pixels, f"PhysicalSize{axis}", "µm") for axis in "ZYX"]
    source.bits = int(pixels.get("SignificantBits", 0)) or None

    settings = next((found.attrib for found in image.findall("{*}ObjectiveSettings")), {})
    objectives = [found.attrib for found in root.findall("{*}Instrument/{*}Objective")]
    used = [one for one in objectives if one.get("ID") == settings.get("ID")] or objectives
    objective = used[0] if len(used) == 1 else {}
    channels = pixels.findall("{*}Channel")
    source.channel_names = [channel.get("Name") for channel in channels]
    # PinholeSize is left out: it is a length in a plane whose magnification is not stated.
    source.optics = [
        stated_optics(
            na=objective.get("LensNA"),
            index=settings.get("RefractiveIndex"),
            medium=settings.get("Medium") or objective.get("Immersion"),
            mode=channel.get("AcquisitionMode"),
            emission=1000 * (_length(channel, "EmissionWavelength", "nm") or 0),
            excitation=1000 * (_length(channel, "ExcitationWavelength", "nm") or 0),
        )
        for channel in channels
    ]
    if text := root.findtext(f".//{{*}}CommentAnnotation[@Namespace='{RECORD_KEY}']/{{*}}Value"):
        source.record = Record.from_json(text)


def _length(element: Element, name: str, default_unit: str) -> float | None:
    return in_micrometres(element.get(name), element.get(f"{name}Unit", default_unit))


def build_ome(shape: Sequence[int], dtype: np.dtype, record: Record) -> bytes:
    """OME-XML for TCZYX planes that are stored with the channel varying fastest, then z."""
    root = Element("OME", xmlns=_SCHEMA, Creator=f"napari-rltv {VERSION}")
    shared = shared_optics(record.optics)
    instrument = _add(root, "Instrument", ID="Instrument:0")
    _add(instrument, "Objective", ID="Objective:0", LensNA=shared.na)
    image = _add(root, "Image", ID="Image:0")
    _add(image, "InstrumentRef", ID="Instrument:0")
    _add(image, "ObjectiveSettings", ID="Objective:0", RefractiveIndex=shared.refractive_index)
    pixels = _add(
        image,
        "Pixels",
        ID="Pixels:0",
        DimensionOrder="XYCZT",
        Type="float" if dtype == np.float32 else dtype.name,
        BigEndian="false",
        **{f"Size{axis}": size for axis, size in zip("TCZYX", shape, strict=True)},
        **{f"PhysicalSize{a}": size for a, size in zip("ZYX", record.voxel_size, strict=True)},
    )
    for i, (name, optics) in enumerate(zip(record.channel_names, record.optics, strict=True)):
        _add(
            pixels,
            "Channel",
            ID=f"Channel:0:{i}",
            Name=name,
            SamplesPerPixel=1,
            AcquisitionMode=_ACQUISITION_MODES.get(optics.modality or ""),
            EmissionWavelength=optics.wavelength,
            ExcitationWavelength=optics.excitation,
        )
    _add(pixels, "TiffData", IFD=0, PlaneCount=shape[0] * shape[1] * shape[2])
    _add(image, "AnnotationRef", ID="Annotation:0")
    annotations = _add(root, "StructuredAnnotations")
    comment = _add(annotations, "CommentAnnotation", ID="Annotation:0", Namespace=RECORD_KEY)
    _add(comment, "Value").text = record.to_json()
    return b'<?xml version="1.0" encoding="UTF-8"?>' + tostring(root, encoding="us-ascii")


def _add(parent: Element, tag: str, **attributes: object) -> Element:
    known = {
        name: _NOT_ALLOWED_IN_XML.sub(" ", str(value))
        for name, value in attributes.items()
        if value is not None
    }
    return SubElement(parent, tag, known)
