"""CSV files that spreadsheets open correctly."""

import csv
import os
import re
from collections.abc import Iterable, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

from napari_rltv.io.atomic import atomic_path

_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r\n]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def write_csv(
    path: str | os.PathLike[str],
    header: Sequence[str],
    rows: Iterable[Sequence[Any]],
    overwrite: bool = False,
) -> Path:
    """Write a table. None and NaN become empty cells; text never becomes a formula."""
    with (
        atomic_path(path, overwrite) as temporary,
        # Without the byte-order mark, Excel garbles µ and λ.
        temporary.open("w", encoding="utf-8-sig", errors="replace", newline="") as file,
    ):
        # Quoting all text keeps it one cell where Excel splits at semicolons too.
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(map(_cell, header))
        writer.writerows(map(_cell, row) for row in rows)
    return Path(path)


def _cell(value: Any) -> Any:
    if value is None or (isinstance(value, Real) and value != value):
        return ""
    text = str(value)
    if _NUMBER.fullmatch(text):
        return value
    return f"'{text}" if _FORMULA.match(text) else text
