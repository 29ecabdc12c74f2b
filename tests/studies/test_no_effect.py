"""An input that has no effect is warned of, and no requirement is passed by cases that did not test it."""

import json
import warnings
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxacs
from jaxacs import ScenarioWarning
from jaxacs.cli import main
from tests.support import BASE, scenario
from tests.support import CAMPAIGN as WITH_A_GYRO

CAMPAIGN = f'{WITH_A_GYRO}[estimator]\nperfect = ["attitude"]'
SPARE = """
[disturbances.push]
type = "constant"
torque = [0.01, 0, 0]

[environment]
solar_flux = 1400
"""
WATCHED = """
simulation = { duration = 20, control_period = 0.1 }
spacecraft = { inertia = [3, 4, 5] }
initial = { pitch = "30 deg" }
controllers.pd = { type = "pd", kp = 0.1, kd = 0.5 }
disturbances.push = { type = "constant", torque = [0, 0.004, 0] }
actuators.a = { type = "wheel", axis = [1, 0, 0], inertia = 0.01, max_torque = 0.05 }
actuators.b = { type = "wheel", axis = [0, 1, 0], inertia = 0.01, max_torque = 0.05 }
actuators.c = { type = "wheel", axis = [0, 0, 1], inertia = 0.01, max_torque = 0.05 }
monitors.wheels = { type = "wheel" }
faults.seized = { type = "failure", actuator = "b", start = 1 }
dispersions."faults.seized.start" = { type = "choice", values = [1, 25, 30, 40] }
requirements.found = { metric = "detection_time", limit = 5, probability = 0.9 }
monte_carlo.cases = 200
"""
MODES = """
[controllers.pd.modes.slow]
law = { type = "pd", kp = 0, kd = 1 }
exits.calm = { to = "point", when = "rate", below = 0.2 }

[controllers.pd.modes.point]
law = { type = "pd", kp = 0, kd = 1 }
exits.fast = { to = "slow", when = "rate", above = 0.001 }
exits.late = { to = "rest", when = "time", above = 50 }

[controllers.pd.modes.rest]
law = { type = "none" }

[indices]
resting = { type = "ape", mode = "rest" }
"""
WITH_MODES = BASE.replace('type = "pd"\nkp = 4\nkd = 5', 'type = "modes"')


def warned(function, *arguments, **keywords):
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = function(*arguments, **keywords)
    assert all(one.filename == __file__ for one in caught if one.category is ScenarioWarning)
    return result, "\n".join(str(one.message) for one in caught if one.category is ScenarioWarning)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(command, text, *arguments):
        Path("study.toml").write_text(text)
        status = main([command, "study.toml", "--set=simulation.step_check=false", *arguments])
        return status, *capsys.readouterr()

    return run


@pytest.mark.parametrize(
    ("dispersion", "path", "value", "is_overridden"),
    [
        (
            '"disturbances.push.torque" = { type = "random_direction", magnitude = 1 }',
            "disturbances.push.torque",
            [1, 2, 3],
            True,
        ),
        ('"disturbances.push.torque" = { type = "random_direction" }', "disturbances.push.torque", [1, 2, 3], False),
        ('"controllers.pd.kp" = { type = "uniform", low = 1, high = 2 }', "controllers.pd.kp", 9, True),
        ('"controllers.pd.kp" = { type = "normal", std = 0.1, mean = 3 }', "controllers.pd.kp", 9, True),
        ('"controllers.pd.kp" = { type = "normal", std = 0.1 }', "controllers.pd.kp", 9, False),
        ('"controllers.pd.kp" = { type = "uniform", low = 1, high = 2 }', "controllers.pd.kd", 9, False),
        ('"initial.quaternion" = { type = "uniform_rotation" }', "initial.yaw", 0.1, True),
        ('"initial.roll" = { type = "uniform", low = 0, high = 1 }', "initial.yaw", 0.1, False),
        ('"spacecraft.inertia" = { type = "inertia", moments = 0.1 }', "spacecraft.inertia", [9, 9, 9], False),
    ],
)
def test_a_value_that_a_dispersion_overrides_is_warned_of(tmp_path, dispersion, path, value, is_overridden):
    (file := tmp_path / "study.toml").write_text(f"{BASE}{SPARE}[dispersions]\n{dispersion}")
    as_written, silence = warned(jaxacs.load, file)
    changed, said = warned(jaxacs.load, file, {path: value})
    assert not silence and bool(said) == is_overridden
    assert not said or f"dispersions.{dispersion.partition(' ')[0]}" in said
    # The warning is true to the draws themselves, and a changed scenario is still of one structure with the rest.
    flown = [jaxacs.case_of(study, 3).get(f"truth.{path}") for study in (as_written, changed)]
    assert np.array_equal(*flown) == is_overridden
    assert jax.tree.structure(as_written.set(path, value)) == jax.tree.structure(as_written)


