"""`rltv devices`: list the graphics cards, check each, and time it against the CPU."""

import argparse
from typing import Any


def register(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "devices", help="list the graphics cards, check each, and time it against the CPU"
    )
    parser.set_defaults(handler=_run)


def _run(arguments: argparse.Namespace) -> int:
    from napari_rltv.devices.survey import described  # here, so that --help need not load SciPy

    for line in described():
        print(line, flush=True)
    return 0
