"""Where the iterations run."""

from typing import Any


class Device:
    """The CPU, with the compiled engine. `devices/card.py` has the other kind."""

    name = "cpu"  # of what is at work now
    notes: tuple[str, ...] = ()  # why that is not what was asked for

    def method(self, kind: type, problem: Any, lam: float, start: Any = None) -> Any:
        """The method `kind`, or its equal on this device."""
        return kind(problem, lam, start)


CPU = Device()
