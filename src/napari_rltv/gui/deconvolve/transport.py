"""The buttons that drive a run, and the slider that goes through its iterations."""

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QLabel, QSlider, QWidget

from napari_rltv.gui.deconvolve.controller import MORE_ITERATIONS, Controller
from napari_rltv.gui.forms.controls import button, row_of
from napari_rltv.gui.worker import PAUSED, RUNNING

_RUN_TIP = "Deconvolve the image into a new layer."
ONE_VOLUME_ONLY = "This needs a run on one channel and one time point, in one piece."


class RunButtons(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.run = button("Run", _RUN_TIP)
        self.run.setStyleSheet("font-weight: bold;")
        self.pause = button("Pause", "Hold the run after this iteration.")
        self.step = button("Step", "Do one more iteration, and wait.")
        self.stop = button("Stop", "End the run, and keep the last estimate.")
        self.go_on = button(
            "Continue",
            "Go on with a paused or stopped run. After its end, or from a kept iteration, add "
            f"{MORE_ITERATIONS} iterations.",
        )
        self.setLayout(row_of(self.run, self.pause, self.step, self.stop, self.go_on))

    def show_state(self, controller: Controller, problem: str | None, locked: bool) -> None:
        """`locked` while something else is using the result."""
        state = controller.worker.state
        can_run = problem is None and not (controller.worker.busy or locked)
        can_go_on = controller.can_go_on and not locked
        self.run.setEnabled(can_run)
        self.run.setToolTip(problem or _RUN_TIP)
        self.pause.setEnabled(state == RUNNING)
        self.step.setEnabled(can_run or can_go_on)
        self.stop.setEnabled(state in (RUNNING, PAUSED))
        self.go_on.setEnabled(can_go_on)


class Timeline(QWidget):
    def __init__(self, controller: Controller) -> None:
        super().__init__()
        self._controller = controller
        self.slider = QSlider(Qt.Orientation.Horizontal)
        self.label = QLabel()
        self.label.setMinimumWidth(self.fontMetrics().horizontalAdvance("Iteration 000 of 000"))
        self.keep = button(
            "Keep this one", "Make the iteration on show the result. Later ones are dropped."
        )
        self.setLayout(row_of(self.label, self.slider, self.keep))
        self.slider.valueChanged.connect(controller.show_iteration)
        self.keep.clicked.connect(self._keep)

    def show_state(self, locked: bool) -> None:
        controller = self._controller
        session, shown = controller.session, controller.shown
        count = len(controller.transcript.history)
        several = session is not None and session.job is not None and not session.single
        usable = shown is not None and not several
        self.label.setText(f"Iteration {shown.iteration} of {count}" if shown and usable else "")
        self.slider.setToolTip(
            ONE_VOLUME_ONLY if several else "Show an earlier iteration. So does a click on a plot."
        )
        self.slider.setEnabled(usable and count > 1)
        self.keep.setEnabled(controller.looking_back and not locked)
        blocked = self.slider.blockSignals(True)
        self.slider.setRange(1, max(count, 1))
        # While looking back the handle is the user's: snapping it would trap the arrow keys.
        if not controller.looking_back:
            self.slider.setValue(count)
        self.slider.blockSignals(blocked)

    def _keep(self) -> None:
        self._controller.keep()
