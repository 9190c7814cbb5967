"""The two pages of forms, which together make a `Request` or say why they cannot."""

from pathlib import Path
from typing import Any

from qtpy.QtCore import QObject, QTimer, Signal
from qtpy.QtWidgets import QCheckBox, QLineEdit

from napari_rltv.errors import InputError
from napari_rltv.gui.deconvolve.request import Request
from napari_rltv.gui.forms.image_form import ImageForm
from napari_rltv.gui.forms.layer_box import LayerBox
from napari_rltv.gui.forms.psf_form import PsfForm
from napari_rltv.gui.forms.settings_form import SettingsForm
from napari_rltv.gui.layers import keys, stack_of
from napari_rltv.gui.layers.psf_layer import psf_of_layer
from napari_rltv.gui.task import TaskRunner
from napari_rltv.gui.worker import explain
from napari_rltv.io.provenance import fingerprint, load_settings
from napari_rltv.jobs.optics import merged_voxel_size
from napari_rltv.psf.models import model_arguments

_SETTLING_MS = 250


class Inputs(QObject):
    """`problem` says why Run is not possible; `memory` is the estimate, once it is known.

    Whatever can be checked only with the PSF in hand is checked a moment later, on a thread.
    """

    changed = Signal()
    edited = Signal()  # the forms no longer say what they said
    image_chosen = Signal()

    def __init__(self, viewer: Any, parent: Any) -> None:
        super().__init__()
        self.setParent(parent)
        self._viewer = viewer
        self._image_layer: object = None
        self.problem: str | None = None
        self.memory = ""
        self.image = ImageForm(viewer)
        self.psf = PsfForm(viewer)
        self.settings = SettingsForm()
        self.reference = LayerBox(
            viewer,
            "A layer with the true specimen, if it is known, for the MSE plot. It has no effect "
            "on the result.",
            "none",
            lambda layer: psf_of_layer(layer) is None,
        )
        self.memory_limit = QLineEdit()
        self.memory_limit.setPlaceholderText("a share of what is free")
        self.memory_limit.setToolTip(
            "The most memory to use, such as 4GB. A stack that needs more is done in tiles."
        )
        self.keep_all = QCheckBox("Keep every iteration of a large stack")
        self.keep_all.setToolTip(
            "Lets the slider show each iteration, as memory and disk allow. It slows the run."
        )
        self.settings.main.addRow("Reference", self.reference)
        self.settings.advanced.addRow("Memory limit", self.memory_limit)
        self.settings.advanced.addRow(self.keep_all)

        self.checker = TaskRunner(self)
        self._settling = QTimer(self)
        self._settling.setSingleShot(True)
        self._settling.setInterval(_SETTLING_MS)
        self._settling.timeout.connect(self._estimate)
        self.checker.failed.connect(self._refused)
        self.image.changed.connect(self._image_changed)
        for signal in (self.psf.changed, self.settings.changed, self.reference.chosen):
            signal.connect(self.check)
        self.memory_limit.editingFinished.connect(self.check)
        self._image_changed()

    def request(self) -> Request:
        image = self.image
        voxel_size = image.checked_voxel_size()
        chosen = image.chosen_channels()
        return Request(
            family=tuple(image.channels),
            channels=tuple(map(image.channels.index, chosen)),
            times=image.chosen_times(),
            rectangle=image.region.rectangle(),
            psfs=tuple(self.psf.makers(voxel_size)),
            settings=self.settings.settings(voxel_size),
            reference=self._reference_data(),
            memory_limit=self.memory_limit.text().strip() or None,
            keep_every_iteration=self.keep_all.isChecked(),
        )

    def check(self) -> None:
        self.memory = ""
        try:
            self.request()
        except InputError as error:
            self.problem = str(error)
        else:
            self.problem = None
        self._settling.start()
        self.edited.emit()
        self.changed.emit()

    def postpone_estimate(self) -> None:
        """A run that is starting makes the same checks itself."""
        self._settling.stop()

    def load(self, path: str | Path) -> str:
        """Fill the forms from a settings file or a result, and say what became of it."""
        records = {record.channel: record for record in load_settings(path).channels}
        first = next(iter(records.values()))
        family, chosen = self.image.channels, self.image.chosen_channels()
        said = [f"Loaded the settings of {Path(path).name}."]
        own = [records.get(family.index(channel), first) for channel in chosen]
        for channel, record in zip(chosen, own, strict=True):
            origin = record.psf["origin"] if record.psf else None
            if origin is not None and origin.get("kind") == "model":
                self.psf.page_of(channel).source.choose(None)
                self.psf.page_of(channel).fill(model_arguments(origin))
            elif origin is not None:
                said.append("They were made with a measured PSF. Open it, and choose it as PSF.")
        record = own[0] if own else first
        if any(other.asked != record.asked for other in own):
            said.append("They differ between channels; the first channel's are used for all.")
        settings = record.asked
        only = chosen[0].stack.data[:, 0] if len(chosen) == 1 else None
        if record.resolved and only is not None and record.fingerprint == fingerprint(only):
            settings = record.resolved
            said.append("They were made on this image, so that run will be repeated exactly.")
        sizes = self.image.voxel_size
        sizes.set_voxel_size(merged_voxel_size(sizes.voxel_size(), settings.voxel_size))
        self.settings.set_settings(settings)
        return " ".join(dict.fromkeys(said))

    def release(self) -> None:
        """Stop following the viewer, and end the checking thread."""
        for part in (self.image, self.psf, self.reference):
            part.release()
        self._settling.stop()
        self.checker.stop()

    def _image_changed(self) -> None:
        self.psf.set_channels(self.image.channels, self.image.chosen_channels())
        if (layer := self.image.layer) is not self._image_layer:
            self._image_layer = layer
            truth = None if layer is None else layer.metadata.get(keys.TRUTH)
            self.reference.choose(next((x for x in self._viewer.layers if x.data is truth), None))
            self.settings.show_estimates(None)
            self.image_chosen.emit()
        self.check()

    def _reference_data(self) -> Any:
        layer, stack = self.reference.layer, self.image.stack
        if layer is None or stack is None:
            return None
        alike = tuple(layer.level_shapes[0]) == stack.stored_shape
        data = stack_of(layer, stack.stored_axes if alike else None).data
        if data.shape[2:] != stack.data.shape[2:]:
            raise InputError(
                f"The reference “{layer.name}” is not the size of the image. Choose another, "
                "or none."
            )
        return data

    def _estimate(self) -> None:
        if self.problem is None:
            request = self.request()
            self.checker.start(lambda _: request.prepare(), self._estimated)

    @property
    def _outdated(self) -> bool:
        return self._settling.isActive() or self.problem is not None

    def _estimated(self, memory: str) -> None:
        if not self._outdated:
            self.memory = memory
            self.changed.emit()

    def _refused(self, error: BaseException) -> None:
        if not self._outdated:
            self.problem = explain(error)
            self.changed.emit()
