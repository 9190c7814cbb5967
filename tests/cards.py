"""A mock graphics card, whose arrays refuse float64 and any stray copy to the host."""

import array_api_strict as xp

from napari_rltv.devices import pytorch
from napari_rltv.devices.arrays import Arrays


def mock_card(name="cuda:0"):
    return Arrays(xp, xp.Device("no_float64"), xp.Device("CPU_DEVICE"), name, "Mock")


def plug_in(monkeypatch, *names):
    """Make these the computer's cards, and return them."""
    cards = {name: mock_card(name) for name in names or ["cuda:0"]}
    monkeypatch.setattr(pytorch, "is_installed", lambda: True)
    monkeypatch.setattr(pytorch, "card_names", lambda: list(cards))
    monkeypatch.setattr(pytorch, "opened", cards.__getitem__)
    return list(cards.values())
