"""What the widgets remember between starts."""

import contextlib
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import platformdirs

from napari_rltv.errors import InputError
from napari_rltv.io.atomic import atomic_path


def recall(topic: str) -> dict[str, Any]:
    """Return what was remembered. A missing or damaged file counts as nothing."""
    try:
        values = json.loads(_file(topic).read_bytes())
    except (OSError, ValueError):
        return {}
    return values if isinstance(values, dict) else {}


def remember(topic: str, values: Mapping[str, Any]) -> None:
    """Store JSON values. A read-only home folder is no reason to interrupt the user."""
    with contextlib.suppress(InputError, OSError), atomic_path(_file(topic), True) as temporary:
        temporary.write_text(json.dumps(dict(values), indent=1), encoding="utf-8")


def _file(topic: str) -> Path:
    folder = os.environ.get("RLTV_CONFIG_DIR") or platformdirs.user_config_dir("napari-rltv")
    return Path(folder) / f"{topic}.json"
