"""Deconvolve the channels and time points of a stack, within a memory limit.

    job = StackJob(stack, psfs, settings)
    print(job.memory)
    for step in job.events():
        ...  # step.event, step.progress; job.run.estimate() after a Record
    result = job.result()  # a Stack, with its provenance

The first time point of a channel settles every "auto"; its other time points and all its tiles
then take the same steps.
"""

import math
import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_rltv.errors import InputError
from napari_rltv.io.lazy import lazy_array
from napari_rltv.io.provenance import (
    ChannelRecord,
    RunRecord,
    fingerprint,
    psf_record,
    settings_digest,
)
from napari_rltv.io.stack import Stack
from napari_rltv.jobs import tiles
from napari_rltv.jobs.blending import Blender
from napari_rltv.jobs.memory import MemoryEstimate, VolumeCost, checked_limit
from napari_rltv.jobs.optics import merged_voxel_size, optics_used, voxel_size_of
from napari_rltv.jobs.pieces import Piece, survey_again
from napari_rltv.jobs.store import DiskStore, MemoryStore
from napari_rltv.psf.models import spanning
from napari_rltv.psf.record import Psf
from napari_rltv.settings import Settings
from napari_rltv.solver.inputs import Inputs, checked_inputs
from napari_rltv.solver.records import Record, Result
from napari_rltv.solver.resolve import resolve
from napari_rltv.solver.run import Event, Run
from napari_rltv.tuning.plan import Plan

# Solves pieces elsewhere, and gives their results in order.
Solver = Callable[[Iterable[Piece]], Generator[Result, None, None]]

_NO_IMAGE = np.empty((0, 0, 0), np.float32)
_UNFINISHED = "The run was stopped early: part of the result is unfinished, or black."


@dataclass(frozen=True)
class JobEvent:
    """A solver's Trial, Plan or Record; or None, once a volume or tile is in the result."""

    event: Event | None
    t: int  # in the input
    c: int
    tile: int | None  # None for a whole volume, and for the trial run that precedes its tiles
    progress: float  # of the whole job, from 0 to 1


@dataclass
class _Channel:
    index: int
    psf: Psf
    asked: Settings
    inputs: Inputs
    cost: VolumeCost
    tile_shape: tiles.Shape
    tiles: list[tiles.Tile]
    notes: list[str] = field(default_factory=list)
    plans: dict[int, Plan] = field(default_factory=dict)  # of tiled time points
    blenders: dict[int, Blender] = field(default_factory=dict)
    stored: int = 0  # finished volumes or tiles

    @property
    def tiled(self) -> bool:
        return len(self.tiles) > 1


