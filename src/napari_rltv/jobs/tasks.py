"""Which file becomes which: the inputs of a run, and output names that harm none of them."""

import os
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from napari_rltv.errors import InputError
from napari_rltv.io.read import is_image_folder, list_inputs, read
from napari_rltv.io.write import SUFFIXES

ALL_SCENES = "all"
_MARK = "_rltv"


@dataclass(frozen=True)
class Task:
    """One scene of one file, and where its result goes."""

    source: Path
    output: Path
    scene: int | str | None = None
    history: Path | None = None
    report: Path | None = None
    settings: Path | None = None

    @property
    def outputs(self) -> list[Path]:
        return [path for path in (self.output, self.history, self.report, self.settings) if path]

    @property
    def name(self) -> str:
        return self.source.name + ("" if self.scene is None else f" (scene {self.scene})")


def stem_of(path: Path) -> str:
    """A name without its ending, be that .czi or .ome.tif."""
    stem = path.name if path.is_dir() and path.suffix != ".zarr" else path.stem
    return stem[:-4] if stem.lower().endswith(".ome") else stem


def history_beside(output: Path) -> Path:
    return output.with_name(f"{stem_of(output)}_history.csv")


def report_beside(output: Path) -> Path:
    return output.with_name(f"{stem_of(output)}_report.html")


def batch_tasks(
    inputs: Iterable[Path],
    folder: Path,
    *,
    format: str = "ome-tiff",
    scene: int | str | None = None,
    history: bool = False,
    report: bool = False,
) -> list[Task]:
    """A task for each image among these files and folders, with its result in `folder`.

    `scene` may be `ALL_SCENES`. Earlier results in `folder` are not taken for inputs.
    """
    sources = list(dict.fromkeys(image for path in inputs for image in _images_in(path, folder)))
    tasks = []
    for source, name in zip(sources, _distinct_names(sources), strict=True):
        scenes = _scenes_of(source) if scene == ALL_SCENES else [scene]
        for one in scenes:
            tag = f"_scene{one}" if isinstance(one, int) else ""
            output = folder / f"{name}{tag}{_MARK}{SUFFIXES[format]}"
            csv, html = history_beside(output), report_beside(output)
            tasks.append(
                Task(source, output, one, csv if history else None, html if report else None)
            )
    return tasks


def protect_inputs(inputs: Iterable[Path], outputs: Sequence[Path]) -> None:
    """Refuse outputs that are, or lie inside, an input or each other, under whatever name."""
    taken = {_identity(path): path for path in inputs}
    for output in outputs:
        resolved = output.resolve()
        for place in (resolved, *resolved.parents):
            # A subfolder does no harm to a folder of planes.
            harmless = place not in (resolved, resolved.parent) and place.suffix != ".zarr"
            if not harmless and (other := taken.get(_identity(place))):
                raise InputError(
                    f"Writing {output} would change {other}, which this run also uses. Choose "
                    "another name or folder."
                )
        taken[_identity(output)] = output


def _identity(path: Path) -> object:
    # Links, and file systems that ignore case, give one file many names.
    with suppress(OSError):
        if (status := path.stat()).st_ino:
            return status.st_dev, status.st_ino
    return os.path.normcase(path.resolve())


def _images_in(path: Path, folder: Path) -> list[Path]:
    path = Path(os.path.abspath(path.expanduser()))  # noqa: PTH100 (a link keeps its own name)
    if not path.is_dir() or is_image_folder(path):
        return [path]
    images = list_inputs(path)
    if path.resolve() == folder.resolve():
        images = [image for image in images if not stem_of(image).endswith(_MARK)]
    if not images:
        raise InputError(f"{path} holds no images. Choose another folder, or name the files.")
    return images


def _distinct_names(sources: Sequence[Path]) -> list[str]:
    """The stems; where two are alike, with their ending, and then with their folder too."""
    names = [stem_of(source) for source in sources]
    for longer in ("{0.name}", "{0.parent.name}_{0.name}"):
        counts = Counter(name.lower() for name in names)
        names = [
            longer.format(source).replace(".", "_") if counts[name.lower()] > 1 else name
            for source, name in zip(sources, names, strict=True)
        ]
    return names


def _scenes_of(source: Path) -> Sequence[int | None]:
    with suppress(InputError):  # its task will say why
        if (count := read(source).scene_count) > 1:
            return range(count)
    return [None]
