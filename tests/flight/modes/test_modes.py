import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxacs
from jaxacs.cli import main
from tests.support import BASE, central_difference, compiled, scenario

MISSION = """
[controllers.mission]
type = "modes"

[controllers.mission.modes.detumble]
law = { type = "pd", kp = 0, kd = 10 }
exits.calm = { to = "point", when = "rate", below = "0.5 deg/s", for = "2 s" }

[controllers.mission.modes.point]
law = { type = "pid", kp = 4, kd = 10, ki = 0.2 }
reference = { type = "hold", roll = "20 deg" }
exits.lost = { to = "detumble", when = "error", above = "100 deg", for = 1, after = 30 }
exits.rest = { to = "coast", when = "time", above = 40 }

[controllers.mission.modes.coast]
law = { type = "constant", torque = [0.1, 0, 0] }
exits.again = { to = "point", when = "time", above = 5, also.moving = { when = "rate", above = 0.01 } }

[indices]
peak = { type = "ape", mode = "point", after = 20 }
rms = { type = "ape", mode = "point", after = 20, statistic = "rms" }
last = { type = "rate", mode = "coast", statistic = "final" }
share = { type = "ape", mode = "point", statistic = "share_above", threshold = 0.05 }
settled = { type = "ape", mode = "point", statistic = "settling_time", threshold = 0.1, end = 50 }
drift = { type = "mpe", mode = "coast", window = 2, sliding = true, statistic = "mean" }
jitter = { type = "rpe", mode = "coast", window = 2, sliding = true }
"""
OWN = "controllers.mission.modes"


def mission(changes=None):
    return scenario(MISSION, {"simulation.duration": 120} | (changes or {}))


def flown(changes=None):
    return jaxacs.simulate(mission(changes), "mission")


def entries(flight, number):
    active = np.asarray(flight["controller.mode"]) == number
    return np.flatnonzero(active & ~np.roll(np.append(active, False), 1)[:-1])


def test_an_exit_is_taken_one_sample_after_its_condition_has_lasted():
    flight = flown()
    calm = np.argmax(np.linalg.norm(flight.rate, axis=1) < np.radians(0.5))
    assert_array_equal(entries(flight, 1), calm + 21 + np.array([0, 452, 904]))
    assert flight.metrics["time_to_detumble"] == 0
    assert flight.metrics["time_to_point"] == pytest.approx(flight.time[calm + 21])
    for number, name in enumerate(["detumble", "point", "coast"]):
        assert flight.metrics[f"time_in_{name}"] == pytest.approx((flight["controller.mode"][:-1] == number).sum() / 10)


def test_a_grace_period_and_persistence_add_up_and_the_first_exit_listed_wins():
    flight = flown({f"{OWN}.point.exits.lost.above": 0, f"{OWN}.point.exits.rest.above": 31})
    assert entries(flight, 0)[1] - entries(flight, 1)[0] == 311
    assert flight.metrics["time_to_coast"] == np.inf and flight.metrics["time_in_coast"] == 0
    assert np.isnan([flight.metrics[name] for name in ("last", "drift", "jitter")]).all()


def test_every_further_condition_must_be_met_too():
    flight = flown({f"{OWN}.coast.exits.again.also.moving.above": 0.05})
    assert np.linalg.norm(flight.rate[entries(flight, 1)[1] - 2 :][:2], axis=1) == pytest.approx(0.05, abs=6e-4)


def test_a_law_starts_afresh_and_flies_as_it_would_alone():
    flight = flown()
    first = entries(flight, 1)[1]
    assert flight["controller.point.integral_x"][first - 52] != 0 == flight["controller.point.integral_x"][first]
    alone = {"controllers.pd": {"type": "pid", "kp": 4, "kd": 10, "ki": 0.2}, "simulation.duration": 40}
    alone |= {"initial": {"quaternion": flight.quaternion[first].tolist(), "rate": flight.rate[first].tolist()}}
    alone = jaxacs.simulate(scenario(changes=alone | {"reference": {"type": "hold", "roll": "20 deg"}}))
    for column in ("x.command", "error_angle", "reference_qx"):
        assert_allclose(flight[column][first : first + 401], alone[column], atol=1e-12)
    assert not flight["reference_qx"][flight["controller.mode"] != 1].any()


