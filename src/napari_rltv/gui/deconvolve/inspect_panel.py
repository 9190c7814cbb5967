"""Ways to look at a result, and to take it home."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, Container, PushButton
from napari.layers import Image
from qtpy.QtWidgets import QVBoxLayout, QWidget

from napari_rltv.gui.deconvolve import exports
from napari_rltv.gui.deconvolve.chores import Chores
from napari_rltv.gui.deconvolve.controller import Controller
from napari_rltv.gui.deconvolve.profile_view import ProfileView
from napari_rltv.gui.deconvolve.transport import ONE_VOLUME_ONLY
from napari_rltv.gui.deconvolve.views import Comparison, look_along

_RESIDUAL_PERCENTILE = 99.9


class InspectPanel(QWidget):
    def __init__(self, viewer: Any, controller: Controller, chores: Chores) -> None:
        super().__init__()
        self._viewer, self._controller, self._chores = viewer, controller, chores
        self._comparison = Comparison(viewer)
        self._pair: tuple[Image, Image] | None = None
        self._axes = ""
        self.side_by_side = CheckBox(
            text="Side by side", tooltip="Show the image and the result next to each other."
        )
        self.xz = CheckBox(text="xz view", tooltip="Look at the stack from the side.")
        self.profile = CheckBox(
            text="Line profile",
            tooltip="Drag a line over the image to compare intensities and widths, in µm.",
        )
        self.residual = PushButton(
            text="Show residual",
            tooltip="Add a layer with what the result does not explain, in image units. It "
            f"should look like noise. {ONE_VOLUME_ONLY}",
        )
        self.iterations = PushButton(
            text="Save iterations…",
            tooltip=f"Save the kept iterations as the time points of a stack. {ONE_VOLUME_ONLY}",
        )
        self.curves = PushButton(
            text="Save curves…", tooltip="Save the numbers behind the four plots as a CSV table."
        )
        self.report = PushButton(
            text="Save report…",
            tooltip="Save one web page with pictures, curves, settings and a methods paragraph.",
        )
        self.profile_view = ProfileView(viewer)
        self._build()

        self.side_by_side.changed.connect(self._compare)
        self.xz.changed.connect(self._turn)
        self.profile.changed.connect(self._follow_a_line)
        self.residual.clicked.connect(self._add_residual)
        self.iterations.clicked.connect(self._save_iterations)
        self.curves.clicked.connect(self._save_curves)
        self.report.clicked.connect(self._save_report)
        viewer.layers.events.removed.connect(self._layer_removed)

    def show_state(self) -> None:
        controller, session = self._controller, self._controller.session
        if (pair := self._pair_on_show()) != self._pair:
            self.side_by_side.value = self.profile.value = False
            self._pair = pair
        if session is not None:
            self._axes = session.request.family[session.request.channels[0]].stack.stored_axes
        self.side_by_side.enabled = self.profile.enabled = pair is not None
        self.xz.enabled = self.xz.value or (pair is not None and set("ZYX") <= set(self._axes))
        free = controller.has_result and not self._chores.runner.busy
        self.curves.enabled = self.report.enabled = free
        self.residual.enabled = self.iterations.enabled = free and bool(session and session.single)

    def restore_the_view(self) -> None:
        """Before a new run, whose layers the old arrangement would hide."""
        self.side_by_side.value = self.profile.value = False

    def release(self) -> None:
        self._viewer.layers.events.removed.disconnect(self._layer_removed)
        self.profile_view.end(remove_lines=False)
        self.restore_the_view()

    def _build(self) -> None:
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(4)
        self._rows = [
            Container(widgets=widgets, layout="horizontal", labels=False)
            for widgets in (
                (self.side_by_side, self.xz, self.profile),
                (self.residual, self.iterations),
                (self.curves, self.report),
            )
        ]
        for row in self._rows:
            row.margins = (0, 0, 0, 0)
            layout.addWidget(row.native)
        layout.addWidget(self.profile_view, 1)
        layout.addStretch()

    def _pair_on_show(self) -> tuple[Image, Image] | None:
        results, c = self._controller.results, self._controller.transcript.place[1]
        if results is None or c not in results.layers:
            return None
        before = results.inputs[c]
        return (before, results.layers[c]) if before in self._viewer.layers else None

    def _compare(self, wanted: bool) -> None:
        if wanted and self._pair is not None:
            self._comparison.begin(*self._pair)
        else:
            self._comparison.end()

    def _turn(self, sideways: bool) -> None:
        if self._viewer.dims.ndim >= len(self._axes) and set("ZYX") <= set(self._axes):
            look_along(self._viewer, self._axes, "ZX" if sideways else "YX")
            self._compare(self.side_by_side.value)

    def _follow_a_line(self, wanted: bool) -> None:
        session = self._controller.session
        if not wanted or self._pair is None or session is None:
            self.profile_view.end()
            return
        self.side_by_side.value = False  # a line is drawn on one picture
        sizes = dict(zip("XYZ", reversed(session.request.settings.voxel_size or ()), strict=False))
        self.profile_view.begin(*self._pair, [sizes.get(axis, 0.0) for axis in self._axes])

    def _layer_removed(self, event: Any) -> None:
        if event.value is self.profile_view.lines:
            self.profile.value = False

    def _add_residual(self) -> None:
        controller, session = self._controller, self._controller.session
        results, c = controller.results, controller.transcript.place[1]
        if session is None or session.job is None or session.job.run is None or results is None:
            return

        def add(residual: np.ndarray) -> None:
            self.side_by_side.value = False
            reach = float(np.percentile(np.abs(residual.ravel()[::7]), _RESIDUAL_PERCENTILE)) or 1
            look = {"colormap": "PiYG", "blending": "translucent", "gamma": 1}
            results.add_beside(c, residual, "residual", contrast_limits=(-reach, reach), **look)
            self._chores.say("Residual: green where the result explains too little, pink too much.")

        controller.show_newest()
        self._chores.do(session.job.run.residual, add)

    def _save_iterations(self) -> None:
        self._save("iterations", (".ome.tif", ".tif", ".tiff"), exports.save_iterations)

    def _save_curves(self) -> None:
        self._save("curves", (".csv",), exports.save_curves)

    def _save_report(self) -> None:
        self._controller.show_newest()  # the report is about the result
        self._save("report", (".html",), exports.save_page)

    def _save(self, what: str, suffixes: tuple[str, ...], write: Any) -> None:
        if (session := self._controller.session) is None:
            return
        source = session.request.family[0].stack.path
        name = str(source.with_name(f"{source.name.split('.')[0]}_{what}")) if source else what
        opened = tuple(Path(x.source.path) for x in self._viewer.layers if x.source.path)
        self._chores.save(what, name, suffixes, partial(write, session), (source, *opened))
