"""The beads as a table and a Points layer, where the user can overrule their verdicts."""

import math
from typing import Any

import numpy as np
from napari.layers import Image, Points
from qtpy.QtCore import Qt, QTimer, Signal
from qtpy.QtGui import QColor
from qtpy.QtWidgets import (
    QFileDialog,
    QHBoxLayout,
    QPushButton,
    QTableWidget,
    QTableWidgetItem,
    QVBoxLayout,
    QWidget,
)

from napari_rltv.errors import InputError
from napari_rltv.gui.layers import guess_axes, placement
from napari_rltv.gui.psf.controls import GOOD, message_label
from napari_rltv.io.psf_files import save_bead_table
from napari_rltv.psf.beads.records import Bead, Reason
from napari_rltv.psf.beads.survey import BeadField

_COLOURS = {
    Reason.USED: GOOD,
    Reason.USED_BY_HAND: GOOD,
    Reason.DROPPED_BY_HAND: "#8a8a8a",
    Reason.SATURATED: "#e5484d",
    Reason.EDGE: "#3b8fe0",
    Reason.CLUMPED: "#d9730d",
    Reason.CROWDED: "#b59a00",
    Reason.DIM: "#9a6fe0",
    Reason.UNLIKE: "#d957b5",
}
_COLUMNS = {
    "Verdict": "Tick a bead to use it. Its colour is that of its ring in the image.",
    "xy nm": "FWHM across, in nm.",
    "z nm": "FWHM along z, in nm.",
    "Peak": "Brightness above the background, in the image's units.",
    "z, y, x": "Position, in voxels.",
}
_TRANSFORM = ("scale", "translate", "rotate", "shear", "affine", "units", "axis_labels")


