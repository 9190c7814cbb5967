"""The choice between the CPU and a graphics card."""

from contextlib import suppress

from napari_rltv.devices import pytorch
from napari_rltv.gui.forms.controls import ChoiceBox


class DeviceBox(ChoiceBox):
    def __init__(self) -> None:
        super().__init__(
            "Where the work is done. automatic takes a graphics card if one passes its "
            "check. Cards need PyTorch: install napari-rltv[gpu].",
            [("automatic", "auto"), ("CPU", "cpu")],
        )
        if pytorch.is_installed():
            self.addItem("PyTorch on the CPU (for testing)", pytorch.CPU_TENSORS)

    def showPopup(self) -> None:
        """Cards are looked for only now, since that takes seconds."""
        with suppress(Exception):  # a run says what is wrong with PyTorch
            for name in pytorch.card_names():
                if self.findData(name) < 0:
                    self.insertItem(
                        self.count() - 1, f"{pytorch.opened(name).label} ({name})", name
                    )
        super().showPopup()
