"""The simulated stacks on which quality is measured."""

import functools
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import tifffile

import napari_rltv as rltv

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
SHAPE = (24, 64, 64)
CAMERA = {"gain": 2.2, "offset": 100.0, "read_noise": 3.3}
TEXTURES = ("blocky", "honeycomb", "filaments", "puncta", "pollen")


@dataclass(frozen=True)
class Sampling:
    voxel_size: tuple[float, float, float]
    na: float
    refractive_index: float
    modality: str
    psf_shape: tuple[int, int, int]

    def psf(self, widened: float = 1) -> np.ndarray:
        return rltv.psf_from_model(
            na=self.na,
            wavelength=520,
            refractive_index=self.refractive_index,
            modality=self.modality,
            voxel_size=[size / widened for size in self.voxel_size],
            shape=self.psf_shape,
        ).data


SAMPLINGS = {
    "paper": Sampling((0.707, 0.136, 0.136), 1.2, 1.333, "confocal", (9, 15, 15)),
    "Nyquist": Sampling((0.15, 0.05, 0.05), 1.4, 1.515, "confocal", (17, 25, 25)),
    "widefield": Sampling((0.25, 0.1, 0.1), 1.4, 1.515, "widefield", (21, 41, 41)),
}


@functools.cache
def _pollen(data: Path) -> np.ndarray:
    stack = tifffile.imread(data / "stacks" / "pollen.tif")[:, 48:208, 48:208]
    truth = rltv.truth_from_stack(stack, SAMPLINGS["Nyquist"].psf(), cycles=4, iterations=20)
    return np.pad(truth, [(8, 8), (0, 0), (0, 0)], "symmetric")


def make_case(texture: str, sampling: Sampling, snr: float, seed: int, data: Path = DATA):
    """Camera counts and truth of the middle of a specimen that goes on past every face."""
    shape = np.add(SHAPE, sampling.psf_shape) - 1
    if texture == "pollen":
        whole = _pollen(data)
        starts = np.random.default_rng(seed).integers(0, np.subtract(whole.shape, shape) + 1)
        specimen = whole[tuple(map(slice, starts, starts + shape))]
    else:
        specimen = rltv.phantom(texture, shape, voxel_size=sampling.voxel_size, seed=seed)
    made = rltv.simulate_image(
        specimen, sampling.psf(), snr=snr, boundary="crop", seed=seed, **CAMERA
    )
    return np.rint(made.image).astype(np.int32), made.truth


def summary(name: str, ratios) -> str:
    mean = np.exp(np.mean(np.log(ratios)))
    return f"\n{name}: geometric mean {mean:.3f}, {min(ratios):.2f} to {max(ratios):.2f}"
