"""How far the common delay margin can be trusted when sensors are slower than the controller."""

import itertools
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

import jaxacs
from experiments._script import begin, markdown, write_tables
from experiments.validation.flexible import PERIOD, flexible
from jaxacs.synthesis.linear.margins import sensitivity_of
from jaxacs.synthesis.linear.system import System

VEHICLES = 40
GYRO = {"type": "gyro", "angle_random_walk": 1e-5, "bias_walk": 1e-7}
TRACKER = {"type": "star_tracker", "cross_axis_noise": 3e-5, "period": 4 * PERIOD}
SENSORS = {
    "Both at every period": {},
    "A tracker at every fourth, in the `mekf`": {"sensors": {"g": GYRO, "t": TRACKER}, "estimator.type": "mekf"},
    "That tracker, held": {"sensors": {"g": GYRO, "t": TRACKER}},
    "A gyro at every third, held": {"sensors": {"g": GYRO | {"period": 3 * PERIOD}}},
}


def is_stable_with(sensitivity: System, periods: int) -> bool:
    """With the demanded torque so many periods late. Those that are on their way become states."""
    a, b, c, d = sensitivity.inverse()
    d, channels, waiting = d - np.eye(len(d)), len(d), 3 * periods
    # The demands of one cycle queue behind those that wait. The first in the queue act, and the rest wait in turn.
    queue = np.eye(waiting + channels)
    line = System(*np.hsplit(queue[channels:], [waiting]), *np.hsplit(-queue[:channels], [waiting]))
    loop = line @ System(a, b, c, d)
    closed = loop.a + loop.b @ np.linalg.solve(np.eye(channels) - loop.d, loop.c)
    return abs(np.linalg.eigvals(closed)).max() < 1


def misses(changes: Mapping[str, Any]) -> str:
    """How many margins lie outside the period in which the loop turns unstable, and by how many periods at most."""
    errors = []
    for study in (flexible(seed, changes) for seed in range(VEHICLES)):
        if (found := jaxacs.margins(study)).stable:
            sensitivity, margin = sensitivity_of(study, None, None), found.common_delay / PERIOD
            first = next(periods for periods in itertools.count(1) if not is_stable_with(sensitivity, periods))
            errors.append(margin - np.clip(margin, first - 1, first))
    count = f"{np.count_nonzero(errors)} of {len(errors)}"
    if not any(errors):
        return count
    return f"{count}; from {min(*errors, 0):+.2f} to {max(*errors, 0):+.2f} periods"


def main() -> None:
    out = begin(__doc__, "delay-margins")
    warnings.simplefilter("ignore", jaxacs.ScenarioWarning)
    rows = ([name, misses(own | {"appendages": None}), misses(own)] for name, own in SENSORS.items())
    write_tables(out, markdown(["Sensors", "Rigid: outside that period", "Flexible"], rows))


if __name__ == "__main__":
    main()
