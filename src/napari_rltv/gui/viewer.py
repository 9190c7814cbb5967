"""The viewer behind the one that napari hands to a plugin."""

from typing import Any


def unwrapped(viewer: Any) -> Any:
    """napari's proxy wraps each layer anew on every access, so that none `is` itself."""
    return getattr(viewer, "__wrapped__", viewer)
