"""Write under a temporary name, so that the final name never holds half a result."""

import os
import shutil
import socket
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from uuid import uuid4

import psutil

from napari_rltv.errors import InputError

_ZARR_MARKERS = ("zarr.json", ".zgroup", ".zarray")
_WORKSPACE_PREFIX = f".rltv-{zlib.crc32(socket.gethostname().encode()):08x}"


def is_zarr_store(path: Path) -> bool:
    return any((path / marker).is_file() for marker in _ZARR_MARKERS)


def check_writable(final: str | os.PathLike[str], overwrite: bool = False) -> None:
    """Refuse a name that `atomic_path` would refuse. Call it before a long computation."""
    final = Path(final)
    if final.is_dir() and not is_zarr_store(final):
        raise InputError(f"{final} is a folder, and is never replaced. Choose another name.")
    if final.exists() and not overwrite:
        raise InputError(f"{final} already exists. Choose another name, or ask to overwrite it.")
    folder = next(parent for parent in final.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"Cannot write into {folder}. Choose another folder.")


@contextmanager
def atomic_path(final: str | os.PathLike[str], overwrite: bool = False) -> Iterator[Path]:
    """Yield a path at which to create a file or a zarr folder; rename it to `final` on success.

    The path has the same name as `final`, in a hidden folder beside it. Missing parent
    folders are created.
    """
    final = Path(final)
    check_writable(final, overwrite)
    workspace = final.parent / f"{_WORKSPACE_PREFIX}-{os.getpid()}-{uuid4().hex[:8]}.partial"
    try:
        _remove_abandoned_workspaces(final.parent)
        workspace.mkdir(parents=True)
        temporary = workspace / final.name
        yield temporary
        _flush(temporary)
        check_writable(final, overwrite)  # the name may have been taken meanwhile
        _move_into_place(temporary, final)
    except OSError as error:
        raise InputError(
            f"Cannot write {final}: {error.strerror or error}. "
            "Check the free space and your permissions, or choose another folder."
        ) from error
    finally:
        shutil.rmtree(workspace, ignore_errors=True)


def _remove_abandoned_workspaces(folder: Path) -> None:
    """Those of killed processes. Another computer's may still be in use, so they stay."""
    for workspace in folder.glob(f"{_WORKSPACE_PREFIX}-*-*.partial"):
        owner = workspace.name.split("-")[2]
        if owner.isdecimal() and not psutil.pid_exists(int(owner)):
            shutil.rmtree(workspace, ignore_errors=True)


def _flush(path: Path) -> None:
    # A network or full disk may report a failed write only now.
    if path.is_file():
        with path.open("r+b") as file:
            os.fsync(file.fileno())


def _move_into_place(temporary: Path, final: Path) -> None:
    if not final.exists() or (temporary.is_file() and final.is_file()):
        temporary.replace(final)
        return
    # No system renames over a full folder. The old one waits outside the workspace, so that
    # it outlives even a failure to put it back.
    previous = temporary.parent.with_suffix(".previous")
    try:
        final.rename(previous)
        temporary.rename(final)
    except BaseException:
        if previous.exists() and not final.exists():
            previous.rename(final)
        raise
    previous.rename(temporary)
