"""What `[sweep]` means: the designs that it makes, and the input that is refused."""

from pathlib import Path

import equinox as eqx
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxacs
from jaxacs.files.scenario.source import Source
from jaxacs.files.scenario.sweeps import grid_of, with_sweep
from jaxacs.studies.sweep.findings import on_the_front
from jaxacs.studies.sweep.grid import outermost_first
from tests.support import BASE, CAMPAIGN, INERTIA, scenario

KP, TORQUE = "controllers.pd.kp", "actuators.*.max_torque"


def swept(text, changes=None):
    return scenario(f"[sweep]\n{text}", changes, CAMPAIGN)


def values(text):
    return [[level.value for level in parameter.levels] for parameter in grid_of(swept(text)).parameters]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (f'"{TORQUE}" = {{ low = "5 mN*m", high = "0.02 N*m", count = 4 }}', [0.005, 0.01, 0.015, 0.02]),
        (f'{KP} = {{ low = 1, high = 100, count = 3, scale = "log" }}', [1, 10, 100]),
        (f'[sweep.{KP}]\nvalues = ["2 N*m", 1]', [2, 1]),
        (f'"{KP}" = {{ low = [1, 2, 3], high = [3, 4, 5], count = 3 }}', [[1, 2, 3], [2, 3, 4], [3, 4, 5]]),
        ("simulation.substeps = { low = 1, high = 3, count = 9 }", [1, 2, 3]),
        ('"simulation.control_period" = ["50 ms", 0.1]', [0.05, 0.1]),
        ('"initial.yaw" = { low = "0 deg", high = "180 deg", count = 3 }', [0, np.pi / 2, np.pi]),
        ('"spacecraft.inertia" = [[2, 3, 4], [3, 4, 5]]', [[2, 3, 4], [3, 4, 5]]),
        ('"requirements.pointing.limit" = ["180 deg"]', [np.pi]),
        ('"dispersions.spacecraft.inertia.axes" = ["90 deg"]', [np.pi / 2]),
        ('"dispersions.faults.loss.effectiveness.low" = ["60 %"]', [0.6]),
        ('"simulation.epoch" = { low = 2026-01-01, high = 2026-01-03, count = 3 }', 1767225600 + 86400 * np.arange(3)),
    ],
)
def test_values_are_written_as_their_path_takes_them(text, expected):
    assert_allclose(values(text)[0], expected, 1e-12)


def test_all_that_match_move_together_and_the_last_parameter_changes_fastest():
    grid = grid_of(swept(f'"{TORQUE}" = [1, 2]\n"controllers.*.kd" = [3, 4, 5]'))
    design = grid.design(4)
    assert len(grid) == 6 and [design.get(f"actuators.{name}.max_torque") for name in "xyz"] == [2, 2, 2]
    assert design.get("controllers.pd.kd") == design.get("controllers.stiff.kd") == 4 and not design.truth


def test_a_type_keeps_the_keys_that_it_can_and_a_table_is_put_in_before_its_values():
    text = '"controllers.pd.kd" = [9]\n"controllers.pd" = [{ type = "pid", kp = 1, kd = 2, ki = 3 }]'
    law = grid_of(swept(text)).design(0).controllers["pd"]
    assert (law.type, law.kp, law.kd) == ("pid", 1, 9)
    study = swept('"controllers.pd.type" = ["pd"]', {"controllers.pd.type": "pid", "controllers.pd.ki": 1})
    law = grid_of(study).design(0).controllers["pd"]
    assert (law.type, law.kp, law.kd) == ("pd", 4, 5)


def test_the_truth_or_the_belief_alone_can_be_swept():
    design = grid_of(
        swept(
            '"truth.actuators.x.max_torque" = [1]\n"nominal.actuators.y.max_torque" = [2]',
            {"truth.actuators.y.max_torque": 3},
        )
    ).design(0)
    found = [design.get(f"{side}.actuators.{name}.max_torque") for name in "xy" for side in ("nominal", "truth")]
    assert found == [5, 1, 2, 3]


@pytest.mark.parametrize(
    "text",
    [
        '"nominal.spacecraft.inertia" = [[2, 3, 4]]',
        '"truth.actuators.*.max_torque" = ["2 N*m"]',
        '"controllers.pid.type" = ["pd"]\n"controllers.pid.kd" = [7]',
    ],
)
def test_a_designs_changes_make_a_file_of_that_design(text):
    source = Source(
        f'{BASE}[controllers.pid]\ntype = "pid"\nkp = 1\nkd = 2\nki = 3\n[sweep]\n{text}', "test.toml", Path()
    )
    grid = grid_of(source.study)
    design, written = grid.design(0), source.changed(outermost_first(level.changes for level in grid.levels(0))).study
    assert eqx.tree_equal(written, design)
    assert_allclose(design.get("truth.spacecraft.inertia"), INERTIA)


