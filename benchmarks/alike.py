"""Peaks, widths and sums of the same points at three brightnesses, with and without `alike`.

Then, whether the order of the files, a cluster or a resume changes a result.

Usage: python benchmarks/alike.py [SEED]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import tifffile
from distributed import LocalCluster
from scipy import signal

import napari_rltv as rltv

SHAPE, VOXEL_SIZE = (16, 96, 96), (0.2, 0.075, 0.075)
OPTICS = {"na": 1.4, "wavelength": 520, "refractive_index": 1.515}
SHARES, OFFSET, GAIN, READ_NOISE = (1, 0.5, 0.2), 110, 2, 2.5
# The modality, the photons of a point in the brightest file, and those of the glow in each voxel.
CASES = (
    ("confocal", 1600, 0),
    ("confocal", 1600, 5),
    ("confocal", 8000, 5),
    ("widefield", 20000, 20),
)


def write_points(folder, modality, photons, glow, rng):
    """A file for each share, and a blank one. Returns the points' places."""
    places = [(rng.integers(5, 11), y, x) for y in range(10, 90, 15) for x in range(10, 90, 15)]
    truth = np.zeros(SHAPE)
    truth[tuple(np.transpose(places))] = photons
    psf = rltv.psf_from_model("vectorial", modality=modality, voxel_size=VOXEL_SIZE, **OPTICS)
    light = signal.fftconvolve(truth, psf.data, "same").clip(0)
    for share in (*SHARES, 0):
        counts = (
            OFFSET + GAIN * rng.poisson(share * light + glow) + rng.normal(0, READ_NOISE, SHAPE)
        )
        tifffile.imwrite(folder / f"{share}.tif", counts.round().astype(np.uint16))
    return places


def measured(image, places):
    """The mean point's peak, its widths at half height along x and z in voxels, and its sum."""
    boxes = [image[z - 5 : z + 6, y - 7 : y + 8, x - 7 : x + 8] for z, y, x in places]
    point = np.mean(boxes, axis=0)
    point -= np.mean(point[:, [0, -1]])  # the glow
    widths = [
        signal.peak_widths(line, [line.argmax()])[0][0] for line in (point[5, 7], point[:, 7, 7])
    ]
    return point.max(), *widths, point.sum()


def study(folder, case, seed):
    """The points' places, the files, and what runs them."""
    places = write_points(folder, *case, np.random.default_rng(seed))
    options = {"voxel_size": VOXEL_SIZE, "modality": case[0], "axes": "ZYX", **OPTICS}

    def run(files, name, **more):
        results = rltv.run(files, folder / name, quiet=True, **options, **more)
        return np.array([one.data[0, 0] for one in results])

    return places, [folder / f"{share}.tif" for share in (*SHARES, 0)], run


def ratios(folder, seed):
    print("| Points | alike | Peaks ÷ true ratio | Widths in x | Widths in z | Sums ÷ true ratio |")
    print("|---|---|---|---|---|---|")
    for number, case in enumerate(CASES):
        places, files, run = study(folder, case, seed)
        for alike in (False, True):
            results = run(files, f"{number} {alike}", alike=alike)
            table = np.array([measured(one, places) for one in results[:3]])
            table[:, [0, 3]] /= np.outer(SHARES, table[0, [0, 3]])
            cells = " | ".join(", ".join(f"{v:.2f}" for v in column) for column in table.T)
            print(
                "| {}, {} photons, glow {}".format(*case),
                alike,
                f"{cells} |",
                sep=" | ",
                flush=True,
            )


def ways(folder, seed):
    _, files, run = study(folder, CASES[0], seed)
    first = run(files, "first", alike=True)
    others = {"In reverse": run(files[::-1], "reverse", alike=True)[::-1]}
    with LocalCluster(n_workers=1, processes=False, dashboard_address=None) as cluster:
        others["On a cluster"] = run(
            files, "cluster", alike=True, scheduler=cluster.scheduler_address
        )
    for share in SHARES[::2]:
        (folder / "first" / f"{share}_rltv.ome.tif").unlink()
    others["Resumed"] = run(files, "first", alike=True)
    for way, results in others.items():
        worst = np.abs(results - first).max() / first.max()
        print(f"{way}: differs by at most {worst:.1e} of the peak")


if __name__ == "__main__":
    for part in (ratios, ways):
        with tempfile.TemporaryDirectory() as name:
            part(Path(name), int(sys.argv[1]) if len(sys.argv) > 1 else 0)