def test_the_advice_drops_the_dispersion_and_a_nominal_flight_needs_none(cli):
    change = "--set=faults.loss.effectiveness=0.1"
    advice = cli("check", CAMPAIGN, change)[2].strip().rpartition("--set ")[2].strip("'")
    assert advice == 'dispersions."faults.loss.effectiveness"={}'
    assert cli("check", CAMPAIGN, change, "--set", advice)[::2] == (0, "")
    assert (
        "in place of" in cli("check", CAMPAIGN, "--set=faults.loss={type='failure', actuator='z'}", "--set", advice)[2]
    )
    study = scenario(base=CAMPAIGN).set("faults.loss.effectiveness", 0.1)
    assert "in place of the value" in warned(jaxacs.monte_carlo, study, controllers="stiff")[1]
    assert not warned(jaxacs.evaluate, study)[1]


def test_a_value_that_the_truth_overrides_is_warned_of(cli):
    truth = f'{BASE}[truth]\n"initial.rate" = [0, 0, 0]'
    assert "flies truth.initial.rate in place" in cli("check", truth, "--set=initial.rate=[0.1, 0, 0]")[2]
    assert not cli("check", truth, "--set=initial.rate=[0.1, 0, 0]", '--set=truth."initial.rate"={}')[2]


def test_a_table_of_draws_overrides_its_columns_and_the_dispersions(cli):
    Path("draws.csv").write_text("faults.loss.effectiveness\n0.7\n")
    said = cli("check", CAMPAIGN, "--set=monte_carlo={cases_from='draws.csv'}", "--set=faults.loss.effectiveness=0")[2]
    assert "no column for spacecraft.inertia, faults.loss.actuator, which stay nominal" in said
    assert "from the column faults.loss.effectiveness of monte_carlo.cases_from" in said


def test_get_and_set_on_a_case_mean_what_is_flown_or_say_why_not():
    study = scenario(base=CAMPAIGN)
    table = jaxacs.monte_carlo(study, controllers="stiff")
    number = int(table.index[table["faults.loss.actuator"] == "y"][0])
    case, row = jaxacs.case_of(study, number), table.loc[number]
    for path in ("faults.loss.actuator", "faults.loss.effectiveness"):
        assert warned(case.get, path) == (row[path], "")
    assert case.get("nominal.faults.loss.actuator") == "x"

    mended, said = warned(case.set, "faults.loss.effectiveness", 1)
    assert not said and mended.get("truth.faults.loss.effectiveness") == 1 and mended.get("faults.loss.actuator") == "y"

    inertia, said = warned(case.get, "spacecraft.inertia")
    assert '"truth.spacecraft.inertia"' in said and np.array_equal(inertia, study.get("spacecraft.inertia"))
    assert '"truth.spacecraft.inertia"' in warned(case.set, "spacecraft.inertia", [9, 9, 9])[1]
    assert not warned(case.set, "nominal.spacecraft.inertia", [9, 9, 9])[1]

    turned = scenario('[truth]\n"initial.quaternion" = [0.6, 0.8, 0, 0]').set("initial.yaw", 0.5)
    assert turned.get("truth.initial.yaw") == 0.5
    assert turned.get("truth.initial.roll") == pytest.approx(2 * np.arctan2(0.8, 0.6))


@pytest.mark.parametrize("engine", ["kernel", "xla"])
def test_numbers_and_draws_that_the_loop_never_uses_are_named(engine, unoptimised_xla):
    dispersions = """[dispersions]
"environment.solar_flux" = { type = "relative", percent = 5 }
"disturbances.push.torque" = { type = "random_direction" }"""
    changes = {"spacecraft.mass": 30, "simulation.rtol": 1e-5, "truth.disturbances.push.torque": [0, 1, 0]}
    study = scenario(SPARE + dispersions, changes)
    said = warned(jaxacs.monte_carlo, study, cases=2, engine=engine)[1]
    named = {line.partition(":")[0] for line in said.splitlines()}
    assert named == {'dispersions."environment.solar_flux"', "spacecraft.mass", "simulation.rtol"}
    said = warned(jaxacs.simulate, scenario(SPARE), engine=engine)[1]
    assert said.startswith("environment: it has no effect") and len(said.splitlines()) == 1


def test_check_names_a_sensor_that_nothing_reads(cli):
    sensors = '[sensors]\nrough = { type = "rate", noise = 0.1 }\nfine = { type = "rate", noise = 0.001 }'
    said = cli("check", BASE + sensors)[2]
    assert "sensors.rough: it has no effect" in said and "'fine' gives the rate too" in said
    assert "sensors.fine" not in said


