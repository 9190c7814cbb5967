"""Give freed memory back to the system."""

import ctypes
import sys

_WORTH_IT = 2**20  # voxels; a smaller solve would only spend its time fetching the pages again


def make_room_for(voxels: int) -> None:
    """glibc keeps freed arrays of up to 32 MB, which a larger grid cannot use: up to 300 MB."""
    if voxels >= _WORTH_IT and sys.platform == "linux":
        getattr(ctypes.CDLL(None), "malloc_trim", int)(0)  # other C libraries have none
