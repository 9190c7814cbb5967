"""Laasmaa's Figs. 3 and 5B, redrawn from our solver at the paper's sampling."""

from pathlib import Path

import numpy as np
from cases import SAMPLINGS
from matplotlib.figure import Figure
from scipy import ndimage

import napari_rltv as rltv

PAPER = SAMPLINGS["paper"]
AS_IN_THE_PAPER = {
    "voxel_size": PAPER.voxel_size,
    "background": 0,
    "gain": 1,
    "boundary": "periodic",
    "start": "image",
}
LAMBDAS = (0, 0.25, 0.5, 1, 1.5, 2, 2.5, 3, 4, 5, 7)


def simulate(texture, snr, edge=1.0):
    """`edge` softens the specimen by that many pixels; the paper's truths are smooth (Eq. 11)."""
    specimen = rltv.phantom(texture, (16, 96, 96), voxel_size=PAPER.voxel_size, seed=1)
    specimen = ndimage.gaussian_filter(specimen, (edge / 2, edge, edge))
    return rltv.simulate_image(specimen, PAPER.psf(), snr=snr, boundary="periodic", seed=1)


def sweep(made, lambdas):
    return rltv.lambda_sweep(made.image, PAPER.psf(), made.truth, lambdas, **AS_IN_THE_PAPER)


def history(made, **settings):
    settings |= AS_IN_THE_PAPER
    return rltv.deconvolve(made.image, PAPER.psf(), reference=made.truth, **settings).history


def figure_3():
    made = simulate("blocky", 22.7)
    figure = Figure((11, 6), layout="constrained")
    (mse, tau, ratio), (lowest, steps, estimated) = figure.subplots(2, 3)
    for lam in (0, 1, 2.5, 4, 7, "lsq"):
        records = history(made, lam=lam, iterations=100)
        count = [record.iteration for record in records]
        mse.loglog(count, [record.mse for record in records], label=f"λ = {lam}")
        tau.loglog(count, [record.tau1 for record in records])
        ratio.semilogx(count[1:], [record.tau2 / record.tau1 for record in records[1:]])
    estimated.semilogx(count, [record.lambda_lsq for record in records], "C5")
    points = sweep(made, LAMBDAS)
    lowest.plot(LAMBDAS, [point.mse for point in points], "ko-")
    steps.plot(LAMBDAS, [point.iteration for point in points], "ko-")
    mse.legend()
    titles = ("MSE", "τ1", "τ2/τ1", "Lowest MSE", "Iterations to the lowest MSE", "λ_lsq")
    for letter, axes, title in zip("ABCDEF", figure.axes, titles, strict=True):
        axes.set(title=f"{letter}  {title}", xlabel="λ (nm)" if letter in "DE" else "iteration")
    return figure


def figure_5b():
    figure = Figure((5, 3.8), layout="constrained")
    axes = figure.subplots()
    snrs = np.array([5, 10, 22.7, 50, 100])
    for texture, edge in (("blocky", 1), ("honeycomb", 0)):
        sweeps = [
            sweep(simulate(texture, snr, edge), np.geomspace(1, 100, 13) / snr) for snr in snrs
        ]
        best = [min(points, key=lambda point: point.mse).lam for points in sweeps]
        axes.loglog(snrs, best, "o-", label=texture)
        print(f"{texture}: best λ × SNR at SNR {snrs}: {np.round(best * snrs)}")
    axes.loglog(snrs, 50 / snrs, "k--", label="50/SNR")
    axes.set(xlabel="SNR", ylabel="best λ (nm)")
    axes.legend()
    return figure


def draw_figures(folder: Path):
    folder.mkdir(parents=True, exist_ok=True)
    figure_3().savefig(folder / "paper-fig3.png", dpi=80)
    figure_5b().savefig(folder / "paper-fig5b.png", dpi=80)
    for edge in (1, 0.5, 0):
        made = simulate("blocky", 22.7, edge)
        stop = history(made, lam="lsq")[-1]
        best = min(sweep(made, LAMBDAS), key=lambda point: point.mse)
        print(
            f"Edges softened by {edge} px: the paper's rule stops at {stop.iteration} with MSE "
            f"{stop.mse:.4f}, {stop.mse / best.mse:.2f} × the best ({best})"
        )


if __name__ == "__main__":
    draw_figures(Path("docs/images"))
