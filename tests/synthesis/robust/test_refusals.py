"""Each precondition and each bad input is named, with its remedy."""

import numpy as np
import pytest

import jaxacs
from jaxacs.synthesis.linear.plant import linearise
from jaxacs.synthesis.robust import structured
from jaxacs.synthesis.robust.problem import GeneralisedPlant, sprung
from tests.synthesis.examples import microsatellite


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"performance.denominator": [1, 1.5, 0]}, "not detectable: the performance weight has a pole at s = 0"),
        ({"disturbance": {"denominator": [1, -2]}}, "not stabilisable: the disturbance weight has a pole at s = 2"),
        ({"effort.gain": 0}, "D12 lacks full rank"),
        ({"effort.gain": [1, 0, 1]}, "D12 lacks full rank"),
        ({"effort": {"denominator": [1, 1]}}, "D12 lacks full rank"),
        ({"disturbance.gain": 0, "inner_feedback": 0}, "zero on the imaginary axis.* outside inputs"),
        (
            {f"{name}.numerator": [1, 0, 4] for name in ("effort", "performance", "uncertainty")}
            | {"effort.denominator": [1, 2, 1]},
            "zero on the imaginary axis, at s = 0 ± 2j, from the torque",
        ),
        ({"order": 2}, "cannot hold its 3 integrators"),
        ({"order": 4, "reduction": "truncation"}, "at order 4, from 18, the loop is unstable"),
        ({"performance.gain": 1e9}, "no controller reaches even"),
    ],
)
def test_a_problem_without_a_solution(changes, words):
    with pytest.raises(jaxacs.RunError, match=f"controllers.hinf: .*{words}"):
        microsatellite(hinf=changes).designed("hinf")


def test_actuators_that_miss_an_axis():
    with pytest.raises(jaxacs.RunError, match=r"not stabilisable: no torque moves its mode at s = 0\.00099"):
        microsatellite({"actuators.y.axis": [1, 0, 0], "spacecraft.inertia": [1, 4, 2]}).designed("hinf")


def test_the_plant_with_the_wheels_momentum():
    study = microsatellite()
    problem = study.controllers["hinf"].synthesise(study).problem
    plant = sprung(linearise(study, "orbit", momentum=True), np.ones(3))
    with pytest.raises(jaxacs.RunError, match=r"not detectable.*momentum"):
        GeneralisedPlant(
            plant, problem.uncertainty, problem.performance, problem.effort, problem.disturbance
        ).require_solvable()


def test_a_period_too_long_for_the_design():
    with pytest.raises(jaxacs.RunError, match=r"not when sampled every 0\.5 s; shorten"):
        microsatellite({"simulation.control_period": 0.5}).designed("hinf")


def test_tuning_that_ends_unstable(monkeypatch):
    monkeypatch.setattr(structured, "descend", lambda problem, gains: [gains * [[1e-3], [1], [1e-3], [1]]])
    with pytest.raises(jaxacs.RunError, match="unstable loop from each of its 4 starts"):
        microsatellite(hinf={"type": "mu_pid", "lead": False}).designed("hinf")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"effort.numerator": [1, 0]}, "effort.numerator: found degree 1 over degree 0"),
        ({"effort.denominator": [0, 0]}, "effort.denominator: .* not zero"),
        ({"effort.denominator": [[1, 1], [1, 2]]}, "effort.denominator: .* one list for each axis"),
        ({"performance": None}, "performance: is missing"),
        ({"margin": 0}, "margin: .* at least 0.001"),
    ],
)
def test_bad_input(changes, words):
    with pytest.raises(jaxacs.InputError, match=f"controllers.hinf.{words}"):
        microsatellite(hinf=changes)
