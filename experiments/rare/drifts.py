"""Real flights whose probabilities of failure are known exactly: a free body of unit inertia drifts about one axis."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from jaxacs.files.scenario.source import Source

DURATION = 2
TORQUE = 1e-3
FREE_BODY = f"""
[simulation]
duration = {DURATION}
control_period = 0.1

[spacecraft]
inertia = [1, 1, 1]

[actuators]
x = {{ type = "torque", axis = [1, 0, 0] }}
y = {{ type = "torque", axis = [0, 1, 0] }}
z = {{ type = "torque", axis = [0, 0, 1] }}

[controllers.idle]
type = "pd"
kp = 0
kd = 0

[requirements.drift]
metric = "final_error"
limit = 0.1
"""


class Drift(NamedTuple):
    source: Source
    exact: float


def free_body(changes: dict[str, Any]) -> Source:
    return Source(FREE_BODY, "drift.toml", Path()).changed(changes)


def buffeted(draws: int, exact: float, rate: float = 0) -> Drift:
    """By so many normal torques in turn, from a normal initial `rate`. The final angle is then normal too."""
    held = DURATION / draws
    levers = held * (DURATION - held * (np.arange(draws) + 0.5))
    deviation = math.hypot(TORQUE * np.linalg.norm(levers), rate * DURATION)
    torque = {"type": "random", "distribution": "normal", "spread": [0, 0, TORQUE], "period": held}
    changes: dict[str, Any] = {"disturbances.buffet": {"type": "signal", "torque": torque}}
    changes |= {"simulation.control_period": min(held, 0.1)}
    changes |= {"dispersions.initial.rate": {"type": "normal", "std": [0, 0, rate]}} if rate else {}
    return Drift(free_body(changes | {"requirements.drift.limit": deviation * stats.norm.isf(exact / 2)}), exact)


def spiked(exact: float) -> Drift:
    """The largest of a gyro's 21 errors: a single draw, far out in its tail."""
    changes = {
        "sensors.gyro": {"type": "rate", "noise": 1e-3},
        "indices.spike": {"type": "column", "column": "gyro.rate_z"},
        "requirements.drift.metric": "spike",
        "requirements.drift.limit": 1e-3 * stats.norm.isf(-math.expm1(math.log1p(-exact) / 21) / 2),
    }
    return Drift(free_body(changes), exact)
