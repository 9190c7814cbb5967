"""The adapter between napari's Image layers and Stacks."""

from napari_rltv.gui.layers.adapter import (
    axes_are_guessed,
    current_position,
    guess_axes,
    sibling_channels,
    stack_of,
)
from napari_rltv.gui.layers.new_layers import calibrated_placement, layer_metadata, placement
from napari_rltv.io.axes import from_tczyx

__all__ = [
    "axes_are_guessed",
    "calibrated_placement",
    "current_position",
    "from_tczyx",
    "guess_axes",
    "layer_metadata",
    "placement",
    "sibling_channels",
    "stack_of",
]
