"""Findings about the graphics card. None casts doubt on a result, since the CPU takes over."""

from collections.abc import Iterable

from napari_rltv.findings.row import AFTER, Row, note

ROWS: dict[str, Row] = {
    "no-card": note("PyTorch finds no device {name}, so the CPU did the work."),
    "method-on-cpu": note("{label} does not run on a graphics card, so the CPU did the work."),
    "too-fine-for-card": note(
        "A λ below {lam:g} needs more digits than a graphics card keeps, so the CPU did the work."
    ),
    "card-wrong": note(
        "{card} failed its check and was not used further: {how}.",
        "The result is not affected. A newer PyTorch or driver may mend the card.",
        AFTER,
    ),
    "card-failed": note("{card} failed ({cause}), so the CPU did the work.", known=AFTER),
    "card-full": note(
        "{card} ran out of memory, so the CPU did the work that did not fit.",
        "Close other programs that use the card, or crop the image.",
        AFTER,
    ),
    "card-shrunk": note(
        "The graphics card ran out of memory, so the work began again in smaller tiles.",
        known=AFTER,
    ),
}


def of_devices(texts: Iterable[str]) -> list[str]:
    return [text for text in texts if getattr(text, "code", "") in ROWS]


def has_run_out(texts: Iterable[str]) -> bool:
    return any(getattr(text, "code", "") == "card-full" for text in texts)
