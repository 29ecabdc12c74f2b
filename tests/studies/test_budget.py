"""Error budgets, held to a covariance analysis of the linear loop, and to campaigns with a source taken out by hand."""

import math
from pathlib import Path
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_discrete_lyapunov

import jaxacs
from jaxacs.engine import kernel
from jaxacs.models import DynamicDisturbance, Measurement, Sensor, Vec3, number
from jaxacs.studies.budget.figures import BudgetFigure
from jaxacs.studies.budget.sources import sources_of
from tests.support import CAMPAIGN, scenario

MOMENTS, KP, KD, PERIOD = np.array([2.0, 3.0, 4.0]), 8, 5, 0.1
NOISES = {"sensors.eye": 1e-4, "sensors.gyro": 1e-4, "disturbances.gusts": 6e-4}
AT_REST = {"initial": None, "spacecraft.inertia": MOMENTS.tolist(), "controllers.pd.kp": KP, "simulation.duration": 15}
LINEAR = AT_REST | {
    "sensors.eye": {"type": "attitude", "noise": NOISES["sensors.eye"]},
    "sensors.gyro": {"type": "rate", "noise": NOISES["sensors.gyro"]},
    "disturbances.gusts": {
        "type": "signal",
        "torque": {
            "type": "random",
            "distribution": "normal",
            "spread": NOISES["disturbances.gusts"],
            "period": PERIOD,
        },
    },
}
WHEEL = {
    "type": "wheel",
    "inertia": 0.01,
    "max_speed": 100,
    "initial_speed": 20,
    "coulomb_friction": 1e-3,
    "tachometer_noise": 0.01,
}
CROWDED = AT_REST | {
    "simulation.substeps": 10,
    "orbit.altitude": "500 km",
    "actuators": {name: WHEEL | {"axis": axis} for name, axis in zip("xyz", np.eye(3).tolist(), strict=True)},
    "actuators.x.harmonics.bearing": {"order": 0.5, "dynamic_imbalance": 1e-5},
    "actuators.x.tachometer_resolution": 0.01,
    "sensors.gyro": {"type": "gyro", "angle_random_walk": 1e-4, "turn_on_bias": 1e-4},
    "sensors.tracker": {"type": "star_tracker", "cross_axis_noise": 1e-4, "misalignment": [0, 0, 0]},
    "estimator.type": "mekf",
    "disturbances.gravity.type": "gravity_gradient",
    "disturbances.kicks": {"type": "rate_step", "step": 1e-6},
    "faults.weak": {"type": "effectiveness", "actuator": "x", "effectiveness": 0.5, "start": 2, "end": 12},
    "spacecraft.inertia_variation": {"type": "sine", "amplitude": 0.1, "frequency": 1},
    "truth.spacecraft.inertia": [2.5, 3, 4],
    "dispersions": {
        "sensors.tracker.misalignment": {"type": "normal", "std": 1e-4},
        "actuators.y.axis": {"type": "tilt", "angle": 0.05},
        "faults.weak.start": {"type": "uniform", "low": 1, "high": 3},
        "initial.yaw": {"type": "normal", "std": 1e-4},
    },
    "monte_carlo.cases": 16,
}


def by_covariance(sources):
    """The steady RMS of the error angle. Each noise is a white torque, held for a period."""
    gains = {"sensors.eye": KP / 2, "sensors.gyro": KD, "disturbances.gusts": 1}
    variance, squares = sum((gains[name] * NOISES[name]) ** 2 for name in sources), 0
    for moment in MOMENTS:
        push = np.array([[PERIOD**2 / 2], [PERIOD]]) / moment
        loop = np.array([[1, PERIOD], [0, 1]]) - push @ [[KP / 2, KD]]
        squares += solve_discrete_lyapunov(loop, variance * push @ push.T)[0, 0]
    return math.sqrt(squares)


def rms(study, metric="final_error"):
    return math.sqrt((jaxacs.monte_carlo(study)[metric] ** 2).mean())