def test_indices_count_only_the_time_in_their_mode():
    flight = flown()
    angle, metrics, mode = np.asarray(flight["error_angle"]), flight.metrics, np.asarray(flight["controller.mode"])
    late = np.concatenate([angle[first + 200 : first + 401] for first in entries(flight, 1)])
    assert (metrics["peak"], metrics["rms"]) == pytest.approx((late.max(), np.sqrt(np.mean(late**2))))
    assert metrics["last"] == pytest.approx(np.linalg.norm(flight.rate[mode == 2][-1]))
    assert metrics["share"] == pytest.approx(np.mean(angle[mode == 1] > 0.05))
    outside = (angle > 0.1) & (mode == 1) & (flight.time <= 50)
    assert metrics["settled"] == pytest.approx(flight.time[outside][-1] + 0.1)
    errors = np.stack([flight[f"error_{axis}"] for axis in "xyz"], axis=1)
    windows = np.array([errors[k : k + 21] for k in range(len(mode) - 20) if (mode[k : k + 21] == 2).all()])
    means = np.trapezoid(windows, axis=1) / 20
    assert metrics["drift"] == pytest.approx(np.linalg.norm(means, axis=1).mean())
    assert metrics["jitter"] == pytest.approx(np.linalg.norm(windows - means[:, None], axis=2).max())


def test_the_gradient_by_a_gain_in_a_mode_and_both_engines_agree():
    study = mission({"indices": {"rms": {"type": "ape", "mode": "point", "after": 20, "statistic": "rms"}}})

    def cost(kp):
        metrics = jaxacs.evaluate(study.set(f"{OWN}.point.law.kp", kp), "mission")
        return metrics["rms"] + metrics["itae"] / 1e4

    slope = compiled(jax.value_and_grad(cost))
    assert slope(4.0)[1] == pytest.approx(central_difference(lambda kp: slope(kp)[0], 4.0), rel=1e-6)
    assert jax.jit(cost)(4.0) == pytest.approx(slope(4.0)[0], rel=1e-10)


def test_a_threshold_is_tuned_without_gradients_and_can_be_dispersed():
    parameters = {"modes.detumble.exits.calm.for": {"low": "1 s", "high": "5 s"}}
    tune = {"controller": "mission", "parameters": parameters, "cost": {"time_to_point": 1}, "steps": 8, "held_out": 2}
    study = mission({"tune": tune | {"method": "cmaes", "cases": 1}, "indices": None})
    assert jaxacs.tune(study).scenario.get(f"{OWN}.detumble.exits.calm.for") < 1.2
    with pytest.raises(jaxacs.InputError, match=r"calm\.for moves a switch .* --method cmaes"):
        jaxacs.tune(mission({"tune": tune | {"cost": {"itae": 1}}}))
    spread = {f"{OWN}.detumble.exits.calm.for": {"type": "uniform", "low": 0, "high": "0.1 min"}}
    cases = jaxacs.monte_carlo(mission({"dispersions": spread, "indices": None}), cases=32, controllers=["mission"])
    assert np.ptp(cases.time_to_point - cases[next(iter(spread))]) <= 0.1


WATCHING = """
[orbit]
semi_major_axis = "7000 km"
true_anomaly = "110 deg"
[actuators.w]
type = "wheel"
axis = [1, 0, 0]
inertia = 0.1
[sensors.gyro]
type = "rate"
period = 0.7
[monitors.wheels]
type = "wheel"
[faults]
dark = { type = "sensor_outage", sensor = "gyro", start = 20, end = 30 }
dead = { type = "failure", actuator = "w", start = 100 }
[controllers.mission]
type = "modes"
[controllers.mission.modes]
"""
WAYS_OUT = {
    "blind": {"when": "invalid", "sensor": "gyro"},
    "seeing": {"when": "valid", "sensor": "gyro", "also": {"filter": {"when": "valid"}, "lit": {"when": "sunlight"}}},
    "loaded": {"when": "momentum", "above": "0.4 N*m*s", "also": {"quiet": {"when": "no_alarm"}}},
    "fast": {"when": "wheel_speed", "above": "45 rpm"},
    "dark": {"when": "eclipse"},
    "alarmed": {"when": "alarm", "monitor": "wheels"},
    "turning": {"when": "rate_error", "above": 0.12},
}


def test_each_onboard_quantity_ends_a_mode_when_it_should():
    law, modes = {"type": "constant", "torque": [0.02, 0, 0]}, {}
    for before, (name, condition) in zip(["first", *WAYS_OUT], WAYS_OUT.items(), strict=False):
        modes[before] = {"law": law, "exits": {"on": {"to": name, **condition}}}
    modes["turning"] = {"law": law}
    flight = jaxacs.simulate(scenario(WATCHING, {OWN: modes, "simulation.duration": 150, "initial": None}), "mission")
    speed, radius = abs(np.asarray(flight["w.speed"])), 7000e3
    shadow = (np.pi - np.arcsin(6378137 / radius) - np.radians(110)) / np.sqrt(3.986004418e14 / radius**3)
    expected = {
        "blind": 20.3,  # the first reading that is missed
        "seeing": 30.1,
        "loaded": flight.time[np.argmax(speed > 4)],
        "fast": flight.time[np.argmax(speed > 1.5 * np.pi)],
        "alarmed": 100 + float(flight.metrics["detection_time"]),
    }
    assert {name: float(flight.metrics[f"time_to_{name}"]) - 0.1 for name in expected} == pytest.approx(expected)
    assert flight.metrics["time_to_dark"] == pytest.approx(shadow, abs=0.5)
    turning = flight.time[np.argmax(np.linalg.norm(flight.rate, axis=1) > 0.12)]
    assert 0 < flight.metrics["time_to_turning"] - turning < 0.85


