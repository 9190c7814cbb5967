"""The Deconvolve dock: forms above, and below them the buttons, messages and plots."""

from pathlib import Path
from typing import Any

from qtpy.QtCore import QEvent, QSize
from qtpy.QtWidgets import QFileDialog, QTabWidget, QVBoxLayout, QWidget

from napari_rltv.errors import InputError
from napari_rltv.gui.deconvolve.chores import Chores
from napari_rltv.gui.deconvolve.controller import Controller
from napari_rltv.gui.deconvolve.inputs import Inputs
from napari_rltv.gui.deconvolve.inspect_panel import InspectPanel
from napari_rltv.gui.deconvolve.transport import RunButtons, Timeline
from napari_rltv.gui.deconvolve.wording import messages_for
from napari_rltv.gui.forms.controls import button, message_label, page, row_of
from napari_rltv.gui.forms.messages import Messages
from napari_rltv.gui.plots import IterationPlots, SearchPlot
from napari_rltv.gui.viewer import unwrapped
from napari_rltv.io.provenance import save_settings

IMAGE, METHOD, SEARCH, INSPECT = range(4)

_NO_FINDINGS = "A run shows here how it chooses λ and the number of iterations."


class DeconvolveWidget(QWidget):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__()
        viewer = unwrapped(napari_viewer)
        self._drawn: object = None
        self._trials: object = None
        self._released = False
        self._ran_on_these_inputs = False
        self.inputs = Inputs(viewer, self)
        self.controller = Controller(viewer, self)
        self.chores = Chores(self)
        self.tabs = QTabWidget()
        self.search_plot = SearchPlot()
        self.findings = message_label()
        self.inspect = InspectPanel(viewer, self.controller, self.chores)
        self.save_button = button("Save settings…", "Save these settings, for here or for a batch.")
        self.load_button = button("Load settings…", "Take the settings from a file or a result.")
        self.buttons = RunButtons()
        self.messages = Messages()
        self.timeline = Timeline(self.controller)
        self.plots = IterationPlots()
        self._build()

        for control, action in (
            (self.buttons.run, self._run),
            (self.buttons.pause, self.controller.worker.pause),
            (self.buttons.step, self._step),
            (self.buttons.stop, self.controller.worker.stop),
            (self.buttons.go_on, self._continue),
            (self.save_button, self._save_settings),
            (self.load_button, self._load_settings),
        ):
            control.clicked.connect(action)
        self.plots.clicked.connect(self._plot_clicked)
        self.inputs.changed.connect(self._show_state)
        self.inputs.edited.connect(self._inputs_edited)
        self.inputs.image_chosen.connect(self._show_image_tab)
        self.controller.changed.connect(self._show_state)
        self.controller.search_began.connect(self._show_search_tab)
        self.chores.changed.connect(self._show_state)
        self._show_state()

    def sizeHint(self) -> QSize:
        return QSize(400, 640)

    def event(self, event: Any) -> bool:
        # napari closes a dock by taking its widget out, and sends no close event.
        kind = event.type()
        if kind == QEvent.Type.Close or (kind == QEvent.Type.ParentChange and not self.parent()):
            self._release()
        return super().event(event)

    def _release(self) -> None:
        if not self._released:
            self._released = True
            self.chores.runner.stop()
            self.inspect.release()
            self.controller.release()
            self.inputs.release()

    def _build(self) -> None:
        inputs, files = self.inputs, QWidget()
        files.setLayout(row_of(self.save_button, self.load_button))
        self.tabs.addTab(page(inputs.image, inputs.psf), "Image")
        self.tabs.addTab(page(inputs.settings, files), "Method")
        self.tabs.addTab(page(self.findings, filling=self.search_plot), "λ search")
        self.tabs.addTab(page(filling=self.inspect), "Inspect")
        self.tabs.setMinimumHeight(150)
        self.setMinimumWidth(380)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(4, 0, 4, 0)
        layout.setSpacing(4)
        layout.addWidget(self.tabs, 3)
        for part in (self.buttons, self.messages, self.timeline):
            layout.addWidget(part)
        layout.addWidget(self.plots, 2)

    def _run(self) -> None:
        self._begin(one_step=False)

    def _step(self) -> None:
        # After other settings or another image were chosen, a step is the first of a new run.
        same_run = self.controller.worker.busy or self._ran_on_these_inputs
        if self.controller.can_go_on and (same_run or self.inputs.problem):
            self._go_on(one_step=True)
        else:
            self._begin(one_step=True)

    def _begin(self, one_step: bool) -> None:
        self.inspect.restore_the_view()
        self.inputs.image.refresh()
        self.inputs.postpone_estimate()
        if self.inputs.problem is None:
            self._ran_on_these_inputs = True
            self.chores.say()
            self.controller.run(self.inputs.request(), one_step)

    def _continue(self) -> None:
        self._go_on(one_step=False)

    def _go_on(self, one_step: bool) -> None:
        self._ran_on_these_inputs = True
        self.chores.say()
        self.controller.go_on(one_step)

    def _plot_clicked(self, iteration: int) -> None:
        if self.timeline.slider.isEnabled():
            self.timeline.slider.setValue(iteration)

    def _save_settings(self) -> None:
        request = self.inputs.request()

        def write(path: Path, overwrite: bool) -> str:
            return f"Saved {save_settings(path, request.make_job().record(), overwrite).name}."

        self.chores.save("settings", "settings", (".json",), write)

    def _load_settings(self) -> None:
        path, _ = QFileDialog.getOpenFileName(self, "Load settings, from a .json or a result")
        if path:
            try:
                self.chores.say(self.inputs.load(path))
            except InputError as error:
                self.chores.report_error(error)

    def _inputs_edited(self) -> None:
        self._ran_on_these_inputs = False
        if not self.chores.runner.busy:
            self.chores.say()

    def _show_image_tab(self) -> None:
        if not self.controller.worker.busy and self.tabs.currentIndex() != METHOD:
            self.tabs.setCurrentIndex(IMAGE)

    def _show_search_tab(self) -> None:
        self.tabs.setCurrentIndex(SEARCH)

    def _show_state(self) -> None:
        if self._released:
            return
        controller, inputs, locked = self.controller, self.inputs, self.chores.runner.busy
        self.buttons.show_state(controller, inputs.problem, locked)
        self.timeline.show_state(locked)
        self.inspect.show_state()
        self.save_button.setEnabled(inputs.problem is None and not locked)
        self.messages.show_messages(
            *messages_for(inputs, controller, self.chores, self._ran_on_these_inputs)
        )
        self._draw()
        shown = controller.shown
        self.plots.show_cursor(shown.iteration if shown and controller.looking_back else None)

    def _draw(self) -> None:
        transcript, stopped = self.controller.transcript, not self.controller.worker.busy
        c, history = transcript.place[1], transcript.history
        # Drawing takes time from the solver, so only what has changed is drawn.
        trials = list(transcript.trials.get(c, {}).values())
        if trials != self._trials:
            self._trials = trials
            self.search_plot.show_trials(trials)
        if (drawn := (history[-1:], stopped)) != self._drawn:
            self._drawn = drawn
            self.plots.show_history(history, stopped)
        if (findings := transcript.findings() or _NO_FINDINGS) != self.findings.text():
            self.findings.setText(findings)
            if c in transcript.plans and self._ran_on_these_inputs:
                self.inputs.settings.show_estimates(transcript.plans[c].settings)
