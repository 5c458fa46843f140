"""The design about which sensitivity and reliability are taken."""

from typing import Any, NamedTuple


class NominalDesign(NamedTuple):
    # Values of inputs, in the model's units; None where an optimization found no design.
    design: dict[str, Any] | None
    notes: tuple[str, ...] = ()