@pytest.mark.parametrize(
    ("path", "table", "is_met"),
    [
        ("faults.f", {"type": "failure", "actuator": "x", "start": 10}, False),
        ("faults.f", {"type": "failure", "actuator": "x", "start": 9.95}, True),
        ("faults.f", {"type": "failure", "actuator": "x", "start": 3, "end": 3}, False),
        ("faults.f", {"type": "failure", "actuator": "x", "start": -3, "end": 0}, False),
        ("faults.f", {"type": "sensor_bias", "sensor": "gyro", "bias": 1, "start": 0.31, "end": 0.39}, False),
        ("faults.f", {"type": "sensor_bias", "sensor": "gyro", "bias": 1, "start": 0.3, "end": 0.31}, True),
        ("disturbances.d", {"type": "signal", "torque": {"type": "step", "value": 1, "start": 11}}, False),
        ("disturbances.d", {"type": "signal", "torque": {"type": "step", "value": 1, "start": [11, 4, 11]}}, True),
        ("reference", {"type": "slew", "yaw": 1, "start": 60, "duration": 5}, False),
    ],
)
def test_an_event_that_the_flight_never_reaches_is_warned_of(path, table, is_met):
    base = {"sensors.gyro": {"type": "rate"}, "estimator.perfect": ["attitude"]}
    study = scenario(changes=base | {path: table})
    with_it, said = warned(jaxacs.evaluate, study)
    assert (said.startswith(path) and "never meets" in said) != is_met
    without = float(jaxacs.evaluate(scenario(changes=base))["effort"])
    assert (float(with_it["effort"]) != pytest.approx(without, rel=1e-12)) == is_met


def test_only_the_cases_that_meet_a_fault_test_its_detection(cli):
    status, out, err = cli("mc", WATCHED, "--out=some", "--no-report")
    results = jaxacs.open_results("some")
    scores, late = results.summary["controllers"]["pd"], int((results.cases["faults.seized.start"] > 20).sum())
    assert status == 0 and scores["requirements"]["found"]["cases"] == 200 - late < 100
    assert scores["never_met"] == {"faults.seized": late} and scores["metrics"]["detection_time"]["min"] > 0
    assert f"{late} of the 200 cases never meet faults.seized" in err and f"only the {200 - late} cases" in out
    assert err.splitlines()[-1].removeprefix("warning: ") in warned(jaxacs.monte_carlo, jaxacs.load("study.toml"))[1]

    # A quarter of the cases meet the fault, and each misses this limit. The others would have made that a pass.
    strict = ["--set=requirements.found.limit=0", "--set=requirements.found.probability=0.6"]
    assert cli("mc", WATCHED, "--out=strict", "--no-report", *strict)[0] == 1
    assert (
        jaxacs.rare(
            jaxacs.load(
                "study.toml",
                {"requirements.found.limit": 0, "requirements.found.probability": 0.6, "simulation.step_check": False},
            ),
            runs=50_000,
        ).verdict
        == "fail"
    )

    status, out, err = cli("mc", WATCHED.replace("[1, 25", "[21, 25"), "--out=none")
    verdict = json.loads(Path("none/summary.json").read_text())["controllers"]["pd"]["requirements"]["found"]
    assert (status, verdict["verdict"], verdict["cases"]) == (1, "not_proven", 0) and "none tests it" in out
    assert "200 of the 200 cases never meet faults.seized" in Path("none/report.html").read_text()


def test_modes_that_chatter_or_are_never_entered_are_warned_of():
    study = scenario(MODES, base=WITH_MODES)
    flight, said = warned(jaxacs.simulate, study)
    changes = np.count_nonzero(np.diff(flight["controller.mode"]))
    assert flight.metrics["mode_changes"] == changes == 100 and "the mode changes 100 times" in said
    assert "modes.slow.exits.calm and modes.point.exits.fast can both be met" in said
    assert "never meets the mode 'rest'" in said and "never meets the window of indices.resting" in said
    said = warned(jaxacs.monte_carlo, study, cases=3)[1]
    assert "up to 100 times in 3 of the 3 cases" in said and "3 of the 3 cases never meet the mode 'rest'" in said

    flight, said = warned(jaxacs.simulate, study.set("controllers.pd.modes.point.exits.fast.above", 0.3))
    assert flight.metrics["mode_changes"] == 1 and "change" not in said


def test_a_scenario_keeps_its_own_metric_named_mode_changes():
    study = scenario(MODES.replace("resting", "mode_changes"), base=WITH_MODES)
    assert np.isnan(jaxacs.evaluate(study)["mode_changes"])


def test_a_requirement_that_binds_no_controller_flown_is_warned_of():
    assert (
        "requirements.pointing: it binds none"
        in warned(jaxacs.monte_carlo, scenario(base=CAMPAIGN), controllers="pd")[1]
    )


