"""Nothing that a plugin calls a column, a metric or a status changes another's meaning; and its slips are explained."""

import re

import jax
import numpy as np
import pytest

import jaxacs
from jaxacs.models import Actuator, Channel, Controller, Demand, Estimator, Measurement, Metric, Sensor, Vec3, setting
from tests.support import scenario

WHEEL = {"type": "wheel", "axis": [1, 0, 0], "inertia": 0.1, "max_torque": 1}
ONE_MODE = {"type": "modes", "modes": {"a": {"law": {"type": "none"}}}}


def own_metrics(model):
    return {model.metric: Metric("", model.metric_unit, model.column, model.reduction)} if model.metric else {}


class Naming(Estimator):
    type = "test_naming"
    column: str = setting("", default="mine")
    metric: str = setting("", default="")
    metric_unit: str = setting("", default="rad/s")
    reduction: str = setting("", default="peak")

    def step(self, state, readings, direct):
        return state, direct

    def columns(self, state):
        return {self.column: 9.0}

    def metrics(self):
        return own_metrics(self)


class NamingActuator(Actuator):
    type = "test_naming"
    column: str = setting("", default="mine")
    metric: str = setting("", default="")
    metric_unit: str = setting("", default="rad/s")
    reduction: str = setting("", default="peak")

    def channel(self):
        return Channel(self.type, -1, 1)

    def telemetry(self, state):
        return {self.column: 9000.0}

    def metrics(self):
        return own_metrics(self)


class NamingSensor(Sensor):
    type = "test_naming"
    quantity, unit = "picture", "rad"
    column: str = setting("", default="mine")

    def measure(self, state, motion, surroundings, clock):
        return state, Measurement(0.0)

    def columns(self, state):
        return {"sight": Vec3(0.0, 1.0, 0.0), self.column: 1.0}


class Slipping(Controller):
    type = "test_slipping"
    slip: str = setting("")

    @property
    def statuses(self):
        return ("ok",) if self.slip == "status" else ()

    def step(self, state, observation):
        if self.slip == "branch" and observation.error.rate.x > 0:
            pass
        return state, Demand(Vec3.zero(), {"xx": 1.0} if self.slip == "actuator" else {})

    def metrics(self):
        return {"mine": Metric("", "", "absent", "peak")} if self.slip == "column" else {}


def naming(**fields):
    return {"type": "test_naming", **fields}


@pytest.mark.parametrize(
    "changes",
    [
        *({"estimator": naming(metric=name)} for name in ("final_error", "effort", "status", "ok", "failure_time")),
        {"estimator": naming(metric="initial.rate")},
        {"estimator": naming(metric="pointing.time_outside")},
        {"estimator": naming(metric="peak_wheel_speed"), "actuators.w": WHEEL},
        {"estimator": naming(metric="false_alarms"), "actuators.w": WHEEL, "monitors.m": {"type": "wheel"}},
        {"estimator": naming(metric="ape"), "indices.ape": {"type": "ape"}},
        {"estimator": naming(metric="time_in_a"), "controllers.m": ONE_MODE},
        {"actuators.a": naming(metric="peak_wheel_speed", reduction="mean"), "actuators.w": WHEEL},
        {"actuators.a": naming(metric="peak_wheel_speed", metric_unit="V"), "actuators.w": WHEEL},
        {"controllers.pd": {"type": "test_slipping", "slip": "status"}},
    ],
)
def test_a_metric_or_a_status_cannot_take_the_name_of_another(changes):
    with pytest.raises(jaxacs.InputError, match=r"rename|leave the dot out"):
        scenario(changes=changes)


def test_an_actuator_may_join_a_metric_of_its_own_kind():
    study = scenario(changes={"actuators.a": naming(metric="peak_wheel_speed"), "actuators.w": WHEEL})
    assert jaxacs.evaluate(study)["peak_wheel_speed"] == 9000


@pytest.mark.parametrize(
    ("path", "column"),
    [
        ("estimator", "error_x"),
        ("actuators.a", "output"),
        ("actuators.a", "command"),
        ("sensors.s", "fresh"),
        ("sensors.s", "picture"),
        ("sensors.s", "sight_y"),
    ],
)
def test_a_column_cannot_take_the_name_of_another(path, column):
    with pytest.raises(
        jaxacs.InputError, match=re.escape(f"'{path.rpartition('.')[2]}.{column}' already has a meaning")
    ):
        jaxacs.evaluate(scenario(changes={path: naming(column=column)}))


def test_a_column_called_sight_does_not_turn_the_line_of_sight():
    flight = jaxacs.simulate(scenario(changes={"sensors.s": naming(), "indices.ape": {"type": "ape"}}))
    assert flight.metrics["ape"] == pytest.approx(float(np.max(flight["error_angle"])), rel=1e-12)
    assert np.all(flight["s.sight_y"] == 1)


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        ("branch", r"line \d+: .*use jnp.where"),
        ("actuator", r"line \d+: .*did you mean 'x'"),
        ("column", ".*`metrics` names"),
    ],
)
def test_python_explains_a_slip_as_the_commands_do(slip, message):
    dispersion = {"dispersions.initial.yaw": {"type": "normal", "std": 1}}
    study = scenario(changes={"controllers.pd": {"type": "test_slipping", "slip": slip}} | dispersion)
    for fly in (
        jaxacs.simulate,
        jaxacs.monte_carlo,
        lambda study: jaxacs.worst_case(study, "itae"),
        lambda study: jax.jit(lambda: jaxacs.evaluate(study))(),
    ):
        with pytest.raises(jaxacs.InputError, match=rf"test_plugin_names\.py: {message}"):
            fly(study)


class Counting(Controller):
    type = "test_counting"

    def step(self, state, observation):
        return state, Demand(Vec3.zero())

    def columns(self, state, observation):
        return {"mine": 0.5}

    def metrics(self):
        return {"mode_changes": Metric("", "rad", "mine", "peak")}


def test_a_controllers_own_mode_changes_is_warned_of_beside_one_that_has_modes():
    own = {"controllers.own": {"type": "test_counting"}}
    assert not any("mode_changes" in text for text in scenario(changes=own).warnings())
    assert any("mode_changes" in text for text in scenario(changes=own | {"controllers.modes": ONE_MODE}).warnings())
