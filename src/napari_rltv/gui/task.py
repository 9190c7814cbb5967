"""Run one slow computation at a time off the GUI thread."""

import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from typing import Any

from qtpy.QtCore import QObject, QTimer, Signal

Checkpoint = Callable[[], None]

_POLL_MS = 20


class TaskRunner(QObject):
    """Starting a task cancels the one before. The thread lives only while there is work.

    Results are fetched by a timer, so the thread never touches a Qt object that may be gone.
    """

    failed = Signal(object)
    busy_changed = Signal()

    def __init__(self, parent: Any) -> None:
        super().__init__()
        self.setParent(parent)
        self._thread = _Thread()
        self._pending: tuple[Future[Any], Callable[[Any], None]] | None = None
        self._timer = QTimer(self)
        self._timer.setInterval(_POLL_MS)
        self._timer.timeout.connect(self._deliver)
        thread = self._thread
        self.destroyed.connect(lambda: thread.stop())

    @property
    def busy(self) -> bool:
        return self._pending is not None

    def start(self, work: Callable[[Checkpoint], Any], on_result: Callable[[Any], None]) -> None:
        """`work` gets a function to call now and then, which raises once it is cancelled."""
        self._pending = self._thread.submit(work), on_result
        self._timer.start()
        self.busy_changed.emit()

    def stop(self) -> None:
        """Cancel the task, and wait for its thread to end."""
        self._timer.stop()
        self._pending = None
        self._thread.stop()
        self.busy_changed.emit()

    def _deliver(self) -> None:
        if self._pending is None or not self._pending[0].done():
            return
        future, on_result = self._pending
        self.stop()
        if (error := future.exception()) is not None:
            self.failed.emit(error)
        else:
            on_result(future.result())


class _Thread:
    def __init__(self) -> None:
        self._pool: ThreadPoolExecutor | None = None
        self._cancelled = threading.Event()

    def submit(self, work: Callable[[Checkpoint], Any]) -> Future[Any]:
        self._cancelled.set()
        cancelled = self._cancelled = threading.Event()

        def checkpoint() -> None:
            if cancelled.is_set():
                raise CancelledError

        self._pool = self._pool or ThreadPoolExecutor(1, thread_name_prefix="rltv-psf")
        return self._pool.submit(work, checkpoint)

    def stop(self) -> None:
        self._cancelled.set()
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)
            self._pool = None
