"""Read DeltaVision files."""

from pathlib import Path

from napari_rltv.io.formats.optional import missing_reader, optional_module
from napari_rltv.io.formats.vocabulary import objective_from_name, stated_optics
from napari_rltv.io.lazy import lazy_raw
from napari_rltv.io.source import Source, scene_index

_HEADER_BYTES = 1024


def read_dv(path: Path, scene: int | str) -> Source:
    mrc = optional_module("mrc")
    if mrc is None:
        raise missing_reader(path, "mrc")
    scene_index(scene, [""])
    with mrc.DVFile(path) as file:
        header = file.hdr
        data = lazy_raw(path, _HEADER_BYTES + header.ext_hdr_len, file.shape, file.dtype)
        axes, objective = file.axes, objective_from_name(file.lens or "")
    emissions = [getattr(header, f"wave{c + 1}", 0) for c in range(header.nc)]
    return Source(
        data,
        axes,
        # The header holds float32, whose seventh digit is noise.
        voxel_size=[float(f"{size:.6g}") for size in (header.dz, header.dy, header.dx)],
        channel_names=[f"{emission} nm" if emission > 0 else None for emission in emissions],
        optics=[stated_optics(**objective, mode="widefield", emission=e) for e in emissions],
        notes=(
            ["By its name, this file has been deconvolved already."]
            if "_D3D" in path.stem.upper()
            else []
        ),
    )
