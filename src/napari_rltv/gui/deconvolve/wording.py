"""What to tell the user at each moment: a status, warnings, and notes."""

from napari_rltv.gui.deconvolve.chores import Chores
from napari_rltv.gui.deconvolve.controller import Controller
from napari_rltv.gui.deconvolve.inputs import Inputs
from napari_rltv.gui.worker import PAUSED, STOPPING

Said = tuple[str, list[str], list[str]]


def messages_for(inputs: Inputs, controller: Controller, chores: Chores, about_run: bool) -> Said:
    """`about_run` says that the forms still describe the last run, and not the next."""
    if controller.worker.busy:
        status, warnings, notes = _during(controller)
    elif about_run and controller.session is not None and not inputs.problem:
        status, warnings, notes = _after(controller)
    else:
        status, warnings, notes = _before(inputs)
        if controller.session is not None:  # doubts about a result stand as long as it does
            warnings += [f"Last run: {text}" for text in _after(controller)[1]]
    troubles = [controller.trouble, chores.trouble]
    return chores.news or ("" if any(troubles) else status), troubles + warnings, notes


def _before(inputs: Inputs) -> Said:
    stack = inputs.image.stack
    notes = [*inputs.psf.layers_in_use(), *(stack.notes if stack else ())]
    if inputs.problem:
        return "", [inputs.problem], notes
    return f"Ready. {inputs.memory}".strip(), inputs.psf.doubts(), notes


def _during(controller: Controller) -> Said:
    transcript, session = controller.transcript, controller.session
    status = transcript.progress(None if session is None else session.job)
    prefix = {PAUSED: "Paused. ", STOPPING: "Stopping… "}.get(controller.worker.state, "")
    warnings = [text for plan in transcript.plans.values() for text in plan.warnings]
    return prefix + status, warnings, [transcript.findings()]


def _after(controller: Controller) -> Said:
    session = controller.session
    assert session is not None
    channels = session.record.channels if session.record else ()
    reasons: list[str] = []
    warnings: list[str] = []
    notes: list[str] = []
    for one in channels:
        prefix = f"{one.name}: " * (len(channels) > 1)
        reasons += [prefix + one.stop_reason] * bool(one.stop_reason)
        warnings += [prefix + text for text in one.warnings]
        notes += one.notes
    if not controller.has_result:
        return "Stopped by you, before there was a result.", [], []
    if len(session.request.channels) > 1 and session.planned_run_is_over:
        # A reason for each would push the warnings out of view.
        return f"Finished all {len(channels)} channels.", warnings, reasons + notes
    return " ".join(reasons), warnings, [*notes, controller.transcript.findings()]
