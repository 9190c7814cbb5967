"""The life of a run in the viewer: start, pause, stop, go back, go on, and clean up."""

from collections.abc import Generator
from typing import TYPE_CHECKING, Any

from qtpy.QtCore import QObject, Signal

from napari_rltv.errors import InputError
from napari_rltv.gui.deconvolve.request import Request
from napari_rltv.gui.deconvolve.result_layers import ResultLayers
from napari_rltv.gui.deconvolve.session import Frame, Session
from napari_rltv.gui.deconvolve.transcript import Transcript
from napari_rltv.gui.worker import PAUSED, Worker, explain
from napari_rltv.solver.records import Record

if TYPE_CHECKING:
    from napari_rltv.jobs.stack_job import JobEvent

MORE_ITERATIONS = 10

# A small stack is shown often, whatever that costs; a large one leaves the time to the solver.
_LIVELY_S, _SPARING_S = 1.0, 4.0


class Controller(QObject):
    """`shown` is the frame in the layer; `looking_back`, whether the user chose an earlier one."""

    changed = Signal()
    search_began = Signal()

    def __init__(self, viewer: Any, parent: Any) -> None:
        super().__init__()
        self.setParent(parent)
        self._viewer = viewer
        self._to_keep: Frame | None = None
        self.session: Session | None = None
        self.results: ResultLayers | None = None
        self.transcript = Transcript()
        self.shown: Frame | None = None
        self.looking_back = False
        self.trouble = ""
        self.worker = Worker(self)
        self.worker.reported.connect(self._reported)
        self.worker.finished.connect(self._finished)
        self.worker.failed.connect(self._failed)
        self.worker.state_changed.connect(self._state_changed)
        self._events = [
            (viewer.layers.events.removed, self._layer_removed),
            (viewer.layers.selection.events.active, self._layer_selected),
        ]
        for event, callback in self._events:
            event.connect(callback)

    @property
    def can_go_on(self) -> bool:
        if self.worker.busy:
            return self.worker.state == PAUSED
        return self.session is not None and self.session.can_go_on

    @property
    def has_result(self) -> bool:
        return self.results is not None and bool(self.results.layers) and not self.worker.busy

    def run(self, request: Request, one_step: bool = False) -> None:
        self.forget()
        self.session = session = Session(request)
        self.results = ResultLayers(self._viewer, session)
        self._start(session.events(), one_step)

    def go_on(self, one_step: bool = False) -> None:
        """Resume a paused or stopped run, or add iterations to one that has ended."""
        if not self.can_go_on or self.session is None:
            return
        self.show_newest()
        if self.worker.busy:
            self.worker.step() if one_step else self.worker.resume()
        elif self.session.planned_run_is_over:
            self._start(self.session.events(1 if one_step else MORE_ITERATIONS))
        else:
            self._start(self.session.events(), one_step)

    def show_iteration(self, iteration: int) -> None:
        """Show the nearest iteration that was kept. At the last, follow the run again."""
        session, history = self.session, self.transcript.history
        if session is None or not history or (frame := session.frame_near(iteration)) is None:
            return
        self.looking_back = iteration < len(history)
        self._show(frame)
        self.changed.emit()

    def show_newest(self) -> None:
        if self.looking_back:
            self.show_iteration(len(self.transcript.history))

    def keep(self) -> None:
        """Make the iteration on show the result, and drop the later ones."""
        self._to_keep = self.shown
        if self.worker.busy:
            self.worker.stop()
        else:
            self._rewind()

    def forget(self) -> None:
        """End the run and free its memory and files. Its layers stay."""
        session, self.session = self.session, None
        self.results = self.shown = self._to_keep = None
        self.transcript, self.looking_back, self.trouble = Transcript(), False, ""
        self.worker.abandon()
        if session is not None:
            session.frames.clear()

    def release(self) -> None:
        for event, callback in self._events:
            event.disconnect(callback)
        self.forget()

    def _start(self, events: Generator[Any, None, None], one_step: bool = False) -> None:
        assert self.session is not None
        self.worker.start(events, "Deconvolving", self.session.stop, _is_iteration, one_step)

    def _rewind(self) -> None:
        frame, self._to_keep = self._to_keep, None
        if frame is not None and self.session is not None:
            del self.transcript.history[frame.iteration :]
            self.looking_back = False
            self._start(self.session.keep(frame))

    def _show(self, frame: Frame) -> None:
        assert self.results is not None
        self.shown = frame
        self.results.show_frame(frame, final=not (self.worker.busy or self.looking_back))

    def _follow_the_run(self) -> None:
        newest = None if self.session is None else self.session.newest
        if newest is not None and newest is not self.shown and not self.looking_back:
            self._show(newest)

    def _reported(self, steps: list["JobEvent"]) -> None:
        if self.session is None or self.results is None:
            return
        self.worker.longest_silence = _LIVELY_S if self.session.small else _SPARING_S
        was_searching = self.transcript.searching
        for step in steps:
            self.transcript.add(step)
        if not self.session.single:
            for c in dict.fromkeys(step.c for step in steps if step.event is None):
                self.results.show_stored(c)
        self._follow_the_run()
        if self.transcript.searching and not was_searching:
            self.search_began.emit()
        self.changed.emit()
        percent = round(100 * steps[-1].progress)
        self.worker.show_progress(percent, 100 if percent else None)

    def _state_changed(self) -> None:
        if self.worker.state == PAUSED and self.session is not None:
            self.session.catch_up()
            self._follow_the_run()
        self.changed.emit()

    def _finished(self) -> None:
        session, results = self.session, self.results
        if session is None or results is None:
            return
        if self._to_keep is not None:
            self._rewind()
            return
        if not session.single:
            for c in list(results.layers):
                results.show_stored(c)
        elif (frame := self.shown if self.looking_back else session.newest) is not None:
            self._show(frame)  # again, now that its record is complete
        if session.planned_run_is_over or session.single:
            results.fit_contrast()
        self.changed.emit()

    def _failed(self, error: BaseException) -> None:
        self.forget()
        self.trouble = explain(error)
        self.changed.emit()
        if not isinstance(error, InputError | MemoryError | OSError):
            raise error  # a fault of ours, which napari shows with its traceback

    def _layer_removed(self, event: Any) -> None:
        if self.results is None:
            return
        running = self.worker.busy
        if event.value in self.results.layers.values():
            self.forget()
            self.trouble = "The run was ended, since its layer was deleted." if running else ""
        elif event.value in self.results.inputs.values() and self.worker.busy:
            self.forget()
            self.trouble = "The run was ended, since its image was closed."
        self.changed.emit()

    def _layer_selected(self, event: Any) -> None:
        """Of several channels, the plots show the one whose result is selected."""
        if self.results is None or self.session is None or self.worker.busy:
            return
        for c, layer in self.results.layers.items():
            if layer is event.value and c != self.transcript.place[1]:
                self.transcript.place = self.session.request.times[0], c
                self.changed.emit()


def _is_iteration(step: "JobEvent") -> bool:
    return isinstance(step.event, Record)
