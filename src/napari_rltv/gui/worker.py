"""Run slow work off the GUI thread, and hand over what it yields at a pace that suits both.

napari's own generator workers swallow a RuntimeError, lose the return value after `quit`, and
send one signal per yield however far behind the window is.
"""

import gc
import math
import threading
import time
import weakref
from collections import deque
from collections.abc import Callable, Generator
from concurrent.futures import CancelledError
from typing import Any

from qtpy.QtCore import QCoreApplication, QObject, QTimer, Signal

from napari_rltv.errors import is_our_fault

IDLE, RUNNING, PAUSED, STOPPING = "idle", "running", "paused", "stopping"

# To be called now and then by slow work; it raises once that work is cancelled.
Checkpoint = Callable[[], None]

_POLL_MS = 30
# While the GUI thread runs Python, the solver waits for the GIL. Drawing gets this share of time.
_DRAWING_SHARE = 0.04


class Worker(QObject):
    """One generator at a time. A thread exists only while the generator is advancing.

    A timer fetches the events, so the thread never touches a Qt object that may be gone.
    """

    reported = Signal(object)  # a list of all events since the last report
    finished = Signal(object)  # the generator's return value; None if `stop` closed it
    failed = Signal(object)  # the exception
    state_changed = Signal()

    def __init__(self, parent: Any) -> None:
        super().__init__()
        self.setParent(parent)
        self.state = IDLE
        self.longest_silence = 1.0  # seconds between reports, however slow drawing is
        self._slot = slot = _Slot()
        self._then: Callable[[Any], None] | None = None
        self._kinds_reported: set[tuple[type, bool]] = set()
        self._reported_at = self._cpu_at_report = 0.0
        self._timer = QTimer(self)
        self._timer.setInterval(_POLL_MS)
        self._timer.timeout.connect(self._poll)
        # No lambda: the garbage collector may empty that before Qt calls it, which crashes.
        self.destroyed.connect(slot.clear)
        weakref.finalize(self, slot.clear)
        application: Any = QCoreApplication.instance()
        if application is not None:
            application.aboutToQuit.connect(self.abandon)

    @property
    def busy(self) -> bool:
        return self.state != IDLE

    def start(
        self,
        events: Generator[Any, None, Any],
        cancel: Callable[[], None] | None = None,
        is_step: Callable[[Any], bool] = lambda event: True,
        one_step: bool = False,
    ) -> None:
        """Run `events` in place of what is running, which winds up first and reports no more.

        With `cancel`, `stop` calls it and lets the generator end by itself, so that it can still
        return a result. `is_step` tells which events end a `step`.
        """
        self._slot.task = _Task(events, cancel, is_step, replaces=self._slot.task)
        self._kinds_reported, self._then = set(), None
        self._advance(one_step)

    def call(self, work: Callable[[Checkpoint], Any], then: Callable[[Any], None]) -> None:
        """Like `start`, for a function. `then` gets its value, unless it was stopped.

        What a generator function yields on the way is reported.
        """
        cancelled = threading.Event()

        def checkpoint() -> None:
            if cancelled.is_set():
                raise CancelledError

        def events() -> Generator[Any, None, Any]:
            value = work(checkpoint)
            return (yield from value) if isinstance(value, Generator) else value

        self.start(events(), cancelled.set)
        self._then = then

    def pause(self) -> None:
        """Hold the generator at its next event."""
        if self.state == RUNNING and self._slot.task is not None:
            self._slot.task.holding = True

    def resume(self) -> None:
        if self.state == PAUSED:
            self._advance(one_step=False)

    def step(self) -> None:
        if self.state == PAUSED:
            self._advance(one_step=True)

    def stop(self) -> None:
        """End early. The remaining events and `finished` are still sent."""
        task = self._slot.task
        if task is None or self.state == STOPPING:
            return
        task.ask_to_stop()
        self._set_state(STOPPING)
        self._timer.start()

    def abandon(self) -> None:
        """End now, wait for the thread, and send nothing more."""
        self._timer.stop()
        self._slot.clear()
        self._then = None
        self._set_state(IDLE)

    def _advance(self, one_step: bool) -> None:
        assert self._slot.task is not None
        _collector.hold(self._slot)
        self._slot.task.advance(one_step)
        self._timer.start()
        self._set_state(RUNNING)

    def _set_state(self, state: str) -> None:
        if state != self.state:
            self.state = state
            self.state_changed.emit()

    def _poll(self) -> None:
        _collector.collect_if_due()
        task = self._slot.task
        if task is None:
            return
        resting = not task.advancing  # read first, so that no last event is missed
        if task.events and (resting or self._report_is_due(task)):
            self._report(task)
        if not resting or task is not self._slot.task:
            return
        if task.ended:
            self._conclude(task)
        elif self.state == STOPPING:
            _collector.hold(self._slot)
            task.advance(one_step=False)  # it was paused, and has yet to wind up
        else:
            self._timer.stop()
            _collector.release(self._slot)
            self._set_state(PAUSED)

    def _conclude(self, task: "_Task") -> None:
        then, dropped = self._then, self._then is not None and self.state == STOPPING
        self.abandon()
        if task.error is not None and not dropped:
            self.failed.emit(task.error)
        elif dropped:
            self.finished.emit(None)
        elif then is not None:
            then(task.value)
        else:
            self.finished.emit(task.value)

    def _report_is_due(self, task: "_Task") -> bool:
        # A new kind of event starts a new phase, which the user is waiting to see.
        if task.kind_of(task.events[-1]) not in self._kinds_reported:
            return True
        drawing = time.thread_time() - self._cpu_at_report
        wait = min(drawing / _DRAWING_SHARE, self.longest_silence)
        return time.monotonic() - self._reported_at >= wait

    def _report(self, task: "_Task") -> None:
        events = [task.events.popleft() for _ in range(len(task.events))]
        self._kinds_reported.update(map(task.kind_of, events))
        self._reported_at, self._cpu_at_report = time.monotonic(), time.thread_time()
        self.reported.emit(events)