def test_small_errors_are_those_of_a_covariance_analysis_and_add_in_squares(monkeypatch):
    compiled, compile_ = [], kernel.compiled
    monkeypatch.setattr(kernel, "compiled", lambda task, target: compiled.append(task) or compile_(task, target))
    found = jaxacs.budget(scenario("", LINEAR), "final_error", cases=20_000).summary["controllers"]["pd"]
    assert len(compiled) == 1 and set(found["sources"]) == set(NOISES)
    for name, source in found["sources"].items():
        assert_allclose(
            [source["alone"], source["without"]], [by_covariance([name]), by_covariance(NOISES.keys() - {name})], 0.01
        )
    assert_allclose([found["total"], found["root_sum_square"]], by_covariance(NOISES), 0.01)
    assert found["baseline"] == 0 and found["adds_up"] and abs(found["residual"]) < 0.01 * found["total"]


def test_intervals_hold_the_true_value_as_often_as_they_say():
    random, held = np.random.default_rng(0), []
    for first, second in random.normal(size=(1000, 2, 300)):
        whole, part = (
            BudgetFigure.mean_square(3 * first + 4 * second).root(),
            BudgetFigure.mean_square(3 * first).root(),
        )
        held.append([low < true < high for true, (low, high) in ((5, whole.interval), (2, whole.minus(part).interval))])
    assert_allclose(np.mean(held, axis=0), 0.95, atol=0.02)


def test_torques_that_add_or_cancel_are_not_hidden_in_a_root_sum_square(capsys):
    torques = {name: {"type": "constant", "torque": [size, 0, 0]} for name, size in (("a", 3e-3), ("b", -4e-3))}
    result = jaxacs.budget(scenario("", AT_REST | {"disturbances": torques}), cases=2)
    found, each = result.summary["controllers"]["pd"], 2e-3 / KP
    keys = ("total", "root_sum_square", "linear_sum", "residual")
    assert_allclose([found[key] / each for key in keys], [1, 5, 7, -4], 1e-4)
    assert_allclose(found["sources"]["disturbances.a"]["saving"] / each, -3, 1e-4)
    result.show()
    assert not found["adds_up"] and "The parts do not add up" in capsys.readouterr().out


def test_every_kind_of_source_is_found_and_its_switch_is_as_good_as_its_absence():
    study = scenario("", CROWDED)
    found = jaxacs.budget(study, "iae").summary["controllers"]["pd"]
    sources = found["sources"]
    assert set(sources) == {
        *("sensors.gyro", "sensors.tracker", "disturbances.gravity", "disturbances.kicks", "faults.weak"),
        *("actuators.*.friction", "actuators.*.tachometer", "actuators.x.jitter", "actuators.y.axis"),
        *("spacecraft.inertia", "spacecraft.inertia_variation"),
    }
    assert set(sources["sensors.tracker"]["parts"]) == {"sensors.tracker.noise", "sensors.tracker.misalignment"}
    assert_allclose(found["total"], rms(study, "iae"), 1e-9)

    # The filter keeps the tuning of the datasheet, which a change of the nominal value would not leave it.
    quiet = sources["sensors.gyro"]["parts"]["sensors.gyro.noise"]["without"]
    assert_allclose(quiet, rms(study.set("truth.sensors.gyro.angle_random_walk", 0), "iae"), 1e-9)
    assert abs(quiet / rms(study.set("sensors.gyro.angle_random_walk", 0), "iae") - 1) > 1e-3

    bare = {
        key: CROWDED[key]
        for key in (
            *AT_REST,
            "simulation.substeps",
            "sensors.gyro",
            "sensors.tracker",
            "estimator.type",
            "monte_carlo.cases",
        )
    }
    ideal = {
        name: {key: wheel[key] for key in ("type", "axis", "inertia", "max_speed", "initial_speed")}
        for name, wheel in CROWDED["actuators"].items()
    }
    silent = dict.fromkeys(
        ("sensors.gyro.angle_random_walk", "sensors.gyro.turn_on_bias", "sensors.tracker.cross_axis_noise"), 1e-15
    )
    start = {"initial.yaw": CROWDED["dispersions"]["initial.yaw"]}
    assert_allclose(
        found["baseline"],
        rms(scenario("", bare | {"actuators": ideal, "truth": silent, "dispersions": start}), "iae"),
        1e-7,
    )