def test_a_designed_law_is_designed_for_its_mode_and_keeps_its_metrics_and_statuses():
    tube = jaxacs.load("tube-mpc")
    law = {"type": "modes", "modes": {"wait": {"law": {"type": "none"}}, "fly": {"law": {"type": "none"}}}}
    law["modes"]["wait"]["exits"] = {"go": {"to": "fly", "when": "time", "above": 0}}
    law["modes"]["fly"]["reference"] = {"type": "nadir"}
    inertial = {"controllers": {"mission": law}, "disturbances.kick": None, "reference": {"type": "sun"}}
    study = jaxacs.load("tube-mpc", inertial | dict.fromkeys(["dispersions", "requirements", "tune"]))
    study = study.set(f"{OWN}.fly.law", tube.controllers["tube"])
    flight = jaxacs.simulate(study, "mission")
    assert flight.metrics["tube_use_in_fly"] == flight["controller.fly.tube_use"].max() > 0
    assert flight.status_names == ("ok", "diverged", *tube.controllers["tube"].statuses)
    with pytest.raises(jaxacs.InputError, match=r"modes\.fly\.law.*found reference\.type = 'sun'"):
        study.set(f"{OWN}.fly.reference", study.reference)


def test_a_value_set_under_a_dotted_key_lands_there_and_keeps_its_place():
    sooner = {"to": "coast", "when": "time", "above": 1}
    study = mission(
        {
            f"{OWN}.point.exits.lost": sooner,
            f"{OWN}.coast.exits.more.to": "point",
            f"{OWN}.coast.exits.more.when": "valid",
        }
    )
    assert list(study.get(f"{OWN}.point.exits")) == ["lost", "rest"]
    assert (study.get(f"{OWN}.point.exits.lost.above"), study.get(f"{OWN}.coast.exits.more.when")) == (1, "valid")


def test_check_draws_the_graph_and_warns_of_a_mode_that_cannot_be_reached(tmp_path, capsys):
    path = tmp_path / "mission.toml"
    path.write_text(BASE.replace("duration = 10", "duration = 120") + MISSION)
    assert main(["check", str(path), f'--set={OWN}.point.exits.rest.to="detumble"']) == 0
    out, err = capsys.readouterr()
    assert "[0] detumble (start)" in out and "calm: rate < 0.5 deg/s, for 2 s --> point" in out
    assert "warning" in err and "mode 'coast' cannot be reached" in err
    assert not mission().warnings()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({f"{OWN}.point.exits.lost.to": "detumbel"}, r"point\.exits\.lost\.to: unknown mode 'detumbel'"),
        ({f"{OWN}.point.exits.lost.below": 1}, "give one of `above` and `below`"),
        ({f"{OWN}.point.exits.lost.above": "1 deg/s"}, r"lost\.above: .*deg/s"),
        ({f"{OWN}.point.exits.lost.for": -1}, r"lost\.for: found -1"),
        ({f"{OWN}.point.exits.lost": {"to": "point", "when": "eclipse"}}, "add an \\[orbit\\]"),
        ({f"{OWN}.point.exits.lost": {"to": "point", "when": "alarm"}}, "found no monitor"),
        ({f"{OWN}.point.exits.lost": {"to": "point", "when": "valid", "sensor": "x"}}, "unknown sensor 'x'"),
        ({f"{OWN}.point.law": {"type": "modes", "modes": {"a": {"law": {"type": "none"}}}}}, "inside another law"),
        ({OWN: {}, "indices": None}, "found 0; give 1 to 32"),
        ({"indices.peak.mode": "pointing"}, r"indices\.peak\.mode: unknown mode 'pointing'"),
        ({"indices.peak.mode": None}, r"indices\.peak\.after: .*name one in `mode`"),
        ({"requirements.r": {"metric": "peak", "limit": 1}}, "controller 'pd' has no metric 'peak'"),
    ],
)
def test_a_mission_that_cannot_fly_is_refused(changes, message):
    with pytest.raises(jaxacs.InputError, match=message):
        mission(changes)
