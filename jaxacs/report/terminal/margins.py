"""Margins as a table, with those that can be trusted on a coupled vehicle first."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxacs.report.quantities import HERTZ, Unit, digits
from jaxacs.report.terminal import show_table
from jaxacs.synthesis.linear.margins import Margins


def margin_rows(found: Margins) -> list[tuple[str, str]]:
    if not found.stable:
        return [("margins", "none")]

    def axes(values: Any, unit: Unit = "") -> str:
        return ", ".join(digits(value, unit) for value in values)

    half = found.joint_disk / 2
    with np.errstate(divide="ignore"):
        decibels = 20 * np.log10((1 + half) / max(1 - half, 0.0))
    return [
        ("all axes at once", ""),
        ("  common delay margin (s)", digits(found.common_delay)),
        ("  joint disk margin", digits(found.joint_disk)),
        ("    which assures", f"±{decibels:.3g} dB or ±{np.degrees(2 * np.arctan(half)):.3g} deg"),
        ("  peaks of S and T", axes([found.joint_peak_s, found.joint_peak_t])),
        ("  joint modulus margin", digits(found.joint_modulus)),
        ("one axis at a time (x, y, z)", ""),
        ("  disk margin", axes(found.disk)),
        ("  gain may fall to", axes(found.gain_low)),
        ("  gain may rise to", axes(found.gain_high)),
        ("  phase margin (deg)", axes(found.phase, "rad")),
        ("    at a crossover of (Hz)", axes(found.crossover, HERTZ)),
        ("  delay on that axis alone (s)", axes(found.delay)),
        ("  peak of S", axes(found.peak_s)),
        ("  peak of T", axes(found.peak_t)),
        ("  modulus margin", axes(found.modulus)),
    ]


def show_side_by_side(title: str, loops: Mapping[str, Margins]) -> None:
    """A column for each loop."""
    columns = [dict(margin_rows(found)) if found.stable else {} for found in loops.values()]
    labels = next(filter(None, columns), {})
    rows = [[label, *(column.get(label, text and "–") for column in columns)] for label, text in labels.items()]
    show_table(title, ["", *loops], [["stable", *("yes" if column else "no" for column in columns)], *rows])