@pytest.mark.slow
def test_it_is_alike_on_every_engine():
    from tests.cards import any_card

    study = scenario("", {"disturbances.push": {"type": "constant", "torque": [0.1, 0, 0]}}, CAMPAIGN)
    with any_card():
        tables = [jaxacs.budget(study, cases=8, engine=engine).table["alone"] for engine in ("kernel", "cuda", "xla")]
    assert_allclose(tables[1:], [tables[0]] * 2, rtol=1e-6, atol=1e-9)


def test_a_monitor_does_not_isolate_wheels_whose_friction_is_switched_off():
    wheels = {"actuators": CROWDED["actuators"], "monitors.wheels.type": "wheel"}
    result = jaxacs.budget(scenario("", AT_REST | wheels), "false_alarms", cases=8)
    found = result.summary["controllers"]["pd"]
    assert found["baseline"] == found["sources"]["actuators.*.friction"]["without"] == 0 and not result.warnings


class Leak(DynamicDisturbance):
    def initial_state(self):
        return {"pressure": 1e-2}

    def evolve(self, state, motion, inertia, surroundings, clock):
        return {"pressure": -state["pressure"] / 10}, Vec3(1.0, 0.0, 0.0) * state["pressure"]


class Plain(Sensor):
    quantity, unit = "rate", "rad/s"
    offset_x: float = number("Added to the rate.", "rad/s", default=1e-3)

    def measure(self, state, motion, surroundings, clock):
        return state, Measurement(motion.rate + Vec3(self.offset_x, 0.0, 0.0))


class Declaring(Plain):
    error_sources: ClassVar = {"bias": ("offset_x",)}
    hiss: float = number("Of a reading.", "rad/s", default=1, role="deviation")


def test_a_plugins_errors_are_sources_or_are_said_to_stay():
    study = scenario("", AT_REST).set("disturbances", {"leak": Leak()})
    found = jaxacs.budget(study, cases=2).summary["controllers"]["pd"]
    assert found["baseline"] == 0 < found["total"] == pytest.approx(rms(study.set("monte_carlo.cases", 2)))
    sources, warnings = sources_of(study.set("sensors", {"plain": Plain(), "own": Declaring()}))
    assert [part.name for part in sources[0].parts] == ["sensors.own.bias", "sensors.own.noise"]
    assert len(warnings) == 1 and warnings[0].startswith("sensors.plain: its class names no `error_sources`")


def test_it_joins_a_campaigns_report_in_the_requirements_unit(tmp_path, capsys, plots):
    study = scenario("", {"requirements.pointing.limit": "300 arcmin", "simulation.step_check": False}, CAMPAIGN)
    alone, joined = (
        jaxacs.budget(study, out=tmp_path / "budget"),
        jaxacs.campaign(study, budget=True, out=tmp_path / "mc"),
    )
    stiff = alone.summary["controllers"]["stiff"]
    assert joined.summary["controllers"]["stiff"]["budgets"] == {"final_error": stiff}
    assert stiff["total_reached"] == pytest.approx(np.sort(joined.column("final_error", "stiff"))[179])
    page = Path(joined.report()).read_text(encoding="utf-8")
    alone.show()
    whole = f"{60 * math.degrees(stiff['total']):.3g} ± "
    assert "final_error (arcmin), stiff" in page and whole in page and whole in capsys.readouterr().out
    bars = [bar.get_width() for bar in plots["budget.png"].axes[2].patches]
    assert bars[-1] == pytest.approx(60 * math.degrees(stiff["total"]))
    table = pd.read_csv(tmp_path / "budget/budget.csv").set_index(["controller", "source"])
    assert table.loc[("stiff", "faults.loss"), "without"] == pytest.approx(stiff["sources"]["faults.loss"]["without"])


def test_cases_with_no_value_are_counted_and_warned_of():
    result = jaxacs.budget(scenario("", {}, CAMPAIGN), "settling_time", controllers="pd")
    assert result.summary["controllers"]["pd"]["total_left_out"] == 200
    assert "up to 200 of the 200 cases are not ok or have no finite settling_time" in result.warnings[0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"metric": "fnal_error"}, "did you mean 'final_error'"),
        ({"metric": "phase_margin"}, "a property of the loop"),
        ({"cases": 1}, "a budget takes 2 to 100,000"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(jaxacs.InputError, match=message):
        jaxacs.budget(scenario("", {}, CAMPAIGN), **arguments)
