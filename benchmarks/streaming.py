"""Measure the Deconvolve widget: opening, the first iteration on screen, and streaming.

    python benchmarks/streaming.py          (under xvfb-run where there is no display)

Run it twice after installing: the first run also compiles the kernels. Without a graphics card,
the window is drawn by the same cores that run the solver, and that counts as streaming here.
"""

import argparse
import statistics
import time

import napari
import numpy as np
from qtpy.QtCore import QEventLoop, QTimer

VOXEL_SIZE = (0.2, 0.065, 0.065)
PSF_SHAPE = (31, 63, 63)
UNITS = ("um",) * 3


def wait_until(condition, *signals):
    """Run Qt's loop, without polling, until one of the signals finds the condition true."""
    loop = QEventLoop()

    def check(*_):
        if condition():
            loop.quit()

    for signal in signals:
        signal.connect(check)
    QTimer.singleShot(0, check)
    loop.exec()
    for signal in signals:
        signal.disconnect(check)


def rest(seconds):
    loop = QEventLoop()
    QTimer.singleShot(round(1000 * seconds), loop.quit)
    loop.exec()


def in_the_widget(widget):
    """Seconds from Run to the first iteration drawn, and to the end."""
    controller, began = widget.controller, time.perf_counter()
    widget.buttons.run.click()
    wait_until(lambda: controller.shown or not controller.worker.busy, controller.changed)
    rest(0)  # lets the canvas draw
    first = time.perf_counter() - began
    wait_until(lambda: not controller.worker.busy, controller.changed)
    assert controller.has_result, widget.messages.text()
    return first, time.perf_counter() - began


def without_the_widget(request):
    began = time.perf_counter()
    for _ in request.make_job().events():
        pass
    return time.perf_counter() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--shape", type=int, nargs=3, default=(32, 512, 512))
    parser.add_argument("--iterations", type=int, default=50)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()

    viewer = napari.Viewer()
    viewer.window.resize(1366, 700)
    noise = np.random.default_rng(0).poisson(100, arguments.shape).astype(np.uint16)
    viewer.add_image(noise, name="stack", scale=VOXEL_SIZE, units=UNITS)
    rest(1)
    began = time.perf_counter()
    _, widget = viewer.window.add_plugin_dock_widget("napari-rltv", "Deconvolve")
    rest(0)
    opening = time.perf_counter() - began

    import napari_rltv as rltv  # only now, so that opening pays for its own imports

    optics = {"na": 1.4, "wavelength": 520, "refractive_index": 1.515, "modality": "widefield"}
    psf = rltv.psf_from_model("born-wolf", **optics, voxel_size=VOXEL_SIZE, shape=PSF_SHAPE)
    layer = viewer.add_image(psf.data, name="psf", scale=VOXEL_SIZE, units=UNITS, visible=False)
    widget.inputs.psf.page.source.choose(layer)
    settings = rltv.Settings(lam=0.5, iterations=arguments.iterations, background=0, gain=1)
    widget.inputs.settings.set_settings(settings)
    wait_until(lambda: widget.inputs.memory or widget.inputs.problem, widget.inputs.changed)

    firsts, streamed, bare = [], [], []
    for _ in range(arguments.repeats + 1):
        first, whole = in_the_widget(widget)
        kept = len(widget.controller.session.frames.iterations())
        viewer.layers.remove(widget.controller.results.layers[0])
        rest(1)
        firsts.append(first)
        streamed.append(whole)
        bare.append(without_the_widget(widget.inputs.request()))
    # The first round also loads the kernels and plans the transforms, which is not streaming.
    with_it, without = statistics.median(streamed[1:]), statistics.median(bare[1:])
    print(f"{' × '.join(map(str, arguments.shape))}, RL-TV, {arguments.iterations} iterations\n")
    print("| | Measured | Target |\n|---|---|---|")
    print(f"| Opening the widget, with an image open | {opening:.2f} s | under 1 s |")
    print(f"| First iteration on screen, first run | {firsts[0]:.2f} s | under 2 s |")
    print(f"| First iteration on screen, later runs | {statistics.median(firsts[1:]):.2f} s | |")
    print(
        f"| Streaming adds | {with_it / without - 1:.0%} ({with_it:.1f} s against {without:.1f} s; "
        f"{kept} iterations kept) | under 15% |"
    )
    viewer.close()


if __name__ == "__main__":
    main()
