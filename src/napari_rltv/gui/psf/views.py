"""Pictures of a PSF: its sections, its transfer function and its profiles."""

import numpy as np
import pyqtgraph as pg
from qtpy.QtCore import QRectF, QSize

from napari_rltv.psf.measure import otf_modulus, peak_index, profiles
from napari_rltv.psf.record import Psf

_DECADES = 4
_AXIS_COLOURS = {"z": "#e879f9", "y": "#4ade80", "x": "#38bdf8"}
_TEXT = {"size": "8pt", "color": "#cccccc"}


class PsfViews(pg.GraphicsLayoutWidget):
    """Dark in either theme, like napari's own canvas on a fluorescence image."""

    def __init__(self) -> None:
        super().__init__()
        self.setBackground("#101010")
        self.setMinimumSize(240, 300)
        self.setToolTip(
            "Sections through the PSF's peak and through its transfer function (OTF), on a log "
            "scale over four powers of ten; and its profiles, in µm."
        )
        self.ci.setContentsMargins(2, 2, 2, 2)
        self.ci.setSpacing(2)
        self.images = {}
        for place, name in enumerate(("PSF xy", "PSF xz", "OTF xy", "OTF xz")):
            row, column = divmod(place, 2)
            self.addLabel(f"{name} (log)", row=2 * row, col=column, **_TEXT)
            view = self.addViewBox(
                2 * row + 1,
                column,
                lockAspect=True,
                invertY=True,
                enableMenu=False,
                enableMouse=False,
            )
            self.images[name] = pg.ImageItem(axisOrder="row-major")
            self.images[name].setColorMap(pg.colormap.get("inferno"))
            view.addItem(self.images[name])
        self.plot = self.addPlot(row=4, col=0, colspan=2, enableMenu=False)
        self.plot.setMouseEnabled(False, False)
        self.plot.hideButtons()
        self.plot.hideAxis("left")
        self.plot.setLabel("bottom", "distance from the peak (µm)")
        self.plot.getAxis("bottom").enableAutoSIPrefix(False)
        self.plot.addLegend(offset=(-2, 1), verSpacing=-8)
        self.plot.addLine(y=0.5, pen="#555555")
        self.curves = {a: self.plot.plot(pen=pen, name=a) for a, pen in _AXIS_COLOURS.items()}

    def sizeHint(self) -> QSize:
        return self.minimumSize()

    def show_psf(self, psf: Psf) -> None:
        sizes = np.array(psf.voxel_size)
        self._show_sections("PSF", psf.data, sizes)
        self._show_sections("OTF", otf_modulus(psf.data), 1 / (sizes * psf.data.shape))
        peak = peak_index(psf.data)
        self.curves["z"].clear()
        for axis, line, at, size in zip(
            "zyx"[-len(peak) :], profiles(psf.data, peak), peak, sizes, strict=True
        ):
            self.curves[axis].setData((np.arange(len(line)) - at) * size, line / line[at])
        reach = 2 * np.nanmax([*psf.fwhm, sizes.max()])
        self.plot.setRange(xRange=(-reach, reach), yRange=(0, 1))

    def _show_sections(self, kind: str, data: np.ndarray, steps: np.ndarray) -> None:
        level = np.log10(np.maximum(data / data.max(), 10.0**-_DECADES))
        sections = {"xy": (level if data.ndim == 2 else level[len(level) // 2], steps[-2])}
        self.images[f"{kind} xz"].clear()
        if data.ndim == 3:
            sections["xz"] = level[:, level.shape[1] // 2], steps[0]
        for name, (section, down) in sections.items():
            image = self.images[f"{kind} {name}"]
            image.setImage(section, levels=(-_DECADES, 0))
            image.setRect(QRectF(0, 0, section.shape[1] * steps[-1], section.shape[0] * down))
            image.getViewBox().enableAutoRange()
