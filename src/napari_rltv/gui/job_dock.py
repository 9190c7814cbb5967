"""What the Compare, Simulate and Batch docks share: pages, Run and Stop, and messages."""

import html
from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass
from typing import Any, cast

from qtpy.QtCore import QEvent, QSize, QTimer
from qtpy.QtWidgets import (
    QAbstractItemView,
    QHeaderView,
    QTableWidget,
    QTableWidgetItem,
    QTabWidget,
    QVBoxLayout,
    QWidget,
)

from napari_rltv.errors import InputError
from napari_rltv.gui.forms.controls import button, row_of
from napari_rltv.gui.forms.messages import Messages
from napari_rltv.gui.task import Checkpoint, TaskRunner
from napari_rltv.gui.worker import RUNNING, STOPPING, Worker, explain

_SETTLING_MS = 250


@dataclass(frozen=True)
class Job:
    """What Run would do. `check` and `events` run on other threads, the rest on the GUI's."""

    check: Callable[[Checkpoint], str]  # raises an InputError, or says what is about to happen
    events: Callable[[], Generator[Any, None, Any]]
    show: Callable[[list[Any]], None]
    end: Callable[[Any], None]  # gets what `events` returned; None after Stop or an error
    begin: Callable[[], None] = lambda: None


class JobDock(QWidget):
    """A subclass fills `tabs`, gives `job`, and connects its forms to `check`."""

    def __init__(self, action: str, tooltip: str) -> None:
        super().__init__()
        self.action, self.action_tooltip = action, tooltip
        self.problem: str | None = None
        self._ready = ""
        self._said: tuple[str, list[str], list[str]] | None = None
        self._running: Job | None = None
        self._released = False
        self.worker, self.checker = Worker(self), TaskRunner(self)
        self.tabs, self.messages = QTabWidget(), Messages()
        self.run_button = button(action, tooltip)
        self.run_button.setStyleSheet("font-weight: bold;")
        self.stop_button = button("Stop", "End the work under way. What is finished stays.")
        self.buttons = row_of(self.run_button, self.stop_button)
        self.tabs.setMinimumHeight(150)
        self.setMinimumWidth(380)
        self.column = QVBoxLayout(self)
        self.column.setContentsMargins(4, 0, 4, 0)
        self.column.setSpacing(4)
        self.column.addWidget(self.tabs, 3)
        self.column.addLayout(self.buttons)
        self.column.addWidget(self.messages)

        self._settling = QTimer(self)
        self._settling.setSingleShot(True)
        self._settling.setInterval(_SETTLING_MS)
        self._settling.timeout.connect(self._check_on_thread)
        self.checker.failed.connect(self._refused)
        self.run_button.clicked.connect(self._run)
        self.stop_button.clicked.connect(self.worker.stop)
        self.worker.reported.connect(self._reported)
        self.worker.finished.connect(self._ended)
        self.worker.failed.connect(self._failed)
        self.worker.state_changed.connect(self.show_state)

    def job(self) -> Job:
        """Read the forms, or raise an InputError that says why Run is not possible."""
        raise NotImplementedError

    def doubts(self) -> list[str]:
        """What the user should confirm before running."""
        return []

    def release(self) -> None:
        """Stop following the viewer."""

    @property
    def checking(self) -> bool:
        return self._settling.isActive() or self.checker.busy

    def check(self) -> None:
        """The forms have changed. What is slow to check is checked a moment later."""
        if self._released:
            return
        self._ready = ""
        if not self.worker.busy:
            self._said = None
        self._read_forms()
        self._settling.start()
        self.show_state()

    def say(self, status: str, warnings: Iterable[str] = (), notes: Iterable[str] = ()) -> None:
        """This stands until the forms change."""
        self._said = status, list(warnings), list(notes)
        self.show_state()

    def show_state(self) -> None:
        if self._released:
            return
        busy = self.worker.busy
        self.run_button.setText(self.action)
        self.run_button.setEnabled(not busy and self.problem is None)
        self.run_button.setToolTip(plain_tooltip(self.problem or self.action_tooltip))
        self.stop_button.setEnabled(self.worker.state == RUNNING)
        if self._said is not None:
            status, warnings, notes = self._said
        elif self.problem is None:
            status, warnings, notes = f"Ready. {self._ready}".strip(), self.doubts(), []
        else:
            status, warnings, notes = "", [], []
        if self.problem and not busy:
            warnings = [*warnings, self.problem]
        stopping = "Stopping… " * (self.worker.state == STOPPING)
        self.messages.show_messages(stopping + status, warnings, notes)

    def sizeHint(self) -> QSize:
        return QSize(400, 640)

    def event(self, event: Any) -> bool:
        # napari closes a dock by taking its widget out, and sends no close event.
        kind = event.type()
        taken_out = kind == QEvent.Type.ParentChange and not self.parent()
        if (kind == QEvent.Type.Close or taken_out) and not self._released:
            self._released = True
            self._settling.stop()
            self.checker.stop()
            self.worker.abandon()
            self.release()
        return super().event(event)

    def _read_forms(self) -> Job | None:
        try:
            job = self.job()
        except InputError as error:
            self.problem = str(error)
            return None
        self.problem = None
        return job

    def _check_on_thread(self) -> None:
        if job := self._read_forms():
            self.checker.start(job.check, self._checked)
        self.show_state()

    @property
    def _outdated(self) -> bool:
        return self._settling.isActive() or self.problem is not None

    def _checked(self, ready: str) -> None:
        if not self._outdated:
            self._ready = ready
            self.show_state()

    def _refused(self, error: BaseException) -> None:
        if not self._outdated:
            self.problem = explain(error)
            self.show_state()

    def _run(self) -> None:
        self._settling.stop()  # the run makes the same checks itself
        self._running = job = self._read_forms()
        if job is not None:
            job.begin()
            self.say("Starting…")
            self.worker.start(job.events(), self.action)
        self.show_state()

    def _reported(self, events: list[Any]) -> None:
        assert self._running is not None
        self._running.show(events)

    def _ended(self, value: Any) -> None:
        job, self._running = self._running, None
        assert job is not None
        job.end(value)

    def _failed(self, error: BaseException) -> None:
        self._ended(None)
        self.say("", [explain(error)])
        if not isinstance(error, InputError | MemoryError | OSError):
            raise error  # a fault of ours, which napari shows with its traceback


