"""The coarse levels of a volume too large to hold, solved once so that its tiles share one haze."""

from collections.abc import Generator
from dataclasses import replace
from typing import Any

import numpy as np

from napari_rltv.engine.binning import binned
from napari_rltv.methods.coarse_to_fine import CoarseToFine, weight_at
from napari_rltv.methods.levels import binned_settings, binned_status, level_of
from napari_rltv.methods.problem import Problem, power_of_two, with_dimmed_camera
from napari_rltv.recording.filling import fill_planes
from napari_rltv.solver.plan import Plan
from napari_rltv.solver.records import Iteration, Stage

_PREVIEW_EVERY = 4  # iterations
_ALWAYS_SHARED = 4  # a binning at which a field is smaller than any of its usual tiles


def solve_coarse(
    image: Any, plan: Plan, binning: int
) -> Generator[Iteration | Stage, None, tuple[Plan, Plan]]:
    """The plan with its levels down to this `binning` solved. `image` is read a plane at a time.

    With it comes the plan for the trial that finds the tiles' count. That one has only the levels
    which any memory limit leaves room for, so that the count does not depend on the limit.
    """
    settings, lam = plan.settings, float(plan.settings.lam)
    schedule = [one for one in settings.binning_schedule if one >= binning][: settings.iterations]
    problem = _binned_problem(image, plan, binning, tuple(one // binning for one in schedule))
    weight = weight_at(binning, plan.kernel, settings)
    method, history = CoarseToFine(problem, lam * weight), list[Iteration]()
    for_trial = None
    try:
        for done, side in enumerate(schedule, 1):
            lambda_lsq = method.least_squares_lambda() / weight
            step = method.step(lam * weight)
            measures = step.tau1, step.tau2, None, step.residual
            history.append(Iteration(done, lam, lambda_lsq, *measures, binning=side))
            yield history[-1]
            if done % _PREVIEW_EVERY == 1:
                preview = method.level.image() * np.float32(problem.scale)
                yield Stage("deconvolving", preview=preview, binning=side)
            if schedule[done : done + 1] != [side]:
                coarse = replace(method.handed_over(), binning=side)
                solved = replace(plan, coarse=coarse, coarse_history=tuple(history))
                if side >= _ALWAYS_SHARED or for_trial is None:
                    for_trial = solved
    finally:
        method.release_threads()
    assert for_trial is not None
    return solved, for_trial


def _binned_problem(image: Any, plan: Plan, binning: int, schedule: tuple[int, ...]) -> Problem:
    recording, planes, statuses = plan.recording, [], []
    for z in range(len(image)):
        plane = np.asarray(image[z])
        plane, status = (plane, None) if recording.is_perfect else recording.repaired(plane, z)
        planes.append(binned(plane[None], binning))
        if status is not None:
            statuses.append(binned_status(status[None], binning))
    exposure = np.ones(len(image), np.float32) if recording.exposure is None else recording.exposure
    data = (np.concatenate(planes) - float(plan.settings.background)) / exposure[:, None, None]
    data += plan.settings.added_glow
    fill_planes(data, np.isnan(data[:, 0, 0]))
    scale = power_of_two(float(np.abs(data).max()))
    psf, grid = level_of(image.shape, plan.kernel, binning, first=True)
    settings = replace(with_dimmed_camera(plan.settings), binning_schedule=schedule)
    settings = binned_settings(settings, binning)
    status = np.concatenate(statuses) if statuses else None
    return Problem(data / np.float32(scale), psf, grid, settings, scale, status, exposure)
