"""The cards that PyTorch reaches: NVIDIA's and AMD's as "cuda", and Apple's as "mps"."""

import platform
import re
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from napari_rltv.devices.arrays import Arrays

CPU_TENSORS = "torch:cpu"


class _Tensors(Arrays):
    def free_memory(self) -> float:
        torch, place = _torch(), self.place
        if place.type == "cuda":  # PyTorch holds on to what it has freed
            held = torch.cuda.memory_reserved(place) - torch.cuda.memory_allocated(place)
            return torch.cuda.mem_get_info(place)[0] + held
        if place.type == "mps":
            return torch.mps.recommended_max_memory() - torch.mps.current_allocated_memory()
        return super().free_memory()

    def is_lack_of_memory(self, error: Exception) -> bool:
        # cuFFT and cuBLAS allocate for themselves, and have their own words for it.
        said = "ALLOC_FAILED" in str(error) or "can't allocate memory" in str(error)
        return (
            said or isinstance(error, _torch().OutOfMemoryError) or super().is_lack_of_memory(error)
        )


def is_installed() -> bool:
    try:
        return find_spec("torch") is not None
    except ImportError:
        return False


def card_names() -> list[str]:
    """PyTorch takes seconds to import, so one that was built for no card is left alone."""
    if not (is_installed() and ("torch" in sys.modules or _is_built_for_cards())):
        return []
    torch = _torch()
    if torch.cuda.is_available():
        return [f"cuda:{index}" for index in range(torch.cuda.device_count())]
    return ["mps"] * torch.backends.mps.is_available()


def opened(name: str) -> Arrays:
    torch = _torch()
    import array_api_compat.torch as xp

    place = torch.device(name.removeprefix("torch:"))
    labels = {"cpu": "PyTorch on the processor", "mps": "Apple's graphics"}
    label = labels.get(place.type) or torch.cuda.get_device_name(place)
    return _Tensors(xp, place, "cpu", name, label)


def _is_built_for_cards() -> bool:
    if (sys.platform, platform.machine()) == ("darwin", "arm64"):
        return True
    spec = find_spec("torch")
    built = Path((spec and spec.origin) or "").with_name("version.py").read_text("utf-8")
    return bool(re.search(r"^(cuda|hip)\b.*= ['\"]", built, re.MULTILINE))


def _torch() -> Any:
    import torch

    return torch
