"""Small controls that stay narrow, and that scrolling past does not change."""

from collections.abc import Iterable, Sequence
from typing import Any

from qtpy.QtCore import Qt, QTimer, Signal
from qtpy.QtWidgets import (
    QComboBox,
    QDoubleSpinBox,
    QHBoxLayout,
    QLabel,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)
from superqt import QCollapsible

# These read on napari's dark and light themes alike.
GOOD, DOUBTFUL = "#2f9e5b", "#d9730d"


class NumberBox(QDoubleSpinBox):
    """A number above zero. Zero shows as `blank`, and reads as None."""

    def __init__(
        self,
        tooltip: str,
        highest: float,
        decimals: int,
        step: float,
        suffix: str = "",
        blank: str = "?",
    ) -> None:
        super().__init__()
        self.setDecimals(decimals)
        self.setRange(0, highest)
        self.setSingleStep(step)
        self.setSuffix(suffix)
        self.setSpecialValueText(blank)
        self.setToolTip(tooltip)
        self.setKeyboardTracking(False)
        self.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.setButtonSymbols(QDoubleSpinBox.ButtonSymbols.NoButtons)
        self.setStyleSheet("min-width: 40px; padding: 1px 2px;")
        _tame(self)

    def number(self) -> float | None:
        return self.value() or None

    def show_number(self, value: float | None) -> None:
        """Set the value without a signal."""
        blocked = self.blockSignals(True)
        self.setValue(value or 0)
        self.blockSignals(blocked)

    def focusInEvent(self, event: Any) -> None:
        super().focusInEvent(event)
        # Typing then replaces the blank's text. Later, or the click would undo the selection.
        QTimer.singleShot(0, self.selectAll)

    def wheelEvent(self, event: Any) -> None:
        event.ignore()


class ChoiceBox(QComboBox):
    """A list of (text, value)."""

    def __init__(self, tooltip: str, choices: Iterable[tuple[str, Any]] = ()) -> None:
        super().__init__()
        for text, value in choices:
            self.addItem(text, value)
        self.setToolTip(tooltip)
        _tame(self)

    def show_choice(self, value: Any) -> None:
        """Select a value, or else the first entry, without a signal."""
        blocked = self.blockSignals(True)
        self.setCurrentIndex(max(self.findData(value), 0))
        self.blockSignals(blocked)

    def wheelEvent(self, event: Any) -> None:
        event.ignore()


class VoxelSizeRow(QWidget):
    """Three boxes for z, y and x in µm."""

    changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self._sizes: list[float | None] = [None] * 3
        tips = ("Distance between planes", "Height of a pixel", "Width of a pixel")
        self.boxes = [NumberBox(f"{tip}, in µm (65 nm is 0.065).", 999, 4, 0.01) for tip in tips]
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        for axis, box in zip("zyx", self.boxes, strict=True):
            layout.addWidget(QLabel(axis))
            layout.addWidget(box, 1)
        self.boxes[0].valueChanged.connect(self._z_edited)
        self.boxes[1].valueChanged.connect(self._y_edited)
        self.boxes[2].valueChanged.connect(self._x_edited)

    def voxel_size(self) -> tuple[float | None, ...]:
        """Return the sizes as they were given, not as the boxes round them."""
        return tuple(self._sizes)

    def set_voxel_size(self, sizes: Sequence[float | None]) -> None:
        self._sizes = list(sizes)
        for box, size in zip(self.boxes, self._sizes, strict=True):
            box.show_number(size)
        self.changed.emit()

    def _z_edited(self, size: float) -> None:
        self.set_voxel_size([size or None, *self._sizes[1:]])

    # Pixels are square unless the user says otherwise.
    def _y_edited(self, size: float) -> None:
        self.set_voxel_size([self._sizes[0], size or None, self._sizes[2] or size or None])

    def _x_edited(self, size: float) -> None:
        self.set_voxel_size([self._sizes[0], self._sizes[1] or size or None, size or None])


def message_label() -> QLabel:
    """Return a wrapping label that never reads a file's or layer's name as markup."""
    label = QLabel()
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setWordWrap(True)
    label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    label.setMinimumWidth(1)
    return label


def fold(title: str, tooltip: str, content: QWidget) -> QCollapsible:
    """Return `content`, folded away under a title."""
    folded = QCollapsible(title)
    folded.setDuration(0)
    folded.addWidget(content)
    folded.toggleButton().setToolTip(tooltip)
    for layout in (folded.layout(), folded.content().layout()):
        if layout is not None:
            layout.setContentsMargins(0, 0, 0, 0)
    return folded


def _tame(control: QWidget) -> None:
    control.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
    control.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
    control.setMinimumWidth(50)


def page(*parts: QWidget, filling: QWidget | None = None) -> QScrollArea:
    content = QWidget()
    layout = QVBoxLayout(content)
    layout.setContentsMargins(4, 4, 4, 2)
    layout.setSpacing(3)
    for part in parts:
        layout.addWidget(part)
    if filling is None:
        layout.addStretch()
    else:
        layout.addWidget(filling, 1)
    area = QScrollArea()
    area.setWidgetResizable(True)
    area.setFrameShape(QScrollArea.Shape.NoFrame)
    area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    area.setWidget(content)
    return area


def button(text: str, tooltip: str) -> QPushButton:
    made = QPushButton(text)
    made.setToolTip(tooltip)
    return made


def row_of(*parts: QWidget) -> QHBoxLayout:
    row = QHBoxLayout()
    row.setContentsMargins(0, 0, 0, 0)
    row.setSpacing(4)
    for part in parts:
        row.addWidget(part)
    return row
