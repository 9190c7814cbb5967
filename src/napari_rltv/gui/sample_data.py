"""napari's sample data: a simulated cell, calibrated so that a first run needs no typing."""

from typing import Any

from napari_rltv.gui.layers import calibrated_placement, keys, layer_metadata
from napari_rltv.simulate.sample import Sample, cell_sample


def sample_cell() -> list[tuple[Any, dict[str, Any], str]]:
    return layers_of(cell_sample(), "Cell")


def layers_of(sample: Sample, name: str) -> list[tuple[Any, dict[str, Any], str]]:
    """The hidden truth, then the image, which points to it as its reference."""
    known = layer_metadata(axes="ZYX", voxel_size=sample.voxel_size, optics=[sample.optics])
    placement = calibrated_placement(sample.voxel_size)
    truth = {"name": f"{name} (truth)", "metadata": known, "visible": False, **placement}
    image = {"name": name, "metadata": {**known, keys.TRUTH: sample.truth}, **placement}
    return [(sample.truth, truth, "image"), (sample.image, image, "image")]