def test_python_gives_the_warnings_of_check(cli):
    fast = (
        BASE.replace("[0.02, -0.03, 0.01]", "[15, 0, 0]")
        + '[dispersions]\n"initial.yaw" = { type = "normal", std = 1 }'
    )
    [warning] = (line for line in cli("check", fast)[2].splitlines() if "substeps" in line)
    study, said = warned(jaxacs.load, "study.toml")
    functions = (jaxacs.simulate, jaxacs.evaluate, jaxacs.monte_carlo, jaxacs.margins)
    texts = [said, *(warned(function, study)[1] for function in functions)]
    texts.append(warned(jaxacs.worst_case, study, "itae", starts=1, steps=1, gradient=False)[1])
    assert all(warning.removeprefix("warning: ") in text for text in texts)
    spun = study.set("simulation.max_rate", 1)
    assert "pd: diverged at t = 0 s" in warned(jaxacs.evaluate, spun)[1]
    assert "pd: 5 cases have the status 'diverged'" in warned(jaxacs.monte_carlo, spun, cases=5)[1]


def test_complex_numbers_are_refused():
    with pytest.raises(jaxacs.InputError, match=r"initial\.rate: found complex"):
        scenario().set("initial.rate", np.array([1j, 0, 0]))


def test_a_dispersed_time_excuses_a_late_fault_only_where_it_is_drawn():
    study = scenario(base=WATCHED, changes={"faults.seized.start": 30})
    assert "never meets" in warned(jaxacs.evaluate, study)[1]
    tabled = study.set("monte_carlo.cases", 2).set("monte_carlo.cases_from", {"initial.yaw": np.array([0.0, 0.1])})
    assert "never meets" in warned(jaxacs.monte_carlo, tabled)[1]
    early = {"truth": {"faults.seized.start": 30}, 'dispersions."faults.seized.start".values': [1, 2]}
    said = warned(jaxacs.monte_carlo, scenario(base=WATCHED, changes=early))[1]
    assert "never meet" not in said


def test_a_reference_that_steps_at_the_last_sample_is_met():
    study = scenario(changes={"reference": {"type": "step", "yaw": 1, "start": 10}})
    metrics, said = warned(jaxacs.evaluate, study)
    assert metrics["final_error"] > 0.5 and "never meets" not in said


def test_a_whole_signal_or_truth_that_a_dispersion_overrides_is_warned_of(tmp_path):
    signal = '[disturbances.d]\ntype = "signal"\ntorque = { type = "step", value = 1, start = 1 }'
    spread = '[dispersions]\n"disturbances.d.torque.value" = { type = "uniform", low = 0, high = 1 }'
    (path := tmp_path / "study.toml").write_text(f"{BASE}\n{signal}\n{spread}")
    for changes in (
        {"disturbances.d.torque": {"type": "step", "value": 4, "start": 1}},
        {"truth": {"disturbances.d.torque.value": 4}},
    ):
        assert warned(jaxacs.load, path, changes)[1].startswith("disturbances.d.torque.value: each case")


@pytest.mark.parametrize(("path", "value"), [("controllers.pd.kp", 3.0), ("initial.yaw", 0.3), ("initial.roll", 0.2)])
def test_a_case_keeps_its_structure_when_a_drawn_value_is_set(path, value):
    case = scenario('[truth]\n"initial.yaw" = 1\n"controllers.pd.kp" = 2\n"initial.pitch" = 0.5')
    changed = case.set(path, value)
    assert jax.tree.structure(changed) == jax.tree.structure(case)
    expected = {"initial.yaw": 1, "controllers.pd.kp": 2, "initial.pitch": 0.5, path: value}
    assert {key: float(changed.get(f"truth.{key}")) for key in expected} == pytest.approx(expected)
    assert not warned(jaxacs.monte_carlo, changed.set("monte_carlo.cases", 2))[1]
    turned = case.set("initial.quaternion", [-0.6, 0.8, 0, 0])
    np.testing.assert_allclose(turned.get("truth.initial.quaternion"), [-0.6, 0.8, 0, 0])


def test_every_study_says_when_no_fault_tests_a_detection_time():
    tuning = {"controller": "pd", "cost": {"detection_time": 1}, "method": "cmaes", "steps": 1, "held_out": 8}
    tuning["parameters"] = {"kp": {"low": 0.05, "high": 1}}
    spread = {"initial.yaw": {"type": "uniform", "low": 0, "high": 1}}
    changes = {"faults.seized.start": 30, "dispersions": spread, "tune": tuning, "simulation.step_check": False}
    study, expected = scenario(base=WATCHED, changes=changes), "no fault of an actuator, so a detection_time of 0"
    assert f"200 of the 200 cases meet {expected}" in warned(jaxacs.monte_carlo, study)[1]
    assert f"8 of the 8 cases meet {expected}" in warned(jaxacs.tune, study)[1]
    assert f"the flight meets {expected}" in warned(jaxacs.worst_case, study, "detection_time", starts=2, steps=1)[1]
