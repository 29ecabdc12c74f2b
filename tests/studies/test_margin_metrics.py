"""Margins as metrics of each case, in every study that can use them."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr

import jaxacs
from experiments.validation.flexible import flexible
from jaxacs.simulation.flight import Flight
from jaxacs.simulation.scoring.margins import MARGINS
from tests.support import compiled, scenario, slopes_and_differences
from tests.synthesis.examples import Relay

DISPERSED = {
    'dispersions."spacecraft.inertia"': {"type": "inertia", "moments": 0.2, "axes": "5 deg"},
    'dispersions."appendages.array.frequencies"': {"type": "relative", "percent": 20},
    "margins.every_case": True,
    "simulation.duration": 1,
}
# A sampled PD on a rigid body is stable about a principal axis while kd·T < 2J: here, to a factor of 300/kd.
RIGID = {
    "spacecraft.inertia": [20, 17, 15],
    "simulation.duration": 1,
    "initial": {"roll": 1e-3},
    'dispersions."controllers.pd.kd"': {"type": "normal", "mean": 100, "std": 10, "low": 1},
    'dispersions."controllers.pd.kp"': {"type": "uniform", "low": 3, "high": 5},
    "requirements.gain": {"metric": "gain_margin", "limit": "6 dB", "side": "at_least"},
}


def least_of(found):
    gain = min(found.gain_high.min(), 1 / max(found.gain_low.max(), 1e-100))
    return [found.common_delay, found.joint_disk, found.disk.min(), gain, found.phase.min()]


@pytest.mark.usefixtures("unoptimised_xla")
def test_each_case_has_the_margins_of_its_own_vehicle_on_either_engine():
    study = flexible(1, DISPERSED)
    cases, by_xla = (jaxacs.monte_carlo(study, cases=20, engine=engine)[list(MARGINS)] for engine in ("kernel", "xla"))
    assert_allclose(by_xla, cases, rtol=1e-7)
    assert (cases.std() > 0.01 * cases.mean()).all()
    for case in (0, 19):
        assert_allclose(cases.loc[case], least_of(jaxacs.margins(jaxacs.case_of(study, case))), rtol=1e-7)


def test_none_is_worked_out_unless_asked_for():
    assert not set(MARGINS) & set(jaxacs.evaluate(scenario()))


@pytest.mark.parametrize("differentiate", [jax.jacfwd, jax.jacrev])
def test_their_gradients_are_those_of_finite_differences(differentiate):
    gyro = {"type": "gyro", "angle_random_walk": 1e-4, "bias_walk": 1e-5}
    sensors = {"gyro": gyro, "tracker": {"type": "star_tracker", "cross_axis_noise": 1e-4, "period": 0.2}}
    filtered = {"sensors": sensors, "estimator.type": "mekf"} if differentiate is jax.jacrev else {}
    study = flexible(2, {"margins.every_case": True, "simulation.duration": 0.2, **filtered})
    paths = ["controllers.pd.kp", "controllers.pd.kd", "truth.spacecraft.inertia", "truth.appendages.array.frequencies"]
    paths += ["estimator.process_noise_scale"] if filtered else []
    analysis, values = study.margin_analysis("pd"), [study.get(path) for path in paths]

    def margins(factors):
        changed = study
        for path, value, factor in zip(paths, values, factors, strict=True):
            changed = changed.set(path, value * factor)
        return jnp.stack(list(analysis.metrics(Flight.of(changed)).values()))

    slopes, differences = slopes_and_differences(compiled, margins, np.ones(len(paths)), 1e-5, differentiate)
    assert abs(differences).max(axis=1).min() > 1e-6
    lengths = np.linalg.norm(differences, axis=0)
    assert_allclose(slopes / lengths, differences / lengths, atol=1e-4)


def test_the_users_own_gradient_reaches_them_but_no_second_one():
    study = scenario(changes={"spacecraft.inertia": [20, 17, 15], "margins.every_case": True, "simulation.duration": 1})

    def gain_margin(kd):
        return jaxacs.evaluate(study.set("controllers.pd.kd", kd))["gain_margin"]

    assert jax.jit(jax.grad(gain_margin))(50.0) == pytest.approx(-300 / 50**2)
    with pytest.raises(jaxacs.InputError, match="first derivatives only"):
        jax.hessian(gain_margin)(50.0)


def test_an_unstable_case_has_none_to_spare_and_fails_although_its_short_flight_is_ok():
    study = scenario(changes=RIGID | {'dispersions."controllers.pd.kd".std': 150, "simulation.step_check": False})
    results = jaxacs.campaign(study, cases=400, sensitivity=400, report=False)
    cases, scores = results.cases, results.summary["controllers"]["pd"]
    gains = cases["controllers.pd.kd"]
    assert_allclose(cases.gain_margin, np.maximum(300 / gains, 1), rtol=1e-6)
    assert 0 < (gains > 300).sum() == (cases.phase_margin == 0).sum()
    assert set(cases.status) == {"ok"}
    assert scores["requirements"]["gain"]["failures"] == (gains > 300 / 10**0.3).sum()
    factors = scores["sensitivity"]["outcomes"]["gain_margin"]["factors"]
    assert factors["controllers.pd.kp"]["total"] < 1e-6 < 0.5 < factors["controllers.pd.kd"]["total"]


def test_faults_count_when_asked_for_and_are_otherwise_warned_of():
    fault = {"faults.loss": {"type": "failure", "actuator": "y", "start": 0.5}, "margins.every_case": True}
    with pytest.warns(jaxacs.ScenarioWarning, match="leave out: faults.loss. To count the faults"):
        assert jaxacs.evaluate(scenario(changes=fault))["phase_margin"] > 0.5
    assert jaxacs.evaluate(scenario(changes=fault | {"margins.after_faults": True}))["phase_margin"] == 0


def test_the_worst_case_is_the_least_stable_corner(tmp_path):
    changes = {'dispersions."spacecraft.inertia"': {"type": "inertia", "moments": 0.2}, "simulation.duration": 1}
    worst = jaxacs.worst_case(scenario(changes=changes | {"spacecraft.inertia": [20, 17, 15]}), "gain_margin", starts=4)
    assert worst.value == pytest.approx(2 * 0.8 * 15 / (5 * 0.1), rel=1e-3)
    assert worst.sensitivities["spacecraft.inertia"].slope[2, 2] == pytest.approx(2 / (5 * 0.1))
    worst.save(tmp_path)
    assert jaxacs.evaluate(jaxacs.load(tmp_path / "worst.toml"))["gain_margin"] == pytest.approx(worst.value)


@pytest.mark.slow
def test_rare_finds_the_chance_of_too_little_margin():
    found = jaxacs.rare(scenario(changes=RIGID), runs=50_000, tolerance=0.5)
    assert found.low < ndtr((100 - 300 / 10**0.3) / 10) < found.high < 10 * found.low


def test_a_law_with_no_margins_says_so_and_a_requirement_on_them_is_refused():
    study = scenario(changes=RIGID).with_controller("relay", Relay())
    for attempt in (jaxacs.check, jaxacs.campaign, lambda given: jaxacs.rare(given, controller="relay")):
        with pytest.raises(
            jaxacs.InputError, match=r"requirements\.gain: controller 'relay' has no margins, as it is not"
        ):
            attempt(study)
    with pytest.raises(jaxacs.InputError, match="'relay' has no margins"):
        jaxacs.worst_case(study, "phase_margin", "relay")
    with pytest.warns(jaxacs.ScenarioWarning, match="'relay' has no margins"):
        cases = jaxacs.monte_carlo(study.set("requirements.gain.controllers", ["pd"]), cases=4, controllers="relay")
    assert cases.gain_margin.isna().all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"requirements.gain.side": None}, 'requirements.gain.side: .*add side = "at_least"'),
        ({"margins.modes": ["point"]}, "margins.modes: unknown mode 'point'"),
        (
            {
                "sensors.gyro": {"type": "rate", "period": 0.2},
                'dispersions."sensors.gyro.period"': {"type": "uniform", "low": 0.1, "high": 0.4},
            },
            "sensors.gyro.period: it shapes the linear model",
        ),
    ],
)
def test_what_would_mislead_is_refused(changes, message):
    with pytest.raises(jaxacs.InputError, match=message):
        jaxacs.monte_carlo(scenario(changes=RIGID | changes))


def test_a_scenarios_own_metric_keeps_such_a_name():
    own = {"indices.gain_margin": {"type": "ape"}, "requirements.own": {"metric": "gain_margin", "limit": "170 deg"}}
    found = jaxacs.evaluate(scenario(changes=own))
    assert "phase_margin" not in found
    assert found["gain_margin"] == pytest.approx(found["max_error"])
