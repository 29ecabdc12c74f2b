"""The documented first choice of weights, on seeded vehicles from a CubeSat to a space station."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from jaxacs.synthesis.robust.mu import analyse
from tests.support import scenario


@pytest.mark.parametrize("seed", range(10))
def test_a_first_design_is_robust_whatever_the_scale(seed):
    rng = np.random.default_rng(seed)
    size, speed = 10.0 ** (seed - 3), 10 ** rng.uniform(-1.7, 0.5)
    axes, stiffness = Rotation.random(rng=rng).as_matrix(), size * speed**2
    specification = {
        "type": "mu",
        "iterations": 3,
        "performance": {"numerator": [1, 2 * speed], "denominator": [2, speed / 500]},
        "effort": {"gain": 0.01 / stiffness},
        "disturbance": {"gain": stiffness},
    }
    changes = {"spacecraft.inertia": axes * size * rng.uniform(1, 2, 3) @ axes.T, "controllers.pd": specification}
    if seed % 2:
        changes |= {"orbit.semi_major_axis": 7e6, "reference.type": "nadir", "disturbances.g.type": "gravity_gradient"}
        specification["inner_feedback"] = 0.1 * stiffness
    study = scenario(changes=changes | {"simulation.control_period": 0.01})
    design = study.controllers["pd"].synthesise(study)
    assert analyse(design.loop).mu < 1
