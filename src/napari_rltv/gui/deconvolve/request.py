"""Everything that the forms say, in a shape that another thread can use."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import dask.array as da

from napari_rltv.psf.record import Psf
from napari_rltv.settings import Settings

if TYPE_CHECKING:
    from napari_rltv.gui.forms.image_form import Channel
    from napari_rltv.jobs.stack_job import StackJob

# A run that starts during the memory estimate waits, and then finds its PSF already computed.
_making = threading.Lock()


@dataclass(frozen=True, eq=False)
class Request:
    family: tuple["Channel", ...]  # all channels of the image
    channels: tuple[int, ...]  # indices into `family`
    times: tuple[int, ...]
    rectangle: tuple[slice, slice] | None  # rows and columns
    psfs: tuple[Callable[[], Psf], ...]
    settings: Settings
    reference: Any  # TCZYX, or None
    memory_limit: str | None
    keep_every_iteration: bool

    def make_job(self) -> "StackJob":
        """Slow the first time, since it loads the solver: keep it off the GUI thread."""
        with _making:
            from napari_rltv.jobs.stack_job import StackJob

            stacks = [channel.stack for channel in self.family]
            stack = replace(
                stacks[self.channels[0]],
                data=self._cropped(da.concatenate([one.data for one in stacks], axis=1)),
                channel_names=tuple(one.channel_names[0] for one in stacks),
                optics=tuple(one.optics[0] for one in stacks),
            )
            return StackJob(
                stack,
                [make() for make in self.psfs],
                self.settings,
                channels=self.channels,
                times=self.times,
                reference=None if self.reference is None else self._cropped(self.reference),
                memory_limit=self.memory_limit,
                notes=dict.fromkeys(self.channels, self._rectangle_notes()),
            )

    def prepare(self) -> str:
        """Do what can be done before Run is pressed, and say how much memory it will need."""
        from napari_rltv.engine.compiled import warm_up

        warm_up()
        return str(self.make_job().memory)

    def _cropped(self, data: Any) -> Any:
        return data if self.rectangle is None else data[(..., *self.rectangle)]

    def _rectangle_notes(self) -> list[str]:
        if self.rectangle is None:
            return []
        rows, columns = (f"{part.start}–{part.stop - 1}" for part in self.rectangle)
        return [
            f"This is a trial on rows {rows} and columns {columns} only. Include some empty "
            "field, or the background is estimated too high."
        ]
