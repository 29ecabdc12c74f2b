"""A controller's margins, as rows of a table."""

from typing import Any

from jaxacs.report.quantities import HERTZ, Unit, digits
from jaxacs.synthesis.linear.margins import Margins


def margin_rows(found: Margins) -> list[tuple[str, str]]:
    if not found.stable:
        return [("margins", "none")]

    def axes(values: Any, unit: Unit = "") -> str:
        return ", ".join(digits(value, unit) for value in values)

    return [
        ("gain may fall to (x, y, z)", axes(found.gain_low)),
        ("gain may rise to", axes(found.gain_high)),
        ("phase margin (deg)", axes(found.phase, "rad")),
        ("at a crossover of (Hz)", axes(found.crossover, HERTZ)),
        ("delay margin (s)", axes(found.delay)),
        ("modulus margin", axes(found.modulus)),
        ("all three at once", digits(found.joint_modulus)),
    ]
