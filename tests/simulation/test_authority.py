import itertools

import numpy as np
import pytest
from scipy.spatial import ConvexHull

import jaxacs
from jaxacs.flight.allocation.attainable import attainable_radius
from jaxacs.report.explain import explain
from jaxacs.simulation.checks.authority import authority_of
from tests.support import scenario

THRUSTERS = [f"t{number}" for number in range(1, 7)]


def test_the_radius_is_the_distance_to_the_hull_of_all_extreme_commands():
    generator, radii = np.random.default_rng(0), []
    for count in generator.integers(3, 9, 40):
        effects, high = generator.normal(size=(count, 3)), generator.uniform(0.5, 2, count)
        low = -generator.uniform(0.5, 2, count) * generator.integers(0, 2, count)
        hull = ConvexHull(np.array(list(itertools.product(*zip(low, high, strict=True)))) @ effects)
        radii.append(attainable_radius(effects, low, high))
        np.testing.assert_allclose(radii[-1], max(-hull.equations[:, 3].max(), 0), atol=1e-12)
    assert 0 < np.count_nonzero(radii) < len(radii)


@pytest.mark.parametrize(
    ("two_sided", "healthy", "fifth_lost", "scenarios"),
    [(True, 12.637, 7.557, (8.846, 5.290, 1.613)), (False, 6.319, 1.239, (4.423, 0.867, 0.248))],
)
def test_the_radii_of_the_published_layout(two_sided, healthy, fifth_lost, scenarios):
    sides = {f"actuators.{name}.two_sided": two_sided for name in THRUSTERS}
    found = [authority_of(jaxacs.load(f"neural-smc-{number}", sides)) for number in (1, 2, 3)]
    np.testing.assert_allclose([found[1].healthy, found[1].each_fault["lost"]], [healthy, fifth_lost], atol=1e-3)
    np.testing.assert_allclose([authority.all_faults for authority in found], scenarios, atol=1e-3)


def test_three_stuck_thrusters_and_a_lost_one_leave_no_radius():
    stuck = {
        f"faults.{name}_stuck": {"type": "stuck", "actuator": name, "output": 1, "start": 60} for name in THRUSTERS[1:4]
    }
    lines = [text for topic, text in explain(jaxacs.load("neural-smc-2", stuck), ["pd"]) if topic == "torque"]
    assert lines[0] == "12.64 N·m attainable about every axis when healthy"
    assert lines[-1] == "0 N·m with all faults, at the worst time: control is lost in some direction"


FAULTS = """
[actuators.spare]
type = "torque"
axis = [1, 0, 0]
max_torque = 2

[actuators.jet]
type = "thruster"
torque_arm = [0, 0.5, 0]
max_thrust = 3

[faults]
late = { type = "failure", actuator = "x", start = 500 }
early = { type = "bias", actuator = "y", bias = 1, end = 2 }
frozen = { type = "stuck", actuator = "spare", start = 3 }
open = { type = "stuck_open", actuator = "jet", start = 3 }

[faults.fading]
type = "effectiveness"
actuator = "z"
effectiveness = { type = "ramp", initial = 1, final = 0.6, duration = 5 }
"""


def test_each_kind_of_fault_takes_its_own_share_of_the_radius():
    healthy, each_fault, all_faults = authority_of(scenario(FAULTS))
    assert each_fault == pytest.approx({"late": 2, "early": 4, "frozen": 3, "open": 3.5, "fading": 3})
    assert (healthy, all_faults) == pytest.approx((5, 3))


def test_unlimited_and_missing_actuators():
    unlimited = {f"actuators.{axis}.max_torque": None for axis in "xyz"}
    lost = '[faults.lost]\ntype = "failure"\nactuator = "x"'
    assert authority_of(scenario(lost, unlimited)) == (np.inf, {"lost": 0}, 0)
    assert authority_of(scenario(changes=unlimited | {"actuators.z.max_torque": 2})).healthy == 2
    assert authority_of(scenario(changes={"actuators.z": None})).healthy == 0
    assert "torque" not in dict(explain(scenario(changes={"actuators": None}), ["pd"]))
