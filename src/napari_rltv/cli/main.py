"""Parse the command line and turn bad input into one message."""

import argparse
import sys
from collections.abc import Sequence
from importlib import import_module

from napari_rltv.errors import InputError
from napari_rltv.version import VERSION

# Each module has `register(subparsers)`, and sets `handler`, which returns the exit code.
_SUBCOMMANDS: tuple[str, ...] = ("gui", "info", "psf", "run")

_BAD_INPUT = 2
_INTERRUPTED = 130


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="rltv", description="Deconvolve fluorescence microscopy stacks."
    )
    parser.add_argument("--version", action="version", version=f"napari-rltv {VERSION}")
    subparsers = parser.add_subparsers(dest="command", required=True)
    for name in _SUBCOMMANDS:
        import_module(f"napari_rltv.cli.{name}").register(subparsers)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    arguments = build_parser().parse_args(argv)
    try:
        return int(arguments.handler(arguments))
    except (InputError, OSError) as error:
        print(f"rltv: {error}", file=sys.stderr)
        return _BAD_INPUT
    except KeyboardInterrupt:
        print("rltv: interrupted.", file=sys.stderr)
        return _INTERRUPTED