def test_a_grid_given_in_python_is_stored_in_place_of_the_files(tmp_path):
    jaxacs.save(with_sweep(swept(f'"{KP}" = [1, 2]'), {KP: np.array([1, 3])}), tmp_path / "saved.toml")
    assert jaxacs.load(tmp_path / "saved.toml").sweep[KP].values == (1, 3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('"controllers.pd.kq" = [1]', "unknown key 'kq' in controllers.pd"),
        ('"actuators.w*.max_torque" = [1]', "it matches no value"),
        (f'"{TORQUE}" = [1, -1]', "found -1.0; it must be above 0"),
        (f'"{TORQUE}" = ["1 kg"]', "found '1 kg'"),
        (f'"{KP}" = []', "found no list of values"),
        (f'"{KP}" = 3', "found no list of values"),
        (f'"{KP}" = [1, "1 N*m"]', "twice"),
        (f'"{KP}" = [nan]', "give finite numbers"),
        (f'"{KP}" = {{ low = 2, high = 1 }}', "not above low"),
        (f'"{KP}" = {{ low = 2, count = 3 }}', "found low and count; give a list"),
        (f'"{KP}" = {{ low = 0, high = 1, scale = "log" }}', "give a bound above 0"),
        (f'"{KP}" = {{ low = 0, high = 1, step = 0.1 }}', "unknown key 'step'"),
        ('"simulation.solver" = { low = "rk4", high = "tsit5" }', "list its values"),
        ('"simulation.solver" = ["rk5"]', "found 'rk5'"),
        ('"controllers.pd.type" = ["pid"]', "needs ki"),
        ('"requirements.pointing.metric" = ["itae"]', "changes what a column of the results means"),
        ('"nominal.spacecraft.mass" = [1]', "holds no number for the vehicle to keep"),
        ('"monte_carlo.seed" = [1, 2]', "the same cases and the same noise"),
        (f'"{TORQUE}" = [1]\n"actuators.x.max_torque" = [2]', "is swept by"),
        (f'"{KP}" = {{ low = 1, high = 2, count = 1000000000 }}\n"{TORQUE}" = [1, 2]', "= 2,000,000,000 designs"),
    ],
)
def test_bad_input_is_refused_when_the_file_is_read(text, message):
    with pytest.raises(jaxacs.InputError, match=r"^test\.toml: sweep") as refusal:
        swept(text)
    assert message in str(refusal.value)


def test_a_bare_number_that_looks_like_degrees_is_warned_of():
    assert any(
        "sweep" in text and "looks like degrees" in text for text in swept('"initial.yaw" = [10, 20]').warnings()
    )


@pytest.mark.parametrize(
    ("grid", "changes", "message"),
    [
        ({"faults.loss.effectiveness": [0.1, 0.2]}, {}, 'from dispersions."faults.loss.effectiveness", which does not'),
        ({"faults.loss.actuator": ["x", "z"]}, {}, "does not follow the swept value"),
        ({TORQUE: [1, 2]}, {"truth.actuators.y.max_torque": 3}, "from truth.actuators.y.max_torque"),
        (
            {TORQUE: [1, 5]},
            {"dispersions.actuators.y.max_torque": {"type": "normal", "std": 1, "low": 4}},
            "own bounds",
        ),
        ({KP: {"low": 1, "high": 2, "count": 10_000}}, {"monte_carlo.cases": 10**6}, "20,000,000,000 flights"),
        ({"simulation.substeps": {"low": 1, "high": 300, "count": 300}}, {}, "300 different loops"),
        ({"simulation.duration": [10.05]}, {}, "no design can be flown. Of the first: simulation.duration"),
        (None, {}, "sweep: is missing; add a table such as"),
    ],
)
def test_what_would_mislead_or_never_end_is_refused_before_it_flies(grid, changes, message):
    with pytest.raises(jaxacs.InputError) as refusal:
        jaxacs.sweep(scenario("", changes, CAMPAIGN), grid)
    assert message in str(refusal.value)


@pytest.mark.parametrize("seed", range(10))
def test_the_front_holds_just_the_designs_that_no_other_beats(seed):
    costs = np.random.default_rng(seed).choice([*range(8), np.inf, np.nan], (30, 2))
    known = np.isfinite(costs).all(axis=1)
    beaten = [((costs[known] <= row).all(axis=1) & (costs[known] < row).any(axis=1)).any() for row in costs]
    assert on_the_front(costs).tolist() == (known & ~np.array(beaten)).tolist()