class Table(QTableWidget):
    """Rows of plain, wrapped text that cannot be edited. `columns` maps titles to tooltips."""

    def __init__(self, columns: dict[str, str], tooltip: str) -> None:
        super().__init__(0, len(columns))
        for index, (title, tip) in enumerate(columns.items()):
            header = QTableWidgetItem(title)
            header.setToolTip(tip)
            self.setHorizontalHeaderItem(index, header)
        self.setToolTip(tooltip)
        self.setStyleSheet("QHeaderView::section { padding: 2px; }")
        self.header = cast(QHeaderView, self.horizontalHeader())
        self.header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.header.setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        row_numbers = cast(QHeaderView, self.verticalHeader())
        row_numbers.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        row_numbers.hide()
        self.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.setVerticalScrollMode(QAbstractItemView.ScrollMode.ScrollPerPixel)

    def put(self, row: int, column: int, text: str, tooltip: str = "") -> QTableWidgetItem:
        item = QTableWidgetItem(text)
        item.setToolTip(plain_tooltip(tooltip or text))
        self.setItem(row, column, item)
        return item

    def texts(self, row: int) -> list[str]:
        items = (self.item(row, column) for column in range(self.columnCount()))
        return ["" if item is None else item.text() for item in items]


def plain_tooltip(text: str) -> str:
    """Qt would take a tooltip that holds a name such as <b>.tif for markup."""
    return f"<p>{html.escape(text)}</p>" if text else ""
