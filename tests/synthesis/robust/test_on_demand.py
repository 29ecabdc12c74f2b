"""Designing when a flight asks, even inside the user's own transformations."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxacs
from tests.support import scenario

SPECIFICATION = {
    "type": "hinf",
    "performance": {"gain": 0.5, "numerator": [1, 0.4], "denominator": [1, 1e-3]},
    "effort": {"gain": 0.02},
    "disturbance": {"gain": 2},
    "uncertainty": {"gain": 0.3},
}


@pytest.fixture
def study():
    return scenario(changes={"controllers.pd": SPECIFICATION})


def test_a_design_is_remembered_until_what_it_needs_changes(study):
    def design(changed):
        return changed.controllers["pd"].synthesise(changed)

    first = design(study)
    assert design(study.set("initial.rate", [0, 0, 1]).set("truth.spacecraft.inertia", [9, 9, 9])) is first
    assert design(study.set("spacecraft.inertia", [9, 9, 9])) is not first
    assert design(study.set("controllers.pd.effort.gain", 0.03)) is not first


@pytest.mark.parametrize(
    ("path", "value"), [("truth.spacecraft.inertia", [9, 9, 9]), ("actuators.x.max_torque", 1), ("reference.yaw", 1)]
)
def test_unrelated_values_may_be_traced(study, path, value):
    study = study.set(
        "controllers.pd.effort.gain", 0.02 + 1e-4 * len(path)
    )  # so that it is first designed in the trace
    traced = jax.jit(lambda x: study.set(path, x).designed().controllers["pd"].a)(np.array(value, float))
    assert_allclose(traced, study.designed().controllers["pd"].a)


@pytest.mark.parametrize(
    ("path", "value"),
    [("spacecraft.inertia", [9, 9, 9]), ("actuators.x.axis", [1, 0, 0]), ("controllers.pd.effort.gain", 1)],
)
def test_a_traced_input_of_the_design_is_refused(study, path, value):
    with pytest.raises(jaxacs.InputError, match=r"controllers\.pd: .*traced.*scenario\.designed\(\)"):
        jax.jit(lambda x: jaxacs.evaluate(study.set(path, x)))(np.array(value, float))


def test_the_design_is_in_64_bits_whatever_the_caller_uses(study):
    changed = study.set("controllers.pd.effort.gain", 0.0234)
    with jax.enable_x64(False):
        design = changed.controllers["pd"].synthesise(changed)
    assert_allclose(design.problem.plant.b[3:] @ study.get("spacecraft.inertia"), np.eye(3), atol=1e-14)
