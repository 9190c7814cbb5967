"""Name an array's axes, and move between that order and TCZYX."""

from collections.abc import Sequence
from typing import Any

from napari_rltv.errors import InputError

ORDER = "TCZYX"
UNNAMED = "?"

# An unnamed axis longer than this is not taken for channels.
_MOST_CHANNELS = 4


def guess_axes(shape: Sequence[int], partial: str | None = None) -> str:
    """Name the axes that `partial` leaves as UNNAMED; all of them if it is not given."""
    if not 2 <= len(shape) <= len(ORDER):
        raise InputError(
            f"The image has shape {tuple(shape)}. Give one with two to five axes: y and x, "
            "and any of z, channel and time."
        )
    if partial is None:
        channels_last = len(shape) > 2 and shape[-1] <= _MOST_CHANNELS < min(shape[-3:-1])
        partial = ("YXC" if channels_last else "YX").rjust(len(shape), UNNAMED)
    letters = list(partial)
    unnamed = [i for i, letter in enumerate(letters) if letter == UNNAMED]
    free = [letter for letter in ORDER if letter not in letters]
    if "C" in free and len(unnamed) > 1:
        shortest = min(unnamed[-2:], key=lambda i: shape[i])
        if shape[shortest] <= _MOST_CHANNELS:
            letters[shortest] = "C"
            unnamed.remove(shortest)
            free.remove("C")
    if "C" in free and len(free) > len(unnamed):
        free.remove("C")
    for i in reversed(unnamed):
        letters[i] = free.pop()
    return "".join(letters)


def checked_axes(axes: str, shape: Sequence[int]) -> str:
    """Return `axes` in upper case, or say why they cannot describe `shape`."""
    letters = str(axes).upper()
    if (
        len(letters) != len(shape)
        or len(set(letters)) != len(letters)
        or not set(letters) <= set(ORDER)
        or len(set(letters) & set("ZYX")) < 2
    ):
        raise InputError(
            f"The axes {axes!r} do not fit an image of shape {tuple(shape)}. Give one of the "
            f"letters T, C, Z, Y, X for each of its {len(shape)} axes, at least two of them "
            "from Z, Y, X."
        )
    return letters


def to_tczyx(array: Any, axes: str) -> Any:
    """View an array whose axes are `axes` as TCZYX."""
    ordered = array.transpose([axes.index(letter) for letter in ORDER if letter in axes])
    return ordered[tuple(slice(None) if letter in axes else None for letter in ORDER)]


def from_tczyx(array: Any, axes: str) -> Any:
    """View a TCZYX array in the order `axes`. The axes left out must have length 1."""
    for letter, size in zip(ORDER, array.shape, strict=True):
        if letter not in axes and size != 1:
            raise InputError(f"The axes {axes} leave out {letter}, which has length {size}.")
    kept = [letter for letter in ORDER if letter in axes]
    reduced = array[tuple(slice(None) if letter in axes else 0 for letter in ORDER)]
    return reduced.transpose([kept.index(letter) for letter in axes])