def raise_if_ours(error: BaseException) -> None:
    """A fault of ours goes on to napari, which shows it with its traceback."""
    if is_our_fault(error):
        raise error


class _Task:
    """A generator, and the thread that advances it. It knows nothing of Qt."""

    def __init__(
        self,
        generator: Generator[Any, None, Any],
        cancel: Callable[[], None] | None,
        is_step: Callable[[Any], bool],
        replaces: "_Task | None",
    ) -> None:
        self._generator, self._cancel, self._is_step = generator, cancel, is_step
        self._thread: threading.Thread | None = None
        self._closing = False
        self._steps_left = math.inf
        self._replaced = replaces
        self.events: deque[Any] = deque()
        self.holding = self.ended = False
        self.value: Any = None
        self.error: BaseException | None = None
        if replaces is not None:
            replaces._begin_closing()

    @property
    def advancing(self) -> bool:
        return self._thread is not None and self._thread.is_alive()

    def kind_of(self, event: Any) -> tuple[type, bool]:
        return type(event), self._is_step(event)

    def advance(self, one_step: bool) -> None:
        self.holding, self._steps_left = False, 1 if one_step else math.inf
        self._thread = threading.Thread(target=self._work, name="rltv-worker", daemon=True)
        self._thread.start()

    def ask_to_stop(self) -> None:
        if self._cancel is None:
            self._closing = True
        elif not self.ended:
            self._cancel()

    def close(self) -> None:
        self._begin_closing()
        if self._thread is not None:
            self._thread.join()
        self._generator.close()

    def _begin_closing(self) -> None:
        if not self._closing:
            self._closing = True
            if self.advancing:
                self.ask_to_stop()

    def _work(self) -> None:
        try:
            if self._replaced is not None:
                self._replaced.close()  # here, so that the window does not wait for it
                self._replaced = None
            while not self._closing:
                event = next(self._generator)
                self.events.append(event)
                self._steps_left -= self._is_step(event)
                if self.holding or self._steps_left <= 0:
                    return
            self._generator.close()
        except StopIteration as end:
            self.value = end.value
        except CancelledError:
            pass
        except BaseException as error:  # whatever it is, the GUI thread must hear of it
            self.error = error
        self.ended = True


class _Slot:
    """What must be cleaned up even when Qt has already destroyed the worker."""

    def __init__(self) -> None:
        self.task: _Task | None = None

    def clear(self, *_: object) -> None:
        task, self.task = self.task, None
        if task is not None:
            task.close()
        _collector.release(self)


class _Collector:
    """Keeps Python's garbage collection on the GUI thread while any of our threads runs.

    It otherwise strikes on whichever thread allocates. A deleted layer leaves Qt objects in
    reference cycles, and destroying those on another thread can crash the process.
    """

    def __init__(self) -> None:
        self._holders: set[_Slot] = set()
        self._thresholds = gc.get_threshold()

    def hold(self, slot: _Slot) -> None:
        if not self._holders:
            self._thresholds = gc.get_threshold()
            gc.set_threshold(0)  # not `gc.disable`, which Dask undoes whenever it computes
        self._holders.add(slot)

    def release(self, slot: _Slot) -> None:
        if slot in self._holders:
            self._holders.remove(slot)
            if not self._holders:
                gc.set_threshold(*self._thresholds)

    def collect_if_due(self) -> None:
        """The young generations only: a full collection would hold up the solver."""
        (made, survived, _), (most_made, most_survived, _) = gc.get_count(), self._thresholds
        if self._holders and gc.isenabled() and made > most_made:
            gc.collect(int(survived > most_survived))


_collector = _Collector()
