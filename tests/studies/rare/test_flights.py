"""`jaxacs.rare` on flights whose probabilities of failure have closed forms. A free body turns at its initial rate."""

import numpy as np
import pytest
from scipy import integrate, stats

import jaxacs
from experiments.rare.drifts import DURATION, free_body, spiked
from jaxacs.engine import Engine
from jaxacs.studies.rare.failure_event import FailureEvent
from jaxacs.studies.rare.flights import Flights
from tests.support import central_difference

RATE = 0.01
ANGLE = RATE * DURATION
SPINNING = {"dispersions.initial.rate": {"type": "normal", "std": [0, 0, RATE]}, "simulation.control_period": 0.05}
UNCHECKED = {"simulation.step_check": False}
# Large levels cost little more than small ones, and the fewest repeats then do.
EFFORT = {"runs": 500_000, "tolerance": 0.9}


def rare(changes, **options):
    return jaxacs.rare(free_body(SPINNING | changes).study, **EFFORT | options)


def covers(found, exact):
    return found.low <= exact <= found.high < 5 * exact


def test_a_dispersion_is_followed_to_seven_sigma():
    found = rare({"requirements.drift.limit": 7 * ANGLE})
    assert covers(found, 2 * stats.norm.sf(7)) and found.verdict == "pass" and not found.warnings
    assert found.importance.probability == pytest.approx(2 * stats.norm.sf(7), rel=0.1)
    assert (found.importance.agrees, found.importance.centres, found.outlasting) == (True, 2, None)
    assert found.finer == pytest.approx(found.probability, rel=1e-3) and found.runs <= 500_000
    trait = found.traits["initial.rate"]
    assert trait.element == "initial.rate[2]" and abs(trait.failing).min() > 7 * RATE
    assert len({one.value for one in found.failures}) == 3
    for one in found.failures:
        assert float(jaxacs.simulate(one.scenario).metrics["final_error"]) == one.value > 7 * ANGLE


def test_the_slope_equals_finite_differences():
    flights = Flights(FailureEvent(free_body(SPINNING).study, None, None), Engine())
    point = np.array([0.3, -1.0, 4.0])
    expected = central_difference(lambda at: flights.slope(at)[0], point, 1e-4)
    np.testing.assert_allclose(flights.slope(point)[1], expected, rtol=1e-6, atol=1e-12)
    assert expected[2] == pytest.approx(ANGLE)


def test_noise_is_followed_beyond_where_a_campaigns_ends():
    drift = spiked(1e-9)
    found = jaxacs.rare(drift.source.changed(UNCHECKED).study, **EFFORT)
    assert covers(found, drift.exact) and found.outlasting < 0.1 and found.importance is None
    assert float(jaxacs.simulate(found.failures[0].scenario).metrics["spike"]) == found.failures[0].value


def test_a_table_of_noise_flies_alike_on_both_engines():
    target = FailureEvent(spiked(1e-9).source.changed(UNCHECKED).study, None, None)
    kernel, xla = (Flights(target, Engine(name)) for name in ("kernel", "xla"))
    points = kernel.drawn(8, np.random.default_rng(0))
    np.testing.assert_allclose(kernel.score(points).responses, xla.score(points).responses, rtol=1e-12)


def test_cases_that_diverge_are_failures():
    found = rare({"simulation.max_rate": 4 * RATE, "requirements.drift.limit": 3} | UNCHECKED, gradient=False)
    assert covers(found, 2 * stats.norm.sf(4)) and found.failures[0].status == "diverged"


def test_a_metric_that_is_zero_until_it_is_infinite():
    settling = {"requirements.drift.metric": "settling_time", "requirements.drift.limit": 1}
    found = rare(settling | {"simulation.settling_band": 5 * ANGLE} | UNCHECKED)
    assert covers(found, 2 * stats.norm.sf(5)) and found.failures[0].value == np.inf and not found.warnings
    assert found.without_importance == "settling_time has no useful gradient"


