"""`rltv gui` and `rltv demo`: napari with the widgets docked."""

import argparse
import os
import sys
from importlib.util import find_spec
from itertools import count
from pathlib import Path
from typing import Any

from napari_rltv.errors import InputError

_BINDINGS = ("PyQt6", "PySide6", "PyQt5")


def register(subparsers: Any) -> None:
    gui = subparsers.add_parser("gui", help="open napari with the widgets docked")
    gui.add_argument("files", nargs="*", type=Path, metavar="FILE", help="images to open")
    gui.set_defaults(handler=_gui)
    demo = subparsers.add_parser("demo", help="deconvolve a sample cell in napari")
    demo.add_argument("--no-window", action="store_true", help="write files, even with a display")
    demo.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("demo-output"),
        metavar="FOLDER",
        help="where the files go when there is no window (default: %(default)s)",
    )
    demo.set_defaults(handler=_demo)


def _gui(arguments: argparse.Namespace) -> int:
    from napari_rltv.io.read import read

    for file in arguments.files:
        read(file)  # one clear message now, not napari's traceback later
    if not _has_display():
        raise InputError(
            "There is no display to open a window on. Use `rltv run` to deconvolve without one."
        )
    return _open_window(arguments.files, demo=False)


def _demo(arguments: argparse.Namespace) -> int:
    if _has_display() and not arguments.no_window:
        return _open_window([], demo=True)
    return _demo_without_window(arguments.output)


def _has_display() -> bool:
    named = any(os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY"))
    return named or sys.platform in ("win32", "darwin")


def _open_window(files: list[Path], demo: bool) -> int:
    if not any(find_spec(binding) for binding in _BINDINGS):
        raise InputError(
            'The window needs Qt, which is not installed. Run: pip install "napari[pyqt6]"'
        )
    from napari_rltv.gui import app

    app.run(files, demo)
    return 0


def _demo_without_window(folder: Path) -> int:
    from napari_rltv.cli.main import main
    from napari_rltv.io.write import write
    from napari_rltv.simulate.sample import cell_sample

    # An earlier demo's files may have been looked at or edited, so they stay.
    names = ("cell" if number == 1 else f"cell{number}" for number in count(1))
    name = next(name for name in names if not any(folder.glob(f"{name}[._]*")))
    image, result = folder / f"{name}.ome.tif", folder / f"{name}_deconvolved.ome.tif"
    report = folder / f"{name}_report.html"
    print("Deconvolving the sample cell without a window.", flush=True)
    folder.mkdir(parents=True, exist_ok=True)
    sample = cell_sample()
    calibration: dict[str, Any] = {"voxel_size": sample.voxel_size, "optics": [sample.optics]}
    write(image, sample.image[None, None], channel_names=["Cell"], **calibration)
    code = main(["run", str(image), "-o", str(result), "--report", str(report)])
    if code == 0:
        print(f"The result is {result.resolve()}. Open {report.name} beside it for pictures.")
    return code
