"""A form that describes a microscope, and shows which of its values the file vouches for."""

from dataclasses import asdict
from typing import Any

from qtpy.QtCore import Signal
from qtpy.QtWidgets import QGridLayout, QHBoxLayout, QLabel, QVBoxLayout, QWidget

from napari_rltv.errors import InputError
from napari_rltv.gui import preferences
from napari_rltv.gui.forms.controls import DOUBTFUL, GOOD, ChoiceBox, NumberBox, fold
from napari_rltv.optics import MODALITIES, Optics
from napari_rltv.psf.microscope import MODELS, checked_microscope
from napari_rltv.psf.presets import DYES, IMMERSIONS, OBJECTIVES

FROM_FILE, NOT_IN_FILE, EDITED = "from the file", "not in the file", "edited"

_TOPIC = "optics"
_MODEL_NAMES = ("Born–Wolf", "Gibson–Lanni", "Gaussian")
_ESSENTIAL = {
    "modality": "the type of microscope",
    "na": "the objective's NA",
    "refractive_index": "the immersion",
    "wavelength": "the emission wavelength",
}


class OpticsForm(QWidget):
    """Presets and the four essential values, with the rest folded away.

    What the user enters is remembered between starts, and fills whatever a file does not say.
    """

    changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.remembers = True  # off where the optics are not those of the user's microscope
        self.fields = _fields()
        self.marks = {name: QLabel() for name in self.fields}
        self.objective = ChoiceBox(
            "Fills in the NA and the immersion of a common objective.",
            [("Objective…", None), *((name, name) for name in OBJECTIVES)],
        )
        self.dye = ChoiceBox(
            "Fills in the wavelengths, in nm, of a common dye.",
            [("Dye…", None), *((name, name) for name in DYES)],
        )
        self.immersion = ChoiceBox(
            "What lies between the objective and the coverslip.",
            [("other", None), *((name, name) for name in IMMERSIONS)],
        )
        self._from_file: dict[str, Any] | None = None
        self._values = self._recalled()
        self._build()
        self._show()
        # A remembered depth changes the PSF, so it must not hide.
        if self._values["model"] != MODELS[0]:
            self.more.expand(animate=False)

        for name, field in self.fields.items():
            field.setObjectName(name)
            signal = (
                field.valueChanged if isinstance(field, NumberBox) else field.currentIndexChanged
            )
            signal.connect(self._field_edited)
        self.objective.currentIndexChanged.connect(self._objective_chosen)
        self.dye.currentIndexChanged.connect(self._dye_chosen)
        self.immersion.currentIndexChanged.connect(self._immersion_chosen)

    def set_optics(self, optics: Optics | None) -> None:
        """Show what a file says, and remembered values for the rest. None means no file."""
        known = {k: v for k, v in asdict(optics or Optics()).items() if v is not None}
        self._from_file = None if optics is None else known
        self._values = self._recalled()
        if known.get("wavelength", self._values["wavelength"]) != self._values["wavelength"]:
            self._values["excitation"] = None  # it was another dye's
        self._values |= known
        self._show()
        self.changed.emit()

    def model_arguments(self) -> dict[str, Any]:
        """Return the keywords of `psf_from_model`, but for `voxel_size`."""
        return {name: v if self._applies(name) else None for name, v in self._values.items()}

    def problem(self) -> str | None:
        """Say why no PSF can be computed from the form, if that is so."""
        missing = [text for name, text in _ESSENTIAL.items() if self._values[name] is None]
        if missing:
            *first, last = missing
            return f"Fill in {', '.join(first)}{' and ' if first else ''}{last}."
        try:
            checked_microscope(**self.model_arguments())
        except InputError as error:
            return str(error)
        return None

    def _applies(self, name: str) -> bool:
        modality, aberrated = self._values["modality"], self._values["model"] == "gibson-lanni"
        return {
            "excitation": modality != "widefield",
            "pinhole": modality == "confocal",
            "sample_index": aberrated,
            "depth": aberrated,
        }.get(name, True)

    def _recalled(self) -> dict[str, Any]:
        stored, values = preferences.recall(_TOPIC), {}
        for name, field in self.fields.items():
            value = stored.get(name)
            if isinstance(field, NumberBox):
                sound = isinstance(value, int | float) and 0 < value <= field.maximum()
                values[name] = value if sound else None
            else:
                sound = isinstance(value, str) and field.findData(value) >= 0
                values[name] = value if sound else field.itemData(0)
        return values

    def _build(self) -> None:
        presets, medium = QHBoxLayout(), QHBoxLayout()
        presets.addWidget(self.objective)
        presets.addWidget(self.dye)
        medium.addWidget(self.immersion, 3)
        medium.addWidget(self.fields["refractive_index"], 2)
        main = {
            "modality": "Microscope",
            "na": "NA",
            "refractive_index": "Immersion",
            "wavelength": "Emission",
        }
        rest = {
            "excitation": "Excitation",
            "pinhole": "Pinhole",
            "model": "Model",
            "sample_index": "Sample index",
            "depth": "Depth",
        }
        metrics = self.fontMetrics()
        blocks = []
        for titles in (main, rest):
            blocks.append(QWidget())
            grid = QGridLayout(blocks[-1])
            grid.setContentsMargins(0, 0, 0, 0)
            grid.setVerticalSpacing(3)
            grid.setColumnStretch(1, 1)
            grid.setColumnMinimumWidth(0, metrics.horizontalAdvance(rest["sample_index"]) + 4)
            grid.setColumnMinimumWidth(2, metrics.horizontalAdvance(NOT_IN_FILE) + 4)
            for row, (name, title) in enumerate(titles.items()):
                grid.addWidget(QLabel(title), row, 0)
                if name == "refractive_index":
                    grid.addLayout(medium, row, 1)
                else:
                    grid.addWidget(self.fields[name], row, 1)
                grid.addWidget(self.marks[name], row, 2)
        self.more = fold("More optics", "Excitation, pinhole, model and sample.", blocks[1])
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(3)
        layout.addLayout(presets)
        layout.addWidget(blocks[0])
        layout.addWidget(self.more)

    def _show(self) -> None:
        values = self._values
        for name, field in self.fields.items():
            if isinstance(field, NumberBox):
                field.show_number(values[name])
            else:
                field.show_choice(values[name])
            field.setEnabled(self._applies(name))
            mark = self._mark(name)
            self.marks[name].setText(mark)
            self.marks[name].setStyleSheet(f"color: {GOOD if mark == FROM_FILE else DOUBTFUL};")
        index = values["refractive_index"] or 0
        medium = next((k for k, n in IMMERSIONS.items() if abs(n - index) < 0.012), None)
        self.immersion.show_choice(medium)
        lens = (values["na"], medium)
        self.objective.show_choice(next((k for k, v in OBJECTIVES.items() if v == lens), None))
        dye = self.dye.currentData()
        if dye is not None and DYES[dye][-1] != values["wavelength"]:
            self.dye.show_choice(None)

    def _mark(self, name: str) -> str:
        if self._from_file is None or name not in asdict(Optics()) or not self._applies(name):
            return ""
        if name not in self._from_file:
            return NOT_IN_FILE
        return FROM_FILE if self._from_file[name] == self._values[name] else EDITED

    def _edit(self, **values: Any) -> None:
        self._values |= values
        if self.remembers:
            preferences.remember(_TOPIC, self._recalled() | values)
        self._show()
        self.changed.emit()

    def _field_edited(self) -> None:
        field = self.sender()
        if isinstance(field, NumberBox):
            self._edit(**{field.objectName(): field.number()})
        elif field is self.fields["modality"] and isinstance(field, ChoiceBox):
            modality = field.currentData()
            # One-photon and two-photon lasers have nothing in common.
            if "two-photon" in (modality, self._values["modality"]):
                self._edit(modality=modality, excitation=self._dye_excitation(modality))
            else:
                self._edit(modality=modality)
        elif isinstance(field, ChoiceBox):
            self._edit(**{field.objectName(): field.currentData()})

    def _dye_excitation(self, modality: str | None) -> float | None:
        dye = self.dye.currentData()
        return None if dye is None else DYES[dye][modality == "two-photon"]

    def _objective_chosen(self) -> None:
        if (name := self.objective.currentData()) is not None:
            na, medium = OBJECTIVES[name]
            self._edit(na=na, refractive_index=IMMERSIONS[medium])

    def _dye_chosen(self) -> None:
        if (name := self.dye.currentData()) is not None:
            excitation = self._dye_excitation(self._values["modality"])
            self._edit(wavelength=DYES[name][-1], excitation=excitation)

    def _immersion_chosen(self) -> None:
        if (name := self.immersion.currentData()) is not None:
            self._edit(refractive_index=IMMERSIONS[name])


