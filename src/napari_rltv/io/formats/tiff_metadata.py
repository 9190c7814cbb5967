"""Calibration and optics from the several dialects of TIFF."""

import math
import re
from typing import Any
from xml.etree import ElementTree

import tifffile

from napari_rltv.io.calibration import in_micrometres, positive
from napari_rltv.io.formats.ome_xml import apply_ome
from napari_rltv.io.formats.vocabulary import objective_from_name, stated_optics
from napari_rltv.io.record import RECORD_KEY, Record
from napari_rltv.io.source import Source

_RESOLUTION_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "um"}
# 4800 dots per inch is 5.3 µm. Anything coarser in plain tags is a print or screen setting.
_COARSEST_PLAIN_PIXEL_UM = 5.0


def apply_metadata(source: Source, tiff: tifffile.TiffFile, page: Any, image_index: int) -> None:
    if tiff.is_ome:
        apply_ome(source, ElementTree.fromstring(tiff.ome_metadata or ""), image_index)
    elif tiff.lsm_metadata:
        _apply_lsm(source, tiff.lsm_metadata)
    elif tiff.imagej_metadata:
        _apply_imagej(source, tiff.imagej_metadata, page)
    else:
        _apply_plain(source, page, (tiff.shaped_metadata or [{}])[0])


def _pixel_size(page: Any, axis: str, unit: Any) -> float | None:
    pixels, length = page.tags.valueof(f"{axis}Resolution", (0, 0))[:2]
    return in_micrometres(length / pixels, unit) if pixels and length else None


def _apply_plain(source: Source, page: Any, header: dict[str, Any]) -> None:
    if unit := header.get("unit"):  # ImageJ's keys, as scripts pass them to tifffile
        z = in_micrometres(header.get("spacing"), unit)
        source.voxel_size = (z, _pixel_size(page, "Y", unit), _pixel_size(page, "X", unit))
        return
    unit = _RESOLUTION_UNITS.get(page.resolutionunit)
    y, x = (_pixel_size(page, axis, unit) for axis in "YX")
    if y and x and max(y, x) < _COARSEST_PLAIN_PIXEL_UM:
        source.voxel_size = (None, y, x)
    if page.description.startswith("BoundingBox"):
        source.notes.append("The file's bounding box has no unit, so it gives no voxel size.")


def _apply_imagej(source: Source, header: dict[str, Any], page: Any) -> None:
    unit = header.get("unit") or _RESOLUTION_UNITS.get(page.tags.valueof("ResolutionUnit"))
    y, x = _pixel_size(page, "Y", header.get("yunit", unit)), _pixel_size(page, "X", unit)
    printed = in_micrometres(1, unit) == in_micrometres(1, "inch")
    if printed and x and x >= _COARSEST_PLAIN_PIXEL_UM:
        source.notes.append("The file holds a print resolution, not a pixel size.")
    else:
        z = in_micrometres(header.get("spacing"), header.get("zunit", unit))
        source.voxel_size = (z, y, x)
    info = str(header.get("Info", ""))
    if found := re.search(rf"^{RECORD_KEY} = (.*)$", info, re.MULTILINE):
        source.record = Record.from_json(found[1])
    else:
        _apply_zeiss_info(source, info, header.get("channels", 1))


def _apply_zeiss_info(source: Source, info: str, channel_count: int) -> None:
    """Use the CZI fields that Fiji copies into a TIFF. They predate any editing in Fiji."""

    def values(key: str) -> list[str]:
        pattern = rf"^{re.escape(key)}(?: #\d+)? = (.*?)\s*$"
        return re.findall(pattern, info, re.MULTILINE)

    def only(key: str) -> str | None:
        found = set(values(f"Information|{key}"))
        return found.pop() if len(found) == 1 else None

    names = values("Information|Image|Channel|Name")

    def per_channel(field: str) -> list[str] | list[None]:
        # The numbering skips channels that lack the field, so only a full list can be matched.
        found = values(f"Information|Image|Channel|{field}")
        return found if len(found) == len(names) else [None] * len(names)

    fields = ("AcquisitionMode", "EmissionWavelength", "ExcitationWavelength", "PinholeSizeAiry")
    source.channel_names = names
    source.optics = [
        stated_optics(
            na=only("Instrument|Objective|LensNA"),
            index=only("Image|RefractiveIndex"),
            medium=only("Instrument|Objective|Immersion"),
            mode=mode,
            emission=emission,
            excitation=excitation,
            pinhole=pinhole,
        )
        for mode, emission, excitation, pinhole in zip(*map(per_channel, fields), strict=True)
    ]
    emissions = [positive(v) for v in values("Information|Image|Channel|EmissionWavelength")]
    if emissions and not len(emissions) == len(names) == channel_count:
        listed = ", ".join(f"{emission:.0f}" for emission in emissions if emission)
        source.notes.append(
            f"The file mentions emission at {listed} nm, but not for which channel."
        )
    acquired = [in_micrometres(v, "m") or 0 for v in values("Scaling|Distance|Value")][::-1]
    if len(acquired) == 3 and not all(
        math.isclose(now or 0, then, rel_tol=0.01)
        for now, then in zip(source.voxel_size, acquired, strict=True)
    ):
        listed = " × ".join(f"{size:.4g}" for size in acquired)
        source.notes.append(
            f"The image was acquired at {listed} µm (z, y, x), which is not its calibration "
            "now. It may have been resized."
        )


def _apply_lsm(source: Source, header: dict[str, Any]) -> None:
    z, y, x = (in_micrometres(header.get(f"VoxelSize{axis}"), "m") for axis in "ZYX")
    source.voxel_size = (z if header.get("DimensionZ", 1) > 1 else None, y, x)
    source.channel_names = header.get("ChannelColors", {}).get("ColorNames", ())
    scan = header.get("ScanInformation", {})
    objective = objective_from_name(scan.get("Objective", ""))
    optics = []
    depths = set()
    for track in scan.get("Tracks", ()):
        if not track.get("Acquire", 1):
            continue
        depths |= {channel.get("BitsPerSample") for channel in track.get("DataChannels", ())}
        lines = [line.get("Wavelength", 0) for line in track.get("IlluminationChannels", ())]
        for detector in track.get("DetectionChannels", ()):
            start, stop = (detector.get(f"SpiWavelength{end}", 0) for end in ("Start", "Stop"))
            optics.append(
                stated_optics(
                    **objective,
                    # Light detected below the laser's wavelength was excited by two photons.
                    mode="two-photon" if lines and 0 < stop < min(lines) else "confocal",
                    emission=(start + stop) / 2 if start and stop else None,
                    excitation=lines[0] if len(lines) == 1 else None,
                )
            )
    source.optics = optics or [stated_optics(**objective)]
    source.bits = depths.pop() if len(depths) == 1 else None
    if any(one.wavelength for one in optics):
        source.notes.append("The emission wavelength is the middle of the detection band.")
