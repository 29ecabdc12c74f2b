"""Random flexible vehicles under a PID, all of one structure, so that their programs compile once."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxacs.files.scenario.source import Source
from jaxacs.studies.study import Study

PERIOD = 0.1


def flexible(seed: int, changes: Mapping[str, Any] | None = None) -> Study:
    """Its modes are damped by as little as 10⁻⁵, and its spinning wheels and products of inertia couple the axes."""
    random = np.random.default_rng(seed)
    products = np.triu(random.normal(0, 1, (3, 3)), 1)
    wheels = {
        name: {"type": "wheel", "axis": axis, "inertia": 0.05, "initial_speed": random.normal(0, 60)}
        for name, axis in zip("xyz", np.eye(3), strict=True)
    }
    modes = {
        "type": "modal",
        "frequencies": np.sort(10 ** random.uniform(-0.2, 1.3, 2)),
        "damping": 10 ** random.uniform(-5, -1.5),
        "coupling": random.normal(0, 1, (3, 2)) * 10 ** random.uniform(-1.5, 0, (1, 2)),
    }
    gains = {"kp": random.uniform(5, 40, 3), "kd": random.uniform(15, 35, 3), "ki": random.uniform(0.1, 2, 3)}
    own = {
        "spacecraft.inertia": np.diag(random.uniform(17, 25, 3)) + products + products.T,
        "appendages.array": modes,
        "actuators": wheels,
        "controllers.pd": {"type": "pid", **gains},
    }
    start = Source(f"simulation = {{ duration = 10, control_period = {PERIOD} }}", f"vehicle {seed}", Path())
    return start.changed(own).changed(changes or {}).study
