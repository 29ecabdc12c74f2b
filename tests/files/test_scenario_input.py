"""Scenario files as people write and save them, and what is said when they are wrong."""

import codecs
import math
import re

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxacs
from jaxacs.files.scenario.source import Source, parse_assignment
from jaxacs.files.units import to_si
from tests.support import BASE, scenario

FAULT = '[faults.loss]\ntype = "effectiveness"\nactuator = "x"\neffectiveness = 0.5\n'


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("10 deg", "rad", math.radians(10)),
        ("−10°", "rad", math.radians(-10)),
        ("6000 rpm", "rad/s", 200 * math.pi),
        ("2 Hz", "rad/s", 4 * math.pi),
        ("2 Hz", "1/s", 2),
        ("2 1/s", "rad/s", 2),
        ("20 mN*m", "N*m", 0.02),
        ("20 mNm", "N*m", 0.02),
        ("1e-3 N·m", "N*m", 1e-3),
        ("5 g cm^2", "kg*m**2", 5e-7),
        ("5 kg·m²", "kg*m**2", 5),
        ("0.6 deg/sqrt(h)", "rad/s**0.5", math.radians(0.01)),
        ("1 rev/day", "rad/s", 2 * math.pi / 86400),
        ("30 %", "", 0.3),
        ("2 min", "s", 120),
    ],
)
def test_units(text, unit, value):
    assert to_si(text, unit) == pytest.approx(value, rel=1e-12)


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("10 deg", ""),
        ("10 kg", "rad"),
        ("10 %", "rad"),
        ("5 rpm", "1/s"),
        ("1,5 deg", "rad"),
        ("deg", "rad"),
        ("1 m**9**9**9", "m"),
        ("1 blorp", "s"),
    ],
)
def test_wrong_units_are_refused(text, unit):
    with pytest.raises(jaxacs.InputError, match=re.escape(repr(text))):
        to_si(text, unit)


@pytest.mark.parametrize(
    ("changes", "place", "remedy"),
    [
        ({"simulation.duraton": 5}, "simulation.duraton", "did you mean 'duration'"),
        ({"controlers.a.type": "none"}, "controlers", "did you mean 'controllers'"),
        ({"controllers.pd.type": "pdd"}, "controllers.pd.type", "did you mean 'pd'"),
        ({"controllers.pd.kd": None}, "controllers.pd.kd", "is missing"),
        ({"controllers": None}, "controllers", "add a table"),
        ({"spacecraft": None}, "spacecraft", "is missing"),
        ({"controllers.pd.kp": math.nan}, "controllers.pd.kp", "finite"),
        ({"controllers.pd.kp": True}, "controllers.pd.kp", "give a number"),
        ({"controllers.pd.kp": [1, 2]}, "controllers.pd.kp", "one for each axis"),
        ({"actuators.x.max_torque": "5 kg"}, "actuators.x.max_torque", "N*m"),
        ({"actuators.x.max_torque": -1}, "actuators.x.max_torque", "above 0"),
        ({"actuators.x.axis": [0, 0, 0]}, "actuators.x.axis", "points nowhere"),
        ({"initial.quaternion": [0, 0, 0, 0]}, "initial.quaternion", "unit quaternion"),
        ({"initial": {"quaternion": [1, 0, 0, 0], "yaw": 1}}, "initial", "one or the other"),
        ({"spacecraft.inertia": [1, 1, 3]}, "spacecraft.inertia", "allow_unphysical_inertia"),
        (
            {"spacecraft.inertia": [1, 1, -1], "spacecraft.allow_unphysical_inertia": True},
            "spacecraft.inertia",
            "positive",
        ),
        ({"spacecraft.inertia": [[2, 1, 0], [0, 2, 0], [0, 0, 2]]}, "spacecraft.inertia", "symmetric"),
        ({"spacecraft.inertia": [[2, 1], [0, 2, 0]]}, "spacecraft.inertia", "equal length"),
        ({"simulation.duration": 1e12}, "simulation.duration", "the limit"),
        ({"simulation.duration": math.inf}, "simulation.duration", "finite"),
        ({"simulation.duration": 1.05}, "simulation.duration", "whole number"),
        ({"simulation.substeps": 1.5}, "simulation.substeps", "integer"),
        ({"simulation.solver": "euler"}, "simulation.solver", "'rk4'"),
        ({"simulation.seed": -1}, "simulation.seed", "at least 0"),
        ({"monte_carlo.cases": 10**12}, "monte_carlo.cases", "100,000,000"),
        ({"faults.loss.actuator": "q"}, "faults.loss.actuator", "x, y, z"),
        ({"faults.loss.effectiveness": 1.5}, "faults.loss.effectiveness", "at most 1"),
        (
            {"faults.loss.effectiveness": {"type": "constant", "value": [1, 1, 1]}},
            "faults.loss.effectiveness",
            "single",
        ),
        ({"faults.loss.start": 5, "faults.loss.end": 2}, "faults.loss.end", "reversed"),
        ({"disturbances.g.type": "gravity_gradient"}, "disturbances.g", "[orbit]"),
        ({"dispersions.initial.rat": {"type": "normal", "std": 1}}, 'dispersions."initial.rat"', "did you mean 'rate'"),
        ({"dispersions.simulation.duration": {"type": "normal", "std": 1}}, "simulation.duration", "shapes the loop"),
        ({"dispersions.initial.yaw": {"type": "uniform", "low": 2, "high": 1}}, '"initial.yaw".high', "reversed"),
        ({"dispersions.initial.yaw": {"type": "uniform", "low": 0, "high": "1 s"}}, '"initial.yaw".high', "rad"),
        ({"dispersions.initial.rate": {"type": "uniform_rotation"}}, '"initial.rate".type', "quaternion"),
        ({"dispersions.faults.loss.effectiveness": {"type": "uniform", "low": 0, "high": 2}}, ".high", "at most 1"),
        ({"dispersions.faults.loss.actuator": {"type": "choice", "values": ["q"]}}, ".values", "x, y, z"),
        ({"dispersions.faults.loss.actuator": {"type": "uniform", "low": 0, "high": 1}}, ".type", "choice"),
        ({"requirements.r": {"metric": "fuel", "limit": 1}}, "requirements.r.metric", "ise, iae"),
        ({"requirements.r": {"metric": "ise", "limit": "1 deg"}}, "requirements.r.limit", "s"),
        ({"requirements.r": {"metric": "ise", "limit": 1, "controllers": ["p"]}}, "r.controllers", "did you mean 'pd'"),
        ({"truth.spacecraft.inertia": [1, 1, 3]}, "truth.spacecraft.inertia", "triangle"),
        ({"format_version": 2}, "format_version", "upgrade"),
    ],
)
def test_bad_input_names_the_file_the_place_and_the_remedy(changes, place, remedy):
    with pytest.raises(jaxacs.InputError) as caught:
        scenario(FAULT, changes)
    assert caught.value.file == "test.toml"
    assert place in caught.value.path
    assert remedy in caught.value.message


