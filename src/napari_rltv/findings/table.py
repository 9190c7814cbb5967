"""The one table of findings, in the order in which the data meets them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

WARNING, NOTE = "warning", "note"  # a reason not to trust the result; what was assumed or done
BEFORE, AFTER = "before", "after"  # the run, search included


@dataclass(frozen=True)
class Row:
    """`sentence` and `remedy` are format strings. `cure` holds the settings that are the remedy."""

    severity: str
    known: str
    sentence: str
    remedy: str = ""  # empty where nothing needs doing
    cure: Mapping[str, Any] = field(default_factory=dict)


def _note(sentence: str, remedy: str = "", known: str = BEFORE, **cure: Any) -> Row:
    return Row(NOTE, known, sentence, remedy, cure)


def _warning(sentence: str, remedy: str, known: str = BEFORE, **cure: Any) -> Row:
    return Row(WARNING, known, sentence, remedy, cure)


FINDINGS: dict[str, Row] = {
    # Files and layers
    "axes-guessed": _note("The axes are not named. Shape {shape} is taken as {axes}."),
    "planes-as-time": _note(
        "The planes count as time points.", "If they are a z-stack, change the axes."
    ),
    "vertical-section": _note("This is a vertical section, not a volume."),
    "first-along-axis": _note("Only the first of {count} positions along {axis} is read."),
    "acquisition-cut-short": _note(
        "The acquisition ended early. Its {kept} complete time point(s) are read."
    ),
    "planes-skipped": _note("Channel {channel} lacks some planes, which are read as zero."),
    "not-read": _note("Skipped {name}. {why}"),
    "detectors-summed": _note(
        "This is raw Airyscan data. Its {count} detectors were summed, which gives a confocal "
        "image with a pinhole of {pinhole} AU."
    ),
    "phases-summed": _note("The {count} raw phases of each plane were summed."),
    "already-processed": _warning(
        "The file states that it is already processed ({how}), so its blur and noise are no "
        "longer the microscope's.",
        "Use the raw image if you have it.",
    ),
    "named-as-deconvolved": _note("By its name, this file has been deconvolved already."),
    "passed-through": _note(
        "Transmitted light is not deconvolved, so {names} is passed through untouched."
    ),
    "saved-as-16-bit": _note("Saved as 16-bit: intensity = value × {scale:.9g} + {offset:.9g}."),
    "intensity-calibrated": _note(
        "ImageJ's calibration is applied: intensity = value × {scale:.9g} + {offset:.9g}."
    ),
    "intensity-curve-ignored": _note(
        "ImageJ's intensity calibration is not a straight line, so the stored values are used."
    ),
    "pixel-placeholder": _note(
        "A pixel size of exactly 1 µm is a placeholder, so it counts as unknown."
    ),
    "negative-z-step": _note(
        "The z step is negative. Its size is used, and the planes keep their order."
    ),
    "implausible-voxel": _note("Not a microscope's voxel size, so unknown: {sizes}."),
    "print-resolution": _note("The file holds a print resolution, not a pixel size."),
    "unitless-box": _note("The file's bounding box has no unit, so it gives no voxel size."),
    "resized": _note(
        "The image was acquired at {sizes} µm (z, y, x), which is not its calibration now. It may "
        "have been resized."
    ),
    "emission-of-band": _note("The emission wavelength is the middle of the detection band."),
    "emission-unassigned": _note(
        "The file mentions emission at {wavelengths} nm, but not for which channel."
    ),
    "pinhole-estimated": _note(
        "The pinhole in Airy units is estimated from its diameter and the magnification."
    ),
    "slit-disk": _note(
        "The spinning disk has slits, and its model has pinholes.", "Measure a PSF from beads."
    ),
    "layer-reshaped": _note(
        "The layer's shape is not that of its file, so the file's calibration may not apply."
    ),
    "scale-over-file": _note("The layer's scale differs from its file's voxel size, and is used."),
    "scale-without-unit": _note("The layer's scale has no unit of length, and is taken as µm."),
    "one-scene": _note("The file has {count} scenes; this is only scene {scene}."),
    "axes-as-saved": _note("The file does not name its axes, so they are taken as saved: {axes}."),
    "already-a-result": _warning(
        "This image is already a result of deconvolution, and a second one adds false detail.",
        "Use the raw stack.",
    ),
    # Calibration and saved settings
    "filled-in": _note("The file does not state its {what}; what you gave is used."),
    "given-over-file": _note("The file gives the {what} as {stated}; yours, {given}, is used."),
    "saved-fills-in": _note("The file does not give the {what}; the saved {saved} is used."),
    "file-over-saved": _note("The file's {what}, {stated}, is used in place of the saved {saved}."),
    "same-for-all-channels": _note("The same {what} was given for every channel."),
    "no-voxel-size": _note(
        "No voxel size was given, so the image is taken to be sampled like the PSF."
    ),
    # The recording
    "saturated": _warning(
        "{percent:.2g}% of the voxels are saturated, at {level:g}. The result is too dim there "
        "and may ring around them.",
        "Use less light or exposure.",
    ),
    "saturation-allowed-for": _warning(
        "{percent:.2g}% of the voxels are saturated, at {level:g}. They were taken as at least "
        "that bright, so the result there is an estimate.",
        "Use less light or exposure.",
    ),
    "faulty-pixels": _note("Ignored {count} {what}."),
    "cosmic-rays": _note("Ignored {count} cosmic ray{s} or other spike{s} in a single plane."),
    "missing-data": _note(
        "{percent:.2g}% of the voxels are missing data, filled with {what}. They were left out, "
        "and are {what} in the result."
    ),
    "stripes": _note("Removed stripes: the camera's {what} had offsets of about {size:.2g}."),
    "line-shift": _note("Every other scan line was shifted by {pixels:g} px, and was moved back."),
    "flicker": _note("Corrected flicker of {percent:.2g}% from plane to plane."),
    "bleaching": _note("Corrected bleaching of {percent:.0f}% from the first plane to the last."),
    "bleaching-assumed": _note(
        "Corrected bleaching of {percent:.0f}% from the first plane to the last. That is right "
        "only if the specimen is equally bright at every depth."
    ),
    "no-bleaching": _note("The specimen gets no dimmer along z, so no bleaching was corrected."),
    "only-noise": _warning(
        "The image holds nothing but noise.", "Check the channel, the time point and the shutter."
    ),
    "shared-along-lines": _note(
        "Neighbouring pixels of a line share noise, as with a slow detector. This was allowed for."
    ),
    "not-raw": _warning(
        "Neighbouring voxels share their noise, so the image was resized, denoised or "
        "deconvolved before.",
        "Use the raw stack, if you have it.",
    ),
    "clipped-at-zero": _note(
        "{percent:.2g}% of the voxels are clipped at 0, by a subtracted offset or the detector's "
        "black level."
    ),
    "black-level": _warning(
        "{percent:.2g}% of the voxels are clipped at 0, and dim light was cut off with them, so "
        "edges are too sharp and objects too small.",
        "Use the raw stack, or record with an offset that keeps the background above 0.",
    ),
    # Making a PSF
    "excitation-assumed": _note("No excitation was given, so the PSF assumes {nm:g} nm."),
    "pinhole-assumed": _note("No pinhole was given, so the PSF assumes {size:g} Airy unit."),
    "disk-assumed": _note("No type of disk was given, so the PSF assumes a {disk}."),
    "magnification-assumed": _note(
        "No magnification was given, so the PSF assumes pinholes of {size:.2g} Airy units."
    ),
    "sheet-assumed": _note(
        "No thickness was given for the light sheet, so the PSF assumes {um:g} µm.",
        "Give it: it sets the resolution along z.",
    ),
    "airyscan-as-confocal": _warning(
        "This is an Airyscan image, which no model describes, so a confocal PSF stands in.",
        "Measure a PSF from beads that were processed in the same way.",
    ),
    "born-wolf-at-high-na": _warning(
        "At NA {na:g}, the Born–Wolf PSF is too long in z, which can leave the result worse than "
        "the image.",
        "Choose the model auto or vectorial.",
        model="auto",
    ),
    "beads-differ": _note(
        "The spots that this PSF was measured from are crowded or differ a lot.",
        "Check that the stack shows separate beads.",
    ),
    "beads-wide": _note(
        "The measured PSF is over {um} µm wide.",
        "Check the voxel size, and that the beads are smaller than the resolution.",
    ),
    "beads-coarse": _note("The beads are under 1.5 voxels wide, so their PSF comes out too broad."),
    "model-of-beads": _note(
        "This is the model fitted to the beads: an effective NA of {aperture:.2f}, and "
        "{waves:+.2f} waves of spherical aberration. It differs from them by {error:.0%}."
    ),
    "model-unlike-beads": _warning(
        "The model does not resemble the beads that it was fitted to.",
        "Check the optics and the voxel size, or use the measured PSF.",
    ),
    "psf-sharper-than-theory": _note(
        "This is sharper than the optics allow.", "Check them and the voxel size."
    ),
    "psf-wider-than-theory": _note(
        "This is much wider than theory.",
        "Check the optics, the voxel size, the bead size and the correction collar.",
    ),
    "psf-shallow": _note(
        "The PSF ends within the stack's depth while it still holds haze, so haze from distant "
        "planes stays in the result.",
        "Use the model fitted to the beads, which is as deep as any stack.",
    ),
    "psf-follows-depth": _note(
        "The PSF changes with depth: {count} PSFs span {near:.1f} to {far:.1f} µm from the "
        "coverslip, which lies at the {end} plane."
    ),
    "psf-of-mid-depth": _note(
        "The PSF hardly changes over this stack, so that of its middle, {depth:.1f} µm from the "
        "coverslip, serves throughout."
    ),
    "one-step-at-mid-depth": _note(
        "A one-step method cannot follow the depth, so it uses the PSF of the middle plane.",
        "Choose an iterative method.",
    ),
    "z-stretched": _note(
        "The sample's refractive index makes distances along z look {factor:.2f} times their "
        "size, in the result as in the image.",
        "To measure in z, take the step as {step:.3g} µm.",
    ),
    # Fitting a PSF to the image's grid
    "psf-focal-plane": _note("The image is a single plane, so only the PSF's focal plane is used."),
    "psf-one-plane": _note("The PSF is a single plane, so no blur along z is removed."),
    "psf-wrapped": _note("The PSF was stored with its peak in the corners, and was centred."),
    "psf-background": _note(
        "The PSF lay on a background of {share:.2%} of its peak, which was removed."
    ),
    "psf-negative": _note(
        "The PSF had negative voxels. They and the noise around it were removed."
    ),
    "psf-off-centre": _note("The PSF's peak was {offset} voxels off centre, and was centred."),
    "psf-peak-on-edge": _note(
        "The PSF's peak lies on its edge, so half of it is missing.", "Check it."
    ),
    "psf-recomputed": _note("The PSF was resampled {change}, by computing its model again."),
    "psf-resampled": _note("The PSF was resampled {change}."),
    "psf-coarse": _note("The PSF is much coarser than the image; a finer one would restore more."),
    "psf-cropped": _note(
        "The PSF was larger than the image, and was cropped from {before} to the {after} voxels "
        "that matter."
    ),
    # Fitting a model to the image
    "fit-aberration": _note(
        "The image shows {amount} spherical aberration ({waves:+.2f} waves), as when the mounting "
        "medium does not match the immersion. The PSF allows for it.",
        "A matching medium or a correction collar would give sharper recordings.",
    ),
    "fit-aperture": _note(
        "The objective acts as NA {aperture:.2f} here, not {na:g}, as is common in a watery "
        "sample. The PSF allows for it."
    ),
    "fit-coverslip": _note("The image fits best with the coverslip at its {end} plane."),
    "fit-nominal": _note("The image shows no aberration, so the PSF is that of the stated optics."),
    "fit-cannot-tell": _note(
        "The image is too dim or too smooth to show an aberration, so the PSF is that of the "
        "stated optics.",
        "If you know the mounting medium, give it.",
    ),
    "fit-needs-a-stack": _note(
        "A single plane cannot show an aberration, so the PSF is that of the stated optics."
    ),
    "fit-needs-raw-data": _warning(
        "The image is far sharper than these optics record, as if it was deconvolved before. No "
        "PSF was fitted to it, and no haze was removed.",
        "Use the raw stack. If this is it, check the optics and the voxel size.",
        AFTER,
    ),
    "model-explains-better": _warning(
        "This PSF explains the image worse than the model of the optics does: its error on "
        "held-out data is {times:.1f} times as large.",
        "Check that it belongs to this objective, channel and voxel size, or use the model.",
    ),
    # Whether the PSF suits the image
    "psf-bead-field": _warning(
        "The PSF shows {count} separate spots, so it is a field of beads and not a PSF.",
        "Make a PSF from it first, with Beads in the PSF widget or with rltv psf beads.",
    ),
    "undersampled": _warning(
        "The image is undersampled along {axes}: the blur is hardly wider than one voxel, so "
        "little can be sharpened that way.",
        "Check the voxel size, or record with finer steps.",
    ),
    "too-sharp": _warning(
        "The image holds finer detail than this PSF can pass.",
        "Check the PSF or the voxel size, and use the raw stack.",
    ),
    "too-dim-to-check": _note(
        "Below SNR {snr}, a wrong PSF can pass without a warning.",
        "Make sure of the optics and the voxel size.",
    ),
    "unexplained": _warning(
        "The result does not explain the image: the residual stays {times:.1f} times above the "
        "noise. The PSF or the voxel size is probably wrong, or the image was processed before.",
        "Check the optics, or measure a PSF from beads.",
        AFTER,
    ),
    # The search and the run
    "search-unfinished": _warning(
        "The search ended at its limit of {limit} iterations while the image was still improving.",
        "Raise the iteration limit for a sharper result.",
        AFTER,
    ),
    "search-at-strongest": _warning(
        "The search ended at its limit, the strongest smoothing it tries (λ = {lam:.3g}).",
        "The image may be too noisy to sharpen.",
        AFTER,
    ),
    "unstable": _warning(
        "Stopped after iteration {done}: λ = {lam:.3g} is too large for this voxel size, and the "
        "next step would have been unstable.",
        "Use λ mode auto, or a smaller λ.",
        AFTER,
        lam="auto",
    ),
    "checkerboard": _warning(
        "The result has broken into a checkerboard: {share:.0%} of its light swings between "
        "neighbouring voxels at each step, since λ is too large for this voxel size.",
        "Use λ mode auto, or a smaller λ.",
        AFTER,
        lam="auto",
    ),
    "diverged": _warning(
        "Stopped after iteration {done}: the method began to diverge, as van Cittert does where "
        "the PSF's transfer function is negative.",
        "Use fewer iterations, or RL-TV.",
        AFTER,
        method="rltv",
    ),
    "iteration-limit": _warning(
        "Stopped at the limit of {limit} iterations, before the stopping rule was met.",
        "Raise the iteration limit.",
        AFTER,
    ),
    "not-quantitative": _note(
        "This method is not quantitative: do not measure intensities in its result."
    ),
    "gaussian-blur": _note(
        "The blur was taken as a Gaussian with σ = {widths} voxels, {source}", known=AFTER
    ),
    "mean-frequency-spectrum": _note(
        "The mean frequency spectrum (MFS) went from {before:.2f} to {after:.2f}.", known=AFTER
    ),
    # Tiles and jobs
    "tiled": _note(
        "To fit in memory, the volume is cut into {count} overlapping tiles. The settings and the "
        "curves come from a trial on a representative part."
    ),
    "tiled-without-mse": _note("A tiled volume has no MSE."),
    "other-tiles": _note("This memory limit needs other tiles, so the result differs a little."),
    "seams": _warning(
        "Neighbouring tiles differ by {share:.0%} where they overlap, so seams may show.",
        "Raise the memory limit, or use RL-TV with fewer iterations.",
        AFTER,
    ),
    "stopped-early": _warning(
        "The run was stopped early: part of the result is unfinished, or black.",
        "Continue it, or run again.",
        AFTER,
    ),
    # Compare
    "median-lambda": _note(
        "λ changes at every step. The held-out error is that of its median.", known=AFTER
    ),
    "unstable-on-split": _warning(
        "It became unstable on the split image, so it has no held-out error.",
        "Try a smaller λ.",
        AFTER,
    ),
    # The widgets
    "one-time-point": _note("This is only time point {time} of {count}.", all_times=True),
    "rectangle": _note(
        "This is a trial on rows {rows} and columns {columns} only.",
        "Include some empty field, or the background is estimated too high.",
    ),
    "optics-as-last-time": _warning(
        "The file does not state the {what}, so the form is filled in as last time.",
        "Check that this was the microscope.",
    ),
    "psf-layer": _note("The PSF is the layer “{name}”."),
    "psf-layer-passed-over": _note("The PSF “{name}” is not used: it is for {cause}."),
    "psf-layer-other-optics": _warning(
        "The PSF “{name}” is for {cause}.", "Use one for this channel, or let it be computed."
    ),
    "psf-layer-shared": _warning(
        "The PSF “{name}” serves channels of different colours, whose blur differs.",
        "Give each its own, or let it be computed.",
    ),
}
