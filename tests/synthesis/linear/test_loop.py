"""The loop after a fault and in a mode, against the healthy loop of a scenario that is the same thing."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxacs
from tests.support import scenario

DIAGONAL = {"spacecraft.inertia": [20, 17, 15]}
LOSS = {"faults.loss": {"type": "effectiveness", "actuator": "y", "effectiveness": 0.4, "start": 2}}
PAIR = (("y", 1), ("back", -1))
SPARE = {"actuators.spare": {"type": "torque", "axis": [0, 1, 0]}}


def figures(found):
    return np.hstack([found.common_delay, found.joint_disk, found.gain_high, found.phase])


def with_pitch_gains(factor):
    gains = {"controllers.pd.kp": [4, 4 * factor, 4], "controllers.pd.kd": [5, 5 * factor, 5]}
    return figures(jaxacs.margins(scenario(changes=DIAGONAL | gains)))


def test_a_weak_actuator_lowers_its_axis_gain_until_allocation_is_told():
    study = scenario(changes=DIAGONAL | LOSS | SPARE)
    assert_allclose(figures(jaxacs.margins(study)), with_pitch_gains(1))
    assert_allclose(figures(jaxacs.margins(study, fault="loss")), with_pitch_gains(0.7))
    told = scenario(changes=DIAGONAL | LOSS | SPARE | {"allocation.detection_delay": 1})
    assert_allclose(figures(jaxacs.margins(told, fault="loss")), with_pitch_gains(1))


@pytest.mark.parametrize(("end", "remaining"), [(4, 0.5), (9, 0.2)])
def test_a_fault_comes_on_top_of_those_that_still_act(end, remaining):
    later = {"faults.later": {"type": "effectiveness", "actuator": "y", "effectiveness": 0.5, "start": 5}}
    study = scenario(changes=DIAGONAL | LOSS | later | {"faults.loss.end": end})
    assert_allclose(figures(jaxacs.margins(study, fault="later")), with_pitch_gains(remaining))
    assert_allclose(figures(jaxacs.margins(study, fault="loss")), with_pitch_gains(0.4))


@pytest.mark.parametrize(
    ("kind", "estimator", "is_stable"),
    [("sensor_outage", "direct", False), ("sensor_outage", "mekf", True), ("sensor_stuck", "mekf", False)],
)
def test_only_a_filter_that_knows_of_it_bears_the_loss_of_the_tracker(kind, estimator, is_stable):
    gyro = {"type": "gyro", "angle_random_walk": 1e-5, "bias_walk": 1e-7}
    sensors = {"gyro": gyro, "tracker": {"type": "star_tracker", "cross_axis_noise": 3e-5}}
    changes = {"sensors": sensors, "estimator.type": estimator, "faults.lost": {"type": kind, "sensor": "tracker"}}
    healthy, after = (jaxacs.margins(scenario(changes=changes), fault=fault) for fault in (None, "lost"))
    assert healthy.stable
    assert after.stable == is_stable
    if is_stable:
        assert_allclose(after.phase, healthy.phase, rtol=1e-2)


def test_a_thruster_that_is_stronger_than_believed_raises_the_gain():
    jet = {"type": "thruster", "torque_arm": [0, 1, 0], "max_thrust": 2, "two_sided": True}
    study = scenario(changes=DIAGONAL | {"actuators.y": jet}).set("truth.actuators.y.max_thrust", 3)
    assert_allclose(figures(jaxacs.margins(study)), with_pitch_gains(1.5))


def test_a_loop_that_can_turn_only_one_way_is_not_stable():
    jets = {f"actuators.{name}": {"type": "thruster", "torque_arm": [0, arm, 0], "max_thrust": 2} for name, arm in PAIR}
    study = scenario(changes=DIAGONAL | jets | {"faults.dead": {"type": "stuck_closed", "actuator": "y"}})
    assert_allclose(figures(jaxacs.margins(study)), with_pitch_gains(1))
    assert not jaxacs.margins(study, fault="dead").stable
    assert not jaxacs.margins(study.set("truth.actuators.back.torque_arm", [0, 0.2, 0])).stable


@pytest.mark.parametrize(
    ("added", "phrase"),
    [
        (lambda seen: seen.stored_momentum * -0.1, "feedback of the stored momentum"),
        (lambda seen: seen.error.rate * jnp.where(seen.clock.time < 5, -9.0, 0), "gains change with time"),
    ],
)
def test_what_a_law_answers_to_besides_the_error_is_warned_of_and_gives_no_verdict(added, phrase):
    wheel = {"actuators.x": {"type": "wheel", "axis": [1, 0, 0], "inertia": 0.05}}
    required = {"requirements.phase": {"metric": "phase_margin", "limit": "9 deg", "side": "at_least"}}
    study = scenario(changes=wheel | required).with_controller("own", added, base="pd")
    with pytest.warns(jaxacs.ScenarioWarning, match=phrase):
        jaxacs.margins(study, "own")
    with pytest.raises(jaxacs.InputError, match=f"'own' has no margins, as they would leave out .*{phrase}"):
        jaxacs.evaluate(study, "own")


def test_each_mode_has_the_margins_of_its_law():
    exits = {"on": {"to": "soft", "when": "time", "above": 1}}
    modes = {
        "stiff": {"law": {"type": "pd", "kp": 4, "kd": 5}, "exits": exits},
        "soft": {"law": {"type": "pd", "kp": [4, 2, 4], "kd": [5, 2.5, 5]}},
    }
    study = scenario(changes=DIAGONAL | {"controllers.pd": {"type": "modes", "modes": modes}})
    assert_allclose(figures(jaxacs.margins(study, mode="soft")), with_pitch_gains(0.5))
    least = jaxacs.evaluate(study.set("margins.every_case", True))
    assert least["phase_margin"] == pytest.approx(with_pitch_gains(0.5)[-3:].min())
    assert least["gain_margin"] == pytest.approx(with_pitch_gains(1)[2:5].min())
    with pytest.raises(jaxacs.RunError, match="name one of stiff, soft"):
        jaxacs.margins(study)
    with pytest.raises(jaxacs.InputError, match="unknown mode 'sofd'; did you mean 'soft'"):
        jaxacs.margins(study, mode="sofd")