def test_a_lower_limit():
    found = rare(
        {"requirements.drift.limit": 1e-6 * ANGLE, "requirements.drift.side": "at_least"} | UNCHECKED, gradient=False
    )
    assert covers(found, 2e-6 * stats.norm.pdf(0))


@pytest.mark.parametrize("interpretation", ["temporal", "mixed"])
def test_shares_of_time(interpretation):
    """At z standard deviations, the error is beyond the limit for the last 1 − 4/z of the flight."""
    terms = {"metric": "error", "limit": 4 * ANGLE, "probability": 0.8, "interpretation": interpretation}
    changes = {"indices.error": {"type": "ape"}, "requirements.drift": terms, "simulation.control_period": 0.02}
    found = rare(changes | UNCHECKED, gradient=False)
    instants = np.arange(1, 101) / 100
    mixed = 2 * integrate.trapezoid([0, *stats.norm.sf(4 / instants)], dx=0.01)
    assert covers(found, mixed if interpretation == "mixed" else 2 * stats.norm.sf(5))


def test_bounds_that_cannot_reach_the_limit():
    bounded = {"type": "normal", "std": [0, 0, RATE], "low": -2 * RATE, "high": 2 * RATE}
    found = rare(
        {"dispersions.initial.rate": bounded, "requirements.drift.limit": 3 * ANGLE} | UNCHECKED, gradient=False
    )
    assert (found.probability, found.low, found.failures) == (None, 0, [])
    assert 0 < found.high < 1e-9 and found.nearest.value == pytest.approx(2 * ANGLE, rel=1e-6)


def test_a_tail_that_the_draws_cannot_reach_is_allowed_for(caplog):
    """Cut off at 5.9σ, its draws end at 8.2σ, which leaves out 6·10⁻⁸ of what remains."""
    far = {"type": "normal", "std": [0, 0, RATE], "low": [0, 0, 5.9 * RATE], "high": 1}
    found = rare({"dispersions.initial.rate": far, "requirements.drift.limit": 8.4 * ANGLE} | UNCHECKED, gradient=False)
    assert found.probability is None and found.high > stats.norm.sf(8.4) / stats.norm.sf(5.9)
    assert "warning: the draws of initial.rate cannot reach" in caplog.text


def test_a_step_that_hides_the_failures_leaves_it_not_proven():
    """At a radian a step, RK4 damps away a nutation that really lasts."""
    changes = {
        "simulation.duration": 20,
        "simulation.control_period": 0.1,
        "spacecraft.inertia": [1, 1, 2],
        "dispersions.initial.rate": {"type": "normal", "mean": [0, 0, 10], "std": [RATE, RATE, 0]},
        "indices.wobble": {"type": "rate", "boresight": [0, 0, 1], "statistic": "final"},
        "requirements.drift": {"metric": "wobble", "limit": 2 * RATE, "probability": 0.999},
    }
    found = rare(changes, gradient=False)
    assert found.high < 1e-6 and found.finer == pytest.approx(np.exp(-2), rel=0.7)
    assert found.verdict == "not_proven" and "depends on the integration step" in found.warnings[-1]


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({}, {"requirement": "drif"}, "did you mean 'drift'"),
        ({}, {"controller": "nobody"}, "unknown controller"),
        ({}, {"runs": 10}, "runs: found 10; it must be at least 50,000"),
        ({}, {"tolerance": float("nan")}, "tolerance: found nan"),
        ({"requirements": None}, {}, "nothing can fail"),
        ({"requirements.other": {"metric": "ise", "limit": 1}}, {}, "name one with --requirement: drift, other"),
        ({"dispersions": None}, {}, "every case is alike"),
    ],
)
def test_bad_input_is_refused(changes, options, message):
    with pytest.raises(jaxacs.InputError, match=message):
        rare(changes, **options)
