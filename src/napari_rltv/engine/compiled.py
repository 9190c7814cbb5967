"""How every kernel is compiled."""

from collections.abc import Callable
from typing import Any

import numba

# Reassociation lets sums vectorise. NaN and infinity keep their meaning, so divergence shows.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile without the GIL. Never `parallel=True`: two threads in such code can abort napari."""
    options: dict[str, Any] = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder to cache in
        return numba.njit(**options)(function)


@kernel
def warm_up() -> None:
    """Numba's first call takes most of a second, whatever the kernel."""
