"""What can be made of a finished run. These run off the GUI thread, and load their tools late."""

from pathlib import Path

import numpy as np

from napari_rltv.errors import InputError
from napari_rltv.gui.deconvolve.session import Session
from napari_rltv.io.lazy import lazy_array


def save_iterations(session: Session, path: Path, overwrite: bool) -> str:
    """Write the kept iterations as the time points of one file."""
    from napari_rltv.io.write import write

    job, kept = session.job, session.frames.iterations()
    assert job is not None

    def load(box: tuple[slice, ...]) -> np.ndarray:
        frame = session.frame_near(kept[box[0].start])
        if frame is None or frame.iteration != kept[box[0].start]:
            raise InputError("Some iterations are no longer held. Export again.")
        return frame.image[box[2:]][None, None]

    (c,) = job.channels
    notes = f"The time points are the iterations {', '.join(map(str, kept))}."
    provenance = session.provenance(c, None)
    provenance["channels"][0]["notes"].append(notes)
    write(
        path,
        lazy_array(load, (len(kept), *job.shape[1:]), np.float32, None, (1, 1, -1, -1, -1)),
        voxel_size=job.voxel_size,
        channel_names=[job.stack.channel_names[c]],
        provenance=provenance,
        overwrite=overwrite,
    )
    return f"Saved {path.name}. {notes}"


def save_curves(session: Session, path: Path, overwrite: bool) -> str:
    from napari_rltv.io.provenance import save_history

    assert session.job is not None
    save_history(path, {k: one.history for k, one in session.job.results.items()}, overwrite)
    return f"Saved {path.name}."


def save_page(session: Session, path: Path, overwrite: bool) -> str:
    from napari_rltv.jobs.report import save_report, sections_of

    job = session.job
    assert job is not None
    title = job.stack.path.name if job.stack.path else job.stack.channel_names[job.channels[0]]
    save_report(path, title, sections_of(job), overwrite)
    return f"Saved {path.name}."