class StackJob:
    """One run over a `Stack`. Making it checks the inputs and the memory, and loads no pixels.

    `cancel` may be called from any thread. Call everything else between two events, or after
    the last.

    Parameters
    ----------
    psfs, settings
        One for all, or one for each of `channels`. A voxel size in the settings wins over the
        stack's.
    channels, times
        Indices into the stack; by default all.
    reference
        A truth for the MSE curve: one volume, or TCZYX like the stack.
    memory_limit
        Bytes, or text such as "2GB". By default a share of what is free.
    repeats
        For channels that are to take exactly the steps of an earlier run, its record.
    tile_shape
        Cut every volume into tiles of this shape, if they fit.
    notes
        For channels about which the caller has something to put on record.
    scratch
        The folder for a result that is too large for memory; by default the system's.

    Attributes
    ----------
    memory : MemoryEstimate
    shape : tuple
        Of the result, TCZYX.
    run : Run or None
        The solver's current or last run. It is None while a tiled volume is being planned.
    results : dict
        A `Result` for each (t, c) begun, without its image. That of a tiled volume describes
        the trial run on its representative part.
    """

    def __init__(
        self,
        stack: Stack,
        psfs: Psf | Sequence[Psf],
        settings: Settings | Sequence[Settings],
        *,
        channels: Sequence[int] | None = None,
        times: Sequence[int] | None = None,
        reference: Any = None,
        memory_limit: int | str | None = None,
        repeats: Mapping[int, ChannelRecord] | None = None,
        tile_shape: tiles.Shape | None = None,
        notes: Mapping[int, Sequence[str]] | None = None,
        scratch: Path | None = None,
    ) -> None:
        self.stack = stack
        self.times = checked_indices(times, stack.data.shape[0], "time point")
        self.channels = checked_indices(channels, stack.data.shape[1], "channel")
        self._reference, self._scratch = reference, scratch
        self._repeats = repeats or {}
        self._limit = checked_limit(memory_limit)
        count = len(self.channels)
        self._channels = {
            c: self._prepare(c, psf, asked, tile_shape, (notes or {}).get(c, ()))
            for c, psf, asked in zip(
                self.channels,
                _one_each(psfs, count, "PSFs"),
                _one_each(settings, count, "settings"),
                strict=True,
            )
        }
        self.shape, self.voxel_size = self._result_grid()
        self.memory = self._estimate_memory()
        self.piece_count = len(self.times) * sum(len(ch.tiles) for ch in self._channels.values())
        self.run: Run | None = None
        self.results: dict[tuple[int, int], Result] = {}
        self._running: tuple[int, int, int | None] | None = None  # the place of `run`
        self._store: MemoryStore | DiskStore | None = None
        self._cancelled = threading.Event()

    @property
    def complete(self) -> bool:
        """Whether the result holds everything, with all frames of a channel alike."""
        return self._stored == self.piece_count or (self.can_continue and bool(self.results))

    @property
    def can_continue(self) -> bool:
        """Whether `events(more)` and `rewind` apply: to one volume, in one piece."""
        return self.piece_count == 1 and self.run is not None and self.run.plan is not None

    def psf_of(self, c: int) -> Psf:
        return self._channels[c].psf

    def events(
        self, more: int | None = None, solver: Solver | None = None
    ) -> Generator[JobEvent, None, None]:
        """Run to the end. Called again after `cancel`, go on from there.

        `more` adds that many iterations, if `can_continue`. With a `solver`, tiles and later time
        points run there, and only their ends are reported.
        """
        if more is not None and not self.can_continue:
            raise InputError("Only a single volume can go on. Run again with more iterations.")
        if self._store is None:
            on_disk = self.memory.on_disk
            self._store = (
                DiskStore(self.shape, self._scratch) if on_disk else MemoryStore(self.shape)
            )
        try:
            if more is not None:
                self._channels[self.channels[0]].stored = 0
            for channel in self._channels.values():
                yield from self._run_channel(channel, more, solver)
                if self._cancelled.is_set():
                    break
        finally:
            self._cancelled.clear()

    def cancel(self) -> None:
        """Stop after this iteration. Finished tiles and a whole volume's estimate are kept."""
        self._cancelled.set()

    def rewind(self, iteration: int, image: np.ndarray) -> None:
        """Make an earlier iteration the result, from its `run.estimate()`, if `can_continue`."""
        if self.run is None or not self.can_continue:
            raise InputError("Only a single volume can go back. Run again with fewer iterations.")
        self.run.rewind(iteration, image)
        self._keep(self._channels[self.channels[0]], self.times[0], None, self.run.result())

    def array(self) -> Any:
        """The float32 TCZYX result so far: NumPy, which the job writes into, or lazy on disk."""
        if self._store is None:
            raise InputError("Nothing has been deconvolved yet. Run first.")
        return self._store.array()

    def result(self) -> Stack:
        """`array()` with its calibration and provenance, and warnings and notes as `notes`."""
        data = self.array()
        if isinstance(data, np.ndarray):
            # Dask's from_array would copy it.
            data = lazy_array(data.__getitem__, data.shape, data.dtype, None, (1, 1, 1, -1, -1))
        return Stack(
            data,
            self.voxel_size,
            tuple(self.stack.channel_names[c] for c in self.channels),
            tuple(optics_used(self.stack.optics[c], self.psf_of(c)) for c in self.channels),
            stored_shape=self.shape,
            notes=tuple(
                dict.fromkeys(t for c in self.channels for t in self.warnings(c) + self.notes(c))
            ),
            provenance=self.record().to_dict(),
        )

    def record(self) -> RunRecord:
        """The settings as asked and, once known, as resolved; ready for `save_settings`."""
        channels = []
        for c, channel in self._channels.items():
            first = self.results.get((self.times[0], c))
            channels.append(
                ChannelRecord(
                    channel.asked,
                    psf_record(channel.psf),
                    channel=c,
                    name=self.stack.channel_names[c],
                    resolved=first.settings if first else None,
                    resolved_from=settings_digest(channel.asked),
                    fingerprint=fingerprint(self.stack.data[:, c]),
                    tile_shape=channel.tile_shape,
                    snr=float(first.snr) if first else None,
                    stop_reason=first.stop_reason if first else "",
                    warnings=self.warnings(c),
                    notes=self.notes(c),
                )
            )
        stack = self.stack
        name = stack.path.name if stack.path else ""
        return RunRecord(
            tuple(channels), name, stack.scene, stack.stored_axes, self.times, self.complete
        )

    def warnings(self, c: int) -> tuple[str, ...]:
        """The reasons not to trust a channel, from all its time points and tiles."""
        channel = self._channels[c]
        times_of: dict[str, list[int]] = {}
        for t in self.times:
            solved = self.results[t, c].warnings if (t, c) in self.results else ()
            seams = channel.blenders[t].warnings() if t in channel.blenders else ()
            for text in solved + seams:
                times_of.setdefault(text, []).append(t)
        warnings = [
            text if len(times) == len(self.times) else f"Time {', '.join(map(str, times))}: {text}"
            for text, times in times_of.items()
        ]
        unfinished = channel.stored < len(self.times) * len(channel.tiles) and not self.complete
        # A repeat does not search, so it cannot find the search's warnings again.
        warnings += self._repeats[c].warnings if c in self._repeats else ()
        return (*dict.fromkeys(warnings), *[_UNFINISHED] * (unfinished and self._store is not None))

    def notes(self, c: int) -> tuple[str, ...]:
        """What was assumed about a channel, or done to its PSF. Most are known before the run."""
        channel, first = self._channels[c], self.results.get((self.times[0], c))
        said = (*self.stack.notes, *channel.notes, *channel.inputs.notes)
        return tuple(dict.fromkeys((first.notes if first else ()) + said))

    def _prepare(
        self, c: int, psf: Psf, asked: Settings, shape: tiles.Shape | None, notes: Sequence[str]
    ) -> _Channel:
        asked = replace(asked, voxel_size=voxel_size_of(self.stack, asked.voxel_size))
        volume = self.stack.data[self.times[0], c]
        earlier = self._repeats.get(c)
        deep_psf = spanning(psf, len(volume), asked.voxel_size or ())
        inputs = checked_inputs(volume, deep_psf, (earlier and earlier.resolved) or asked)
        cost = VolumeCost(volume.shape, volume.dtype.itemsize, inputs.psf, inputs.settings)
        said, shape = list(notes), (earlier and earlier.tile_shape) or shape or ()
        uncut = zip(shape, volume.shape, tiles.reasons_not_to_cut(asked), strict=False)
        if not shape or cost.peak(shape) > self._limit or any(r and a < b for a, b, r in uncut):
            shape = cost.best_tile_shape(self._limit)
            if earlier and earlier.tile_shape:
                said.append("This memory limit needs other tiles, so the result differs a little.")
        parts = tiles.cut(volume.shape, shape, tiles.halo_of(inputs.psf))
        if len(parts) > 1:
            said.append(
                f"To fit in memory, the volume is cut into {len(parts)} overlapping tiles. The "
                "settings and the curves come from a trial on a representative part."
                + " That has no MSE."
                * (self._reference is not None)
            )
        return _Channel(c, psf, asked, inputs, cost, shape, parts, said)

    def _result_grid(self) -> tuple[tiles.Shape, tuple[Any, Any, Any]]:
        grids = {
            (tiles.upsampling(ch.asked), ch.asked.voxel_size) for ch in self._channels.values()
        }
        if len(grids) > 1:
            raise InputError("The channels differ in voxel size or finer grid. Run each by itself.")
        ((finer, sizes),) = grids
        z, y, x = merged_voxel_size(sizes, self.stack.voxel_size)
        depth, height, width = self.stack.data.shape[2:]
        shape = (len(self.times), len(self.channels), depth, finer * height, finer * width)
        return shape, (z, y and y / finer, x and x / finer)

    def _estimate_memory(self) -> MemoryEstimate:
        channels, result = self._channels.values(), 4 * math.prod(self.shape)
        working = max(channel.cost.peak(channel.tile_shape) for channel in channels)
        untiled = max(channel.cost.peak(self.stack.data.shape[2:]) for channel in channels)
        on_disk = working + result > self._limit
        count = max(len(channel.tiles) for channel in channels)
        return MemoryEstimate(
            working + result * (not on_disk), untiled, self._limit, count, on_disk
        )

    @property
    def _stored(self) -> int:
        return sum(channel.stored for channel in self._channels.values())

    def _run_channel(
        self, channel: _Channel, more: int | None, solver: Solver | None
    ) -> Iterator[JobEvent]:
        first, c = self.times[0], channel.index
        if channel.tiled and (first, c) not in self.results:
            yield from self._settle_tiles(channel)
        elif not channel.tiled and not channel.stored:
            inputs, truth = channel.inputs, self._reference_of(first, c)
            start = partial(Run, inputs.image, inputs.fitted_psf, inputs.settings, truth)
            yield from self._run_here(channel, first, None, start, more)
        if self._cancelled.is_set():
            return
        indices = range(len(channel.tiles)) if channel.tiled else [None]
        places = [(t, tile) for t in self.times for tile in indices][channel.stored :]
        if solver is not None:
            yield from self._run_elsewhere(channel, places, solver)
            return
        for t, tile in places:
            piece = self._piece(channel, t, tile)
            truth = None if channel.tiled else self._reference_of(t, c)
            yield from self._run_here(channel, t, tile, partial(piece.start, truth))
            if self._cancelled.is_set():
                return

    def _settle_tiles(self, channel: _Channel) -> Iterator[JobEvent]:
        self.run = self._running = None
        t, c = self.times[0], channel.index
        inputs = channel.inputs
        with closing(resolve(inputs.image, inputs.fitted_psf, inputs.settings)) as trial:
            while not self._cancelled.is_set():
                try:
                    event = next(trial)
                except StopIteration as finished:
                    self.results[t, c] = replace(finished.value, image=_NO_IMAGE)
                    return
                if isinstance(event, Plan):
                    channel.plans[t] = event
                yield self._event(event, t, c, None)

    def _piece(self, channel: _Channel, t: int, tile: int | None) -> Piece:
        c, psf = channel.index, channel.inputs.psf
        volume, first = self.stack.data[t, c], self.results[self.times[0], c]
        if tile is None:
            return Piece(volume, None, psf, first.settings)
        if t not in channel.plans:
            self.run = self._running = None
            plan = channel.plans[t] = survey_again(volume, psf, first.settings)
            self.results[t, c] = replace(first, history=(), snr=plan.snr, warnings=plan.warnings)
        return Piece(volume, channel.tiles[tile], psf, first.settings, channel.plans[t])

    def _run_here(
        self,
        channel: _Channel,
        t: int,
        tile: int | None,
        start: Callable[[], Run],
        more: int | None = None,
    ) -> Iterator[JobEvent]:
        if self.run is None or self._running != (t, channel.index, tile):
            self.run = None  # frees its buffers before the next run makes its own
            self.run, self._running = start(), (t, channel.index, tile)
        run, stopped = self.run, False
        with closing(run.events(more)) as events:
            for event in events:
                yield self._event(event, t, channel.index, tile)
                if self._cancelled.is_set():
                    run.cancel()
                    stopped = True
        if run.plan is None or (stopped and tile is not None):
            return
        self._keep(channel, t, tile, run.result())
        channel.stored += not stopped
        yield self._event(None, t, channel.index, tile)

    def _run_elsewhere(
        self, channel: _Channel, places: list[tuple[int, Any]], solver: Solver
    ) -> Iterator[JobEvent]:
        with closing(solver(self._piece(channel, *place) for place in places)) as results:
            for (t, tile), result in zip(places, results, strict=True):
                self._keep(channel, t, tile, result)
                channel.stored += 1
                yield self._event(None, t, channel.index, tile)
                if self._cancelled.is_set():
                    return

    def _keep(self, channel: _Channel, t: int, tile: int | None, result: Result) -> None:
        assert self._store is not None
        place, volume = (
            (t, channel.index),
            (self.times.index(t), self.channels.index(channel.index)),
        )
        if tile is None:
            for z, plane in enumerate(result.image):
                self._store.write((*volume, z), 0, plane)
            self.results[place] = replace(result, image=_NO_IMAGE)
            return
        blender = channel.blenders.setdefault(t, Blender(self._store, volume))
        blender.add(channel.tiles[tile], channel.tiles[tile].crop(result.image))
        warnings = (*self.results[place].warnings, *(f"In a tile: {w}" for w in result.warnings))
        self.results[place] = replace(self.results[place], warnings=tuple(dict.fromkeys(warnings)))

    def _event(self, event: Event | None, t: int, c: int, tile: int | None) -> JobEvent:
        done = float(self._stored)
        if isinstance(event, Record) and self.run is not None and self.run.plan is not None:
            settings = self.run.plan.settings
            done += min(event.iteration / (settings.iterations or settings.max_iterations), 1)
        return JobEvent(event, t, c, tile, done / self.piece_count)

    def _reference_of(self, t: int, c: int) -> Any:
        truth = self._reference
        if getattr(truth, "ndim", 0) != 5:
            return truth
        if any(
            n not in (1, own)
            for n, own in zip(truth.shape[:2], self.stack.data.shape, strict=False)
        ):
            raise InputError("The reference has other channels or time points. Choose another.")
        return truth[t % truth.shape[0], c % truth.shape[1]]


def checked_indices(chosen: Sequence[int] | None, count: int, what: str) -> tuple[int, ...]:
    """The chosen channels or time points of `count`; all, for None."""
    indices = tuple(range(count) if chosen is None else map(int, chosen))
    if not indices or len(set(indices)) < len(indices):
        raise InputError(f"Choose at least one {what}, and each only once.")
    for index in indices:
        if not 0 <= index < count:
            raise InputError(f"There is no {what} {index}. Choose from 0 to {count - 1}.")
    return indices


def _one_each(given: Any, count: int, what: str) -> Sequence[Any]:
    if isinstance(given, Psf | Settings):
        return [given] * count
    if len(given) != count:
        raise InputError(f"Got {len(given)} {what} for {count} channel(s). Give one each.")
    return given
