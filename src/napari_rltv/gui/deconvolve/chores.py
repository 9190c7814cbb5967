"""Saving and other slow work beside a run, with a message about how it went."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from qtpy.QtCore import QObject, Signal
from qtpy.QtWidgets import QFileDialog

from napari_rltv.errors import InputError
from napari_rltv.gui.task import TaskRunner
from napari_rltv.gui.worker import explain


class Chores(QObject):
    """`news` is the outcome of the last one, and `trouble` its error."""

    changed = Signal()

    def __init__(self, parent: Any) -> None:
        super().__init__()
        self.setParent(parent)
        self._parent = parent
        self.news = self.trouble = ""
        self.runner = TaskRunner(self)
        self.runner.failed.connect(self.report_error)
        self.runner.busy_changed.connect(self.changed)

    def do(self, work: Callable[[], Any], then: Callable[[Any], None]) -> None:
        self.say("Working…")
        self.runner.start(lambda _: work(), then)

    def save(
        self,
        what: str,
        name: str,
        suffixes: tuple[str, ...],
        write: Callable[[Path, bool], str],
        inputs: tuple[Path | None, ...] = (),
    ) -> None:
        """Ask for a file; `write(path, overwrite)` then makes it, and returns what to say."""
        patterns = " ".join(f"*{suffix}" for suffix in suffixes)
        typed, _ = QFileDialog.getSaveFileName(
            self._parent, f"Save {what}", name + suffixes[0], f"{what} ({patterns})"
        )
        if not typed:
            return
        # The dialog has asked about replacing, but only for the name as typed.
        named = typed.lower().endswith(suffixes)
        path = Path(typed if named else typed + suffixes[0])
        if path.exists() and any(one and one.exists() and path.samefile(one) for one in inputs):
            self.report_error(InputError(f"{path} is open as an input. Save under another name."))
        else:
            self.do(lambda: write(path, named), self.say)

    def say(self, news: str = "", trouble: str = "") -> None:
        self.news, self.trouble = news, trouble
        self.changed.emit()

    def report_error(self, error: BaseException) -> None:
        self.say(trouble=explain(error))
        if not isinstance(error, InputError | MemoryError | OSError):
            raise error  # a fault of ours, which napari shows with its traceback
