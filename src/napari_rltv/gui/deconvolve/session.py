"""One press of Run, with all that follows from it. It knows nothing of Qt.

Each channel is a job of its own, so that each can be gone through, kept and continued.
"""

import threading
from collections.abc import Generator
from dataclasses import replace
from typing import TYPE_CHECKING

from napari_rltv.gui.deconvolve.channel_run import ChannelRun, Frame
from napari_rltv.gui.deconvolve.history import FrameStore
from napari_rltv.gui.deconvolve.request import Request

if TYPE_CHECKING:
    from napari_rltv.jobs.stack_job import JobEvent

Events = Generator["JobEvent", None, None]


class Session:
    """`runs` is keyed by channel. It is empty until the first generator has made the jobs."""

    def __init__(self, request: Request) -> None:
        self.request = request
        self.runs: dict[int, ChannelRun] = {}
        self._keeps_buffers = True
        self._stopping = threading.Event()

    @property
    def planned_run_is_over(self) -> bool:
        return bool(self.runs) and all(run.finished for run in self.runs.values())

    def events(self) -> Events:
        """Run as planned, from where that was stopped."""
        self._stopping.clear()
        return self._events()

    def more(self, c: int, iterations: int) -> Events:
        self._stopping.clear()
        return self.runs[c].events(self._stopping, iterations)

    def keep(self, frame: Frame) -> Events:
        """Make an earlier iteration its channel's result."""
        self._stopping.clear()
        return self._keep(self.runs[frame.c], frame)

    def stop(self) -> None:
        self._stopping.set()

    def clear(self) -> None:
        """Delete the files of past iterations."""
        for run in self.runs.values():
            run.frames.clear()

    def _events(self) -> Events:
        request = self.request
        if not self.runs:
            jobs, _, self._keeps_buffers = request.make_jobs()
            self.runs = {
                c: ChannelRun(job, FrameStore(shares=len(jobs)), request.keep_every_iteration)
                for c, job in jobs.items()
            }
        earlier = 0.0
        for index, run in enumerate(self.runs.values()):
            if not run.finished:
                done, to_follow = 0.0, len(self.runs) - 1 - index
                for step in self._alone(run):
                    done, left = step.work
                    work = (earlier + done, left + to_follow * (done + left))
                    yield replace(
                        step, progress=(index + step.progress) / len(self.runs), work=work
                    )
                earlier += done
                if self._stopping.is_set():
                    return

    def _keep(self, run: ChannelRun, frame: Frame) -> Events:
        run.keep(frame, self.request.repeat)
        if not run.finished:
            yield from self._alone(run)

    def _alone(self, run: ChannelRun) -> Events:
        for other in self.runs.values():
            if other is not run and other.finished and not self._keeps_buffers:
                other.job.run = None
        return run.events(self._stopping)