def test_any_value_replaced_by_nonsense_is_accepted_or_refused_and_never_crashes():
    source, random = Source.open("saturated-vsc"), np.random.default_rng(0)
    lines = source.text.splitlines()
    valued = [number for number, line in enumerate(lines) if " = " in line and not line.startswith("#")]
    nonsense = [
        "[]",
        "{}",
        '""',
        "true",
        "1979-05-27",
        "[[1]]",
        '["x"]',
        "{ type = 3 }",
        "[{}]",
        "-inf",
        "1" + "0" * 400,
    ]
    refused = 0
    for _ in range(150):
        number, changed = random.choice(valued), list(lines)
        changed[number] = f"{lines[number].partition(' = ')[0]} = {random.choice(nonsense)}"
        try:
            Source("\n".join(changed), "fuzzed.toml", source.folder).study.warnings()
        except jaxacs.InputError:
            refused += 1
    assert refused > 135


@pytest.mark.parametrize("text", ["", "\n# to do\n"])
def test_an_empty_file_is_called_empty(tmp_path, text):
    (tmp_path / "mine.toml").write_text(text)
    with pytest.raises(jaxacs.InputError, match=r"mine\.toml: it is empty.*jaxacs examples"):
        jaxacs.load(tmp_path / "mine.toml")


def test_a_whole_number_may_stand_in_quotes_like_any_other():
    study = scenario(changes={"monte_carlo": {"cases": "1000", "seed": "7"}, "simulation.seed": "3"})
    assert (study.monte_carlo.cases, study.monte_carlo.seed, study.simulation.seed) == (1000, 7, 3)


def test_a_syntax_error_shows_its_line():
    with pytest.raises(jaxacs.InputError, match=r"line \d+(.|\n)*yaw = 10 deg\n.*quotes"):
        scenario("[reference]\nyaw = 10 deg")


@pytest.mark.parametrize(
    "save",
    [
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.encode("cp1252"),
        lambda text: text.replace("\n", "\r\n").encode(),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, save):
    extra = '[reference]  # Größe\nyaw = "10°"\n'
    (tmp_path / "saved.toml").write_bytes(save(BASE + extra))
    assert jax.tree.leaves(jaxacs.load(tmp_path / "saved.toml")) == jax.tree.leaves(scenario(extra))


def test_quaternions_and_axes_are_normalised_and_euler_angles_are_3_2_1():
    study = scenario(changes={"initial.quaternion": [0.71, 0, 0, 0.71], "actuators.x.axis": [3, 4, 0]})
    assert_allclose(study.get("initial.quaternion"), np.sqrt([0.5, 0, 0, 0.5]))
    assert_allclose(study.get("actuators.x.axis"), [0.6, 0.8, 0])
    turned = scenario(changes={"initial.quaternion": [0.71, 0, 0, 0.71], "initial.roll": "30 deg"})
    assert_allclose(
        jaxacs.rotation_from_wxyz(turned.get("initial.quaternion")).as_euler("ZYX", True), [90, 0, 30], atol=1e-12
    )


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"actuators.z.axis": [1, 1, 0]}, "span only 2"),
        ({"initial.rate": ["20 rad/s", 0, 0]}, "simulation.substeps to 2"),
        ({"controllers.pd.kd": 400}, "control period"),
        ({"requirements.r": {"metric": "ise", "limit": 1}, "monte_carlo.cases": 100}, "takes 299"),
    ],
)
def test_warnings(changes, warning):
    assert scenario().warnings() == []
    (only,) = scenario(changes=changes).warnings()
    assert warning in only


def test_set_takes_toml_or_text_and_keeps_comments():
    assignments = [
        "initial.rate=[1, 2, 3]",
        "reference.yaw = 10 deg",
        'dispersions."faults.x.start".low=60',
        "dispersions.faults.y.start.low=61",
    ]
    source = Source.open("saturated-vsc").changed(dict(map(parse_assignment, ["reference={}", *assignments])))
    assert source.study.get("initial.rate").tolist() == [1, 2, 3]
    assert source.study.get("reference.yaw") == pytest.approx(math.radians(10))
    assert [source.study.get(f"dispersions.faults.{axis}.start.low") for axis in "xyz"] == [60, 61, 50]
    assert source.text.startswith("# Tracking")