class BeadReview(QWidget):
    """`overruled` is emitted once `field` holds the user's change; `failed` carries an error."""

    overruled = Signal()
    failed = Signal(object)

    def __init__(self, viewer: Any) -> None:
        super().__init__()
        self._viewer = viewer
        self.field: BeadField | None = None
        self.points: Points | None = None
        self._axes = "ZYX"
        self._time_and_channel = (0, 0)
        self._drawing = False

        self.summary = message_label()
        self.table = QTableWidget(0, len(_COLUMNS))
        self.table.setToolTip("Click a row to go to its bead. Tick or untick it to overrule.")
        for column, (title, tooltip) in enumerate(_COLUMNS.items()):
            header = QTableWidgetItem(title)
            header.setToolTip(tooltip)
            self.table.setHorizontalHeaderItem(column, header)
        self.table.setSelectionBehavior(QTableWidget.SelectionBehavior.SelectRows)
        self.table.setSelectionMode(QTableWidget.SelectionMode.SingleSelection)
        self.table.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        self.table.setStyleSheet("QHeaderView::section { padding: 2px; }")
        if (numbers := self.table.verticalHeader()) is not None:
            numbers.hide()
            numbers.setDefaultSectionSize(self.fontMetrics().height() + 8)
        self.add_button = QPushButton("Add a bead")
        self.add_button.setToolTip("Then click on a bead in the image that has no ring.")
        self.export_button = QPushButton("Export CSV…")
        self.export_button.setToolTip("Save this table, with lengths in µm.")

        buttons = QHBoxLayout()
        buttons.addWidget(self.add_button)
        buttons.addWidget(self.export_button)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(4, 4, 4, 4)
        layout.addWidget(self.summary)
        layout.addWidget(self.table)
        layout.addLayout(buttons)

        # napari is still inside its own edit when it reports one, so the redraw waits.
        self._redraw = QTimer(self)
        self._redraw.setSingleShot(True)
        self._redraw.timeout.connect(self._draw)
        self.table.cellClicked.connect(self._go_to)
        self.table.itemChanged.connect(self._ticked)
        self.add_button.clicked.connect(self._start_adding)
        self.export_button.clicked.connect(self._export)

    def show_field(self, field: BeadField, image: Image, time_and_channel: tuple[int, int]) -> None:
        """Show the beads that were found in one volume of `image`."""
        self.release()
        if self.points in self._viewer.layers:
            self._viewer.layers.remove(self.points)
        self.field, self._axes, self._time_and_channel = field, guess_axes(image), time_and_channel
        active = self._viewer.layers.selection.active
        transform = {key: value for key, value in placement(image).items() if key in _TRANSFORM}
        self.points = self._viewer.add_points(
            ndim=image.ndim,
            name=f"Beads in {image.name}",
            size=round(5 * field.width[1:].mean()),
            face_color="transparent",
            border_width=0.12,
            **transform,
        )
        self._draw()
        self.points.events.data.connect(self._points_edited)
        self._viewer.layers.selection.active = active

    def release(self) -> None:
        """Stop following the Points layer."""
        if self.points is not None:
            self.points.events.data.disconnect(self._points_edited)

    def _draw(self) -> None:
        if self.field is None or self.points is None:
            return
        beads = self.field.beads
        self._drawing = True
        try:
            self.summary.setText(self.field.summary())
            self.table.setRowCount(len(beads))
            for row, bead in enumerate(beads):
                for column, item in enumerate(_items(bead)):
                    self.table.setItem(row, column, item)
            self.table.resizeColumnsToContents()
            self.points.selected_data = set()
            self.points.data = np.array([self._in_layer(bead) for bead in beads])
            self.points.features = {"verdict": [str(bead.reason) for bead in beads]}
            self.points.border_color = [_COLOURS[bead.reason] for bead in beads]
            self.points.selected_data = set()
        finally:
            self._drawing = False

    def _in_layer(self, bead: Bead) -> list[float]:
        place = dict(zip("TCZYX", (*self._time_and_channel, *bead.position), strict=True))
        return [place.get(axis, 0) for axis in self._axes]

    def _change(self, field: BeadField) -> None:
        self.field = field
        self._redraw.start()
        self.overruled.emit()

    def _ticked(self, item: QTableWidgetItem) -> None:
        if self.field is not None and not self._drawing:
            ticked = item.checkState() == Qt.CheckState.Checked
            self._change(self.field.with_verdict(item.row(), ticked))

    def _points_edited(self, event: Any) -> None:
        if self._drawing or self.field is None or self.points is None:
            return
        field = self.field
        if event.action == "removed":
            for index in event.data_indices:
                if index < len(field.beads):
                    field = field.with_verdict(index, accepted=False)
            self._change(field)
        elif event.action == "added":
            self._redraw.start()
            try:
                for point in self.points.data[list(event.data_indices)]:
                    field = field.overruled([point[self._axes.index(a)] for a in "ZYX"], True)
            except InputError as error:
                self.failed.emit(error)
            else:
                self._change(field)
        elif event.action == "changed":
            self._redraw.start()  # a bead stays where it is

    def _go_to(self, row: int) -> None:
        if self.field is None or self.points is None:
            return
        dims, layer = self._viewer.dims, self.points
        at = np.array(self._in_layer(self.field.beads[row]))
        at[:-2] = np.rint(at[:-2])
        # The viewer counts in the smallest unit among its layers, which may not be this one's.
        shown_in = (dims.units or layer.units)[-layer.ndim :]
        world = [
            (value * own).m_as(shown) if own.is_compatible_with(shown) else value
            for value, own, shown in zip(
                layer.data_to_world(at), layer.units, shown_in, strict=True
            )
        ]
        dims.set_point(range(-layer.ndim, 0), world)
        point = [*[0.0] * (dims.ndim - layer.ndim), *world]
        self._viewer.camera.center = tuple(point[axis] for axis in dims.displayed)
        layer.selected_data = {row}

    def _start_adding(self) -> None:
        if self.points is not None:
            if self.points not in self._viewer.layers:
                self._viewer.add_layer(self.points)
            self._viewer.layers.selection.active = self.points
            self.points.mode = "add"

    def _export(self) -> None:
        path, _ = QFileDialog.getSaveFileName(self, "Export the beads", "beads.csv", "CSV (*.csv)")
        if path and self.field is not None:
            try:
                # The dialog has asked about replacing.
                save_bead_table(self.field.beads, path, overwrite=True)
            except InputError as error:
                self.failed.emit(error)


def _items(bead: Bead) -> list[QTableWidgetItem]:
    widths = ((bead.fwhm[1] + bead.fwhm[2]) / 2, bead.fwhm[0])
    texts = [
        str(bead.reason),
        *(f"{width * 1000:.0f}" if math.isfinite(width) else "–" for width in widths),
        f"{bead.brightness:.{0 if bead.brightness >= 100 else 2}f}",
        ", ".join(f"{at:.0f}" for at in bead.position),
    ]
    items = [QTableWidgetItem(text) for text in texts]
    items[0].setCheckState(Qt.CheckState.Checked if bead.accepted else Qt.CheckState.Unchecked)
    items[0].setForeground(QColor(_COLOURS[bead.reason]))
    return items
