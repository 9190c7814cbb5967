"""The state of things, warnings and notes, always in view and always as plain text."""

from collections.abc import Iterable
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QScrollArea, QVBoxLayout, QWidget

from napari_rltv.gui.forms.controls import DOUBTFUL, message_label

_LINES = 4


class Messages(QScrollArea):
    """Of one height, so that the buttons and plots never move."""

    def __init__(self) -> None:
        super().__init__()
        self.status, self.warnings, self.notes = (message_label() for _ in range(3))
        self.warnings.setStyleSheet(f"color: {DOUBTFUL};")
        content = QWidget()
        layout = QVBoxLayout(content)
        layout.setContentsMargins(2, 0, 2, 0)
        layout.setSpacing(0)
        for label in (self.status, self.warnings, self.notes):
            layout.addWidget(label)
        layout.addStretch()
        self.setWidget(content)
        self.setWidgetResizable(True)
        self.setFrameShape(QScrollArea.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)

    def showEvent(self, event: Any) -> None:
        super().showEvent(event)
        # Only now has napari's theme set the font.
        self.status.ensurePolished()
        self.setFixedHeight(_LINES * self.status.fontMetrics().lineSpacing() + 6)

    def show_messages(self, status: str, warnings: Iterable[str], notes: Iterable[str]) -> None:
        parts = (self.status, [status]), (self.warnings, warnings), (self.notes, notes)
        for label, lines in parts:
            text = "\n".join(dict.fromkeys(filter(None, lines)))
            if label is self.warnings and text != label.text():
                self.ensureVisible(0, 0)
            label.setText(text)
            label.setVisible(bool(text))

    def text(self) -> str:
        return "\n".join(label.text() for label in (self.status, self.warnings, self.notes))
