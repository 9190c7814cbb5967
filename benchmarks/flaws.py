"""What each flaw of a recording costs."""

import itertools

import dask.array as da
import numpy as np
from cases import CAMERA, SAMPLINGS

import napari_rltv as rltv
from napari_rltv.io.stack import Stack
from napari_rltv.jobs.stack_job import StackJob
from napari_rltv.optics import Optics
from napari_rltv.simulate.flaws import FLAWS
from napari_rltv.simulate.scores import relative_mse

SHAPE, SNR = (20, 64, 72), 25
REPEATS = 3  # specimens of each scene; a flaw's cost differs severalfold between them
SCENES = list(itertools.product(("Nyquist", "widefield"), ("filaments", "honeycomb")))
# Away from the wedge, the empty plane and the NaN border.
SCORED = (slice(3, None), slice(None), slice(20, -12))
NAMED_BY = {
    "bleaching": "Corrected bleaching",
    "flicker": "flicker",
    "line-shift": "scan line",
    "stripes": "stripes",
    "hot-pixels": "hot pixel",
    "dead-pixels": "dead pixel",
    "cosmic-rays": "cosmic ray",
    "saturation": "saturated",
    "wedge": "filled with 0",
    "empty-plane": "filled with 0",
    "nan-border": "filled with NaN",
}


def make_scene(sampling, texture, seed):
    optics = SAMPLINGS[sampling]
    psf = rltv.psf_from_model(
        "gibson-lanni",
        na=optics.na,
        wavelength=520,
        refractive_index=optics.refractive_index,
        modality=optics.modality,
        voxel_size=optics.voxel_size,
    )
    return rltv.phantom(texture, SHAPE, voxel_size=optics.voxel_size, seed=seed), psf


def measure(sampling, texture, seed, method, sets):
    """For each set of flaws: the error over that without them, and whether the words are right."""
    specimen, psf = make_scene(sampling, texture, seed)

    def run(flaws):
        made = rltv.simulate_image(specimen, psf, snr=SNR, seed=seed, flaws=flaws, **CAMERA)
        # In confocal, bleaching is corrected only on request.
        asked = {"bleaching": True} if "bleaching" in flaws and sampling != "widefield" else {}
        result = rltv.deconvolve(np.rint(made.image), psf, method=method, **asked)
        said = " ".join(result.warnings + result.notes)
        blames_psf = any("PSF" in warning for warning in result.warnings)
        named = all(NAMED_BY[flaw] in said for flaw in flaws) and not blames_psf
        return relative_mse(result.image[SCORED], made.truth[SCORED]), named

    clean, _ = run(())
    return [(error / clean, named) for error, named in map(run, sets)]


def table(pool, seed, method):
    sets = {flaw.label: (name,) for name, flaw in FLAWS.items()}
    sets["All together"] = tuple(FLAWS)
    sets["All but bleaching and saturation"] = tuple(set(FLAWS) - {"bleaching", "saturation"})
    pending = [
        pool.submit(measure, *scene, seed + index, method, list(sets.values()))
        for index, scene in enumerate(SCENES * REPEATS)
    ]
    results = np.reshape([future.result() for future in pending], (REPEATS, len(SCENES), -1, 2))
    print(f"| Flaw, with `{method}` |", *(f"{sampling}, {kind} |" for sampling, kind in SCENES))
    print("|---" * (1 + len(SCENES)) + "|")
    for label, row in zip(sets, results.transpose(2, 1, 0, 3), strict=True):
        cells = (
            ", ".join(f"{ratio:.2f}" + "*" * (not named) for ratio, named in runs) for runs in row
        )
        print(f"| {label} |", *(f"{cell} |" for cell in cells))
    print("\nOne figure for each specimen. A * marks a run that did not name its flaws, or that")
    print("blamed the PSF.")


def series(seed, method="auto"):
    """A time-lapse whose frames have 0, 0.1, 1 and 0.3 of the light."""
    for index, scene in enumerate(SCENES):
        specimen, psf = make_scene(*scene, seed + index)
        frames = [
            rltv.simulate_image(specimen, psf, snr=SNR * max(share, 1e-12) ** 0.5, seed=t, **CAMERA)
            for t, share in enumerate((0, 0.1, 1, 0.3), seed)
        ]
        data = np.rint([frame.image for frame in frames])[:, None]
        stack = Stack(da.from_array(data), psf.voxel_size, ("",), (Optics(),))
        job = StackJob(stack, psf, rltv.Settings(method=method))
        for _ in job.events():
            pass
        alone = rltv.deconvolve(data[2, 0], psf, method=method).image
        errors = [relative_mse(image, frames[2].truth) for image in (job.array()[2, 0], alone)]
        totals = job.array().sum(axis=(1, 2, 3, 4), dtype=float)
        print(
            "-",
            *scene,
            f"- error over that alone: {errors[0] / errors[1]:.2f}; totals:",
            *(f"{total / totals[2]:.3f}" for total in totals),
            flush=True,
        )