def _fields() -> dict[str, NumberBox | ChoiceBox]:
    """Return a control for each keyword of `psf_from_model`."""
    return {
        "model": ChoiceBox(
            "Born–Wolf suits NA up to about 0.7 (air) or 1.0 (oil). Gibson–Lanni suits any NA, "
            "and allows for depth in the sample. Gaussian is quick, but has no haze.",
            zip(_MODEL_NAMES, MODELS, strict=True),
        ),
        "modality": ChoiceBox(
            "How the image was recorded. A spinning disk counts as confocal.",
            [("?", None), *((name, name) for name in MODALITIES)],
        ),
        "na": NumberBox(
            "Numerical aperture (no unit), as on the objective: 1.4 in 63×/1.4.", 9, 2, 0.05
        ),
        "refractive_index": NumberBox(
            "Refractive index of the immersion (no unit): air 1, water 1.333, oil 1.515.",
            9,
            3,
            0.01,
        ),
        "wavelength": NumberBox("Wavelength of the detected light, in nm.", 9999, 0, 10, " nm"),
        "excitation": NumberBox(
            "Wavelength of the laser, in nm. At 0, that of a typical dye.",
            9999,
            0,
            10,
            " nm",
            "typical",
        ),
        "pinhole": NumberBox(
            "Diameter of the confocal pinhole, in Airy units.", 999, 2, 0.1, " AU", "1 AU (usual)"
        ),
        "sample_index": NumberBox(
            "Refractive index of the mounting medium (no unit): water 1.333, most mountants 1.45. "
            "For the Gibson–Lanni model.",
            9,
            3,
            0.01,
            blank="as immersion",
        ),
        "depth": NumberBox(
            "Distance of the specimen from the coverslip, in µm. For the Gibson–Lanni model.",
            9999,
            1,
            1,
            " µm",
            "at the coverslip",
        ),
    }
