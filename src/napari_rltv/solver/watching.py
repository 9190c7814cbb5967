"""Let the user watch trials on held-out data."""

from collections.abc import Generator
from contextlib import closing
from typing import TypeVar

from napari_rltv.engine.grid import Box
from napari_rltv.solver.records import Stage
from napari_rltv.tuning.holdout import HoldOut
from napari_rltv.tuning.trials import Trial

Found = TypeVar("Found")

_PREVIEW_EVERY = 3  # iterations
_LEAST_LEFT = 0.1  # of what is done, in a search that takes longer than expected


def watched(
    trials: Generator[Trial, None, Found], split: HoldOut, box: Box, stage: str, expected: int
) -> Generator[Trial | Stage, None, Found]:
    """Each of about `expected` trial iterations, and after it a `Stage`; some have a preview."""
    done = 0
    with closing(trials):
        while True:
            try:
                trial = next(trials)
            except StopIteration as finished:
                return finished.value
            yield trial
            done += 1
            share = done / max(expected, (1 + _LEAST_LEFT) * done)
            preview = split.preview() if done % _PREVIEW_EVERY == 1 else None
            yield Stage(stage, share, preview, box, done * split.voxels)
