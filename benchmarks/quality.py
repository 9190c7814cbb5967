"""Print the quality table of docs/benchmarks.md, and redraw the paper's figures."""

import argparse
import functools
import itertools
import math
import os
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from cases import CAMERA, DATA, SAMPLINGS, TEXTURES, make_case
from paper_figures import draw_figures
from skimage.restoration import richardson_lucy

import napari_rltv as rltv
from napari_rltv.simulate.scores import relative_mse
from napari_rltv.tuning.search import SOFT

SNRS = (5, 22.7, 100)
ITERATIONS = 200


def lowest_mse(image, psf, truth, **settings):
    """The lowest MSE of one run, which is left once it has clearly turned upward."""
    best, when = math.inf, 0
    for step in rltv.iterate(image, psf, reference=truth, iterations=ITERATIONS, **settings):
        if step.mse < best:
            best, when = step.mse, step.iteration
        if step.iteration > 1.5 * when + 15:
            break
    return best


def best_with_the_truth(image, psf, truth, voxel_size, snr, softness):
    """Over λ and iteration, with or without acceleration, knowing the camera's offset."""
    known = {"voxel_size": voxel_size, "background": CAMERA["offset"], "gain": CAMERA["gain"]}

    @functools.cache
    def error(step, accelerate=True):
        """`step` counts quarter decades down from 50/SNR; from 14 on, λ is 0."""
        lam = 50 / snr * 10 ** (-step / 4) * (step < 14)
        settings = {"lam": lam, "accelerate": accelerate, "softness": softness, **known}
        return lowest_mse(image, psf, truth, **settings)

    step = 4
    for stride in (2, 1):
        while (better := min(step, step - stride, step + stride, key=error)) != step:
            step = better
    return min(error(step), error(14), error(step, False), error(step + 2, False))


def best_of_scikit_image(image, psf, truth):
    light = np.maximum(image - CAMERA["offset"], 0).astype(np.float32)
    errors = []
    for count in (1, 2, 3, 4, 5, 7, 10, 14, 20, 28, 40, 56, 80, 110, 150, ITERATIONS):
        errors.append(relative_mse(richardson_lucy(light, psf, count, clip=False), truth))
        if np.argmin(errors) < len(errors) - 2:
            break
    return min(errors)


def doubts_the_psf(result):
    return any("PSF or the voxel size" in warning for warning in result.warnings)


def measure(texture, name, snr, seed, data):
    sampling = SAMPLINGS[name]
    image, truth = make_case(texture, sampling, snr, seed, data)
    psf, voxel_size = sampling.psf(), sampling.voxel_size
    auto, lsq = (
        rltv.deconvolve(image, psf, voxel_size=voxel_size, lam=lam) for lam in ("auto", "lsq")
    )
    wrong = rltv.deconvolve(image, sampling.psf(widened=2), voxel_size=voxel_size)
    hard, soft = (best_with_the_truth(image, psf, truth, voxel_size, snr, s) for s in (0, SOFT))
    return {
        "input": relative_mse(image - CAMERA["offset"], truth),
        "lsq": relative_mse(lsq.image, truth),
        "auto": relative_mse(auto.image, truth),
        "best": hard,
        "best of both": min(hard, soft),
        "scikit-image": best_of_scikit_image(image, psf, truth),
        "false alarm": doubts_the_psf(auto),
        "any warning": bool(auto.warnings),
        "caught": doubts_the_psf(wrong),
        "wrong": relative_mse(wrong.image, truth),
    }


def nucleus(data):
    """The same nucleus, recorded both ways: does the widefield image come to match?"""
    stack = rltv.read(data / "stacks" / "nucleus_confocal_and_widefield.tif")
    confocal, widefield = np.asarray(stack.data[0])
    optics = {"na": 1.2, "wavelength": 455, "refractive_index": 1.333}
    images = {"before": widefield}
    for model in ("born-wolf", "gibson-lanni"):
        psf = rltv.psf_from_model(model, **optics, voxel_size=stack.voxel_size)
        images[model] = rltv.deconvolve(widefield, psf).image
    for name, image in images.items():
        correlation = np.corrcoef(image.ravel(), confocal.ravel())[0, 1]
        print(f"Nucleus, correlation with confocal, {name}: {correlation:.2f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=8000, help="of the first case")
    parser.add_argument("--data", type=Path, default=DATA, help="holds stacks/pollen.tif")
    parser.add_argument("--figures", type=Path, default=Path("docs/images"))
    arguments = parser.parse_args()
    has_pollen = (arguments.data / "stacks" / "pollen.tif").exists()
    textures = [name for name in TEXTURES if has_pollen or name != "pollen"]
    cases = list(itertools.product(textures, SAMPLINGS, SNRS))
    columns = ("input", "lsq", "auto", "best", "scikit-image")
    print("| Texture | Sampling | SNR |", *(f"{c} |" for c in columns), "auto ÷ best | Wrong PSF |")
    print("|---" * 10 + "|")
    rows = []
    os.environ["RLTV_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with ProcessPoolExecutor() as pool:
        pending = [
            pool.submit(measure, *case, arguments.seed + index, arguments.data)
            for index, case in enumerate(cases)
        ]
        for case, future in zip(cases, pending, strict=True):
            rows.append(row := future.result())
            cells = (*case, *(f"{row[c]:.4f}" for c in columns), f"{row['auto'] / row['best']:.2f}")
            verdict = "flagged" if row["caught"] else f"missed; MSE {row['wrong']:.4f}"
            print("|", *(f"{cell} |" for cell in (*cells, verdict)), flush=True)
    print()
    for top, bottom in (
        ("auto", "best"),
        ("auto", "best of both"),
        ("lsq", "best"),
        ("auto", "input"),
        ("scikit-image", "auto"),
    ):
        ratios = np.array([row[top] / row[bottom] for row in rows])
        mean = np.exp(np.log(ratios).mean())
        print(
            f"{top} ÷ {bottom}: geometric mean {mean:.3f}, {ratios.min():.2f} to {ratios.max():.2f}"
        )
    for name in ("caught", "false alarm", "any warning"):
        print(f"{name}: {sum(row[name] for row in rows)} of {len(rows)}")
    if has_pollen:
        nucleus(arguments.data)
    draw_figures(arguments.figures)


if __name__ == "__main__":
    main()
