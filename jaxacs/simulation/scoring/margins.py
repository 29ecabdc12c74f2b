"""Stability margins as metrics. They need no flight, and the floor above works them out."""

import abc
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax

from jaxacs.core.modelling.fields import GAIN
from jaxacs.simulation.scoring.accumulators import Accumulator


def _margin(doc: str, unit: str) -> Accumulator:
    return Accumulator(doc, unit, lambda so_far, _: so_far, low_is_bad=True)


# Those that can be trusted on a coupled vehicle come first.
MARGINS: Mapping[str, Accumulator] = {
    "delay_margin": _margin("The least delay, on all axes at once, that makes the loop unstable.", "s"),
    "joint_disk_margin": _margin("The disk margin with all three loops changed at once.", ""),
    "disk_margin": _margin("The disk margin of the worst axis, with the other two closed.", ""),
    "gain_margin": _margin("The factor by which the gain of the worst axis may rise or fall.", GAIN),
    "phase_margin": _margin("The phase margin of the worst axis.", "rad"),
}


class MarginAnalysis(eqx.Module):
    @abc.abstractmethod
    def metrics(self, flight: Any) -> Mapping[str, jax.Array]:
        """Each of the `MARGINS` of one case's `Flight`."""
