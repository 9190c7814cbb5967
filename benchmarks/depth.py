"""What a PSF that follows the depth gains, on a confocal stack 10 µm deep, oil into index 1.36.

Every plane of the specimen is blurred with its own vectorial PSF from psfmodels. The product is
told the optics and the sample's index, but not which end is the coverslip. Errors are
Σ(truth − estimate)² / Σ truth². The balls all lie within 0.6 µm of mid depth, where the single
PSF is exact, so they show what following the depth costs when there is nothing to gain.
"""

import io
import tempfile
from contextlib import chdir, redirect_stderr
from functools import cache

import numpy as np
import psfmodels
from scipy import signal

import napari_rltv as rltv
from napari_rltv.cli.main import main as rltv_main
from napari_rltv.io.write import write
from napari_rltv.optics import Optics

SHAPE, VOXEL_SIZE = (51, 64, 64), (0.2, 0.07, 0.07)
NA, OIL, SAMPLE, EXCITATION, EMISSION = 1.4, 1.515, 1.36, 488, 520
CASES = [
    ("filaments", 25, "first"),
    ("balls", 12, "last"),
    ("honeycomb", 25, "last"),
    ("puncta", 12, "first"),
    ("blocky", 12, "last"),
]
PSF_PLANES, PSF_PIXELS, FINER = 41, 45, 3


def confocal(depth: float, stage: np.ndarray, pixels: int) -> np.ndarray:
    """The image of a point at this true depth, at these positions of the focus drive."""
    pixel = VOXEL_SIZE[2] / FINER
    # psfmodels counts z so that the paraxial focus is at the point's depth.
    z = stage + depth * (1 - OIL / SAMPLE)
    optics = {"dxy": pixel, "pz": depth, "NA": NA, "ns": SAMPLE, "oversample_factor": 1}
    excited, emitted = (
        psfmodels.make_psf(z, pixels * FINER, wvl=nm / 1000, **optics)
        for nm in (EXCITATION, EMISSION)
    )
    y, x = np.ogrid[-12:13, -12:13]
    pinhole = np.clip(0.5 + 0.61e-3 * EMISSION / NA / pixel - np.hypot(y, x), 0, 1)
    fine = excited * signal.fftconvolve(emitted, pinhole[None], mode="same")
    return fine.reshape(len(z), pixels, FINER, pixels, FINER).sum(axis=(2, 4))


@cache
def true_psfs() -> np.ndarray:
    """For each plane from the coverslip on, the PSF of the points that look sharpest there."""
    depths, foci = np.arange(0.0, 10), []
    for depth in depths:
        stage = depth * OIL / SAMPLE + np.arange(-0.3, 1.5, 0.02)
        foci.append(stage[confocal(depth, stage, 7)[:, 3, 3].argmax()])
    around = (np.arange(PSF_PLANES) - PSF_PLANES // 2) * VOXEL_SIZE[0]
    psfs = np.array(
        [
            confocal(np.interp(stage, foci, depths), stage + around, PSF_PIXELS)
            for stage in np.arange(SHAPE[0]) * VOXEL_SIZE[0]
        ]
    )
    return psfs / psfs.sum(axis=(1, 2, 3), keepdims=True)


def recorded(kind: str, snr: float, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """An image with the coverslip at its first plane, and its truth."""
    half, side = PSF_PLANES // 2, PSF_PIXELS // 2
    wider = (SHAPE[0], SHAPE[1] + 2 * side, SHAPE[2] + 2 * side)
    specimen = rltv.phantom(kind, wider, voxel_size=VOXEL_SIZE, seed=seed)
    light = np.zeros((SHAPE[0] + 2 * half, *SHAPE[1:]))
    for z, psf in enumerate(true_psfs()):
        light[z : z + PSF_PLANES] += signal.fftconvolve(specimen[z][None], psf, "valid", (1, 2))
    light = np.maximum(light[half:-half], 0)
    photons = snr**2 / light.max()
    image = np.random.default_rng(seed).poisson(photons * light) + 100
    return image, photons * specimen[:, side:-side, side:-side]


def deconvolved(image: np.ndarray, flags: str, psf: np.ndarray | None = None) -> np.ndarray:
    """By `rltv run`, from a file that states its optics."""
    optics = Optics(NA, EMISSION, OIL, "confocal", EXCITATION, 1.0)
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        write("in.ome.tif", image[None, None], voxel_size=VOXEL_SIZE, optics=[optics])
        if psf is not None:
            rltv.save_psf(rltv.Psf(psf, VOXEL_SIZE), "psf.ome.tif")
        with redirect_stderr(io.StringIO()) as said:
            assert rltv_main(f"run in.ome.tif -o out.ome.tif -q {flags}".split()) == 0, (
                said.getvalue()
            )
        return rltv.read("out.ome.tif").data[0, 0].compute()


def errors(kind: str, snr: float, end: str, seed: int) -> list[float]:
    """Of the image, with the true PSF of mid depth, and given only the sample's index."""
    order = slice(None, None, 1 if end == "first" else -1)
    image, truth = (volume[order] for volume in recorded(kind, snr, seed))
    middle = true_psfs()[SHAPE[0] // 2, order]
    results = (
        image - 100,
        deconvolved(image, "--psf psf.ome.tif", middle),
        deconvolved(image, f"--sample-index {SAMPLE}"),
    )
    return [rltv.score(one, truth).mse for one in results]


def table(pool, seed: int) -> None:
    pending = [[pool.submit(errors, *case, seed + i) for i in range(2)] for case in CASES]
    print("| Specimen | Image | True PSF of mid depth | `--sample-index` | Ratio, by seed |")
    print("|---" * 5 + "|")
    for (kind, snr, end), futures in zip(CASES, pending, strict=True):
        found = np.array([future.result() for future in futures])
        means = " | ".join(f"{mean:.3f}" for mean in np.exp(np.log(found).mean(axis=0)))
        ratios = ", ".join(f"{ratio:.2f}" for ratio in found[:, 2] / found[:, 1])
        print(f"| {kind}, SNR {snr}, coverslip {end} | {means} | {ratios} |", flush=True)
