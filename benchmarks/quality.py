"""Print the quality table of docs/benchmarks.md, and redraw the paper's figures."""

import argparse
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


def best_with_the_truth(image, psf, truth, voxel_size, snr):
    """Over λ, iteration, and with or without acceleration, knowing the camera's offset."""
    known = {"voxel_size": voxel_size, "background": CAMERA["offset"], "gain": CAMERA["gain"]}

    def tried(lambdas, accelerate):
        return {
            lam: lowest_mse(image, psf, truth, lam=lam, accelerate=accelerate, **known)
            for lam in lambdas
        }

    found = tried([0, *(50 / snr * 10 ** (-step / 2) for step in range(-1, 6))], True)
    lam = min(found, key=found.get)
    found |= tried({lam * 10**0.25, lam / 10**0.25} - {0}, True)
    return min(*found.values(), *tried({lam, lam / 10**0.5}, False).values())


def best_of_scikit_image(image, psf, truth):
    light = np.maximum(image - CAMERA["offset"], 0).astype(np.float32)
    errors = []
    for count in (1, 2, 3, 4, 5, 7, 10, 14, 20, 28, 40, 56, 80, 110, 150, ITERATIONS):
        errors.append(relative_mse(richardson_lucy(light, psf, count, clip=False), truth))
        if np.argmin(errors) < len(errors) - 2:
            break
    return min(errors)


def doubts_the_psf(result):
    return any("does not explain" in warning for warning in result.warnings)


def measure(texture, name, snr, seed, data):
    sampling = SAMPLINGS[name]
    image, truth = make_case(texture, sampling, snr, seed, data)
    psf, voxel_size = sampling.psf(), sampling.voxel_size
    auto, lsq = (
        rltv.deconvolve(image, psf, voxel_size=voxel_size, lam=lam) for lam in ("auto", "lsq")
    )
    wrong = rltv.deconvolve(image, sampling.psf(widened=2), voxel_size=voxel_size)
    return {
        "input": relative_mse(image - CAMERA["offset"], truth),
        "lsq": relative_mse(lsq.image, truth),
        "auto": relative_mse(auto.image, truth),
        "best": best_with_the_truth(image, psf, truth, voxel_size, snr),
        "scikit-image": best_of_scikit_image(image, psf, truth),
        "false alarm": doubts_the_psf(auto),
        "any warning": bool(auto.warnings),
        "caught": doubts_the_psf(wrong),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1000, help="of the first case")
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
            verdict = "flagged" if row["caught"] else "missed"
            print("|", *(f"{cell} |" for cell in (*cells, verdict)), flush=True)
    print()
    for top, bottom in (
        ("auto", "best"),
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
    draw_figures(arguments.figures)


if __name__ == "__main__":
    main()
