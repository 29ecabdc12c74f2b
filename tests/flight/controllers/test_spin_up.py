"""B-dot's warning of a spin-up, against flights on each side of its threshold."""

from pathlib import Path

import pytest
from scipy.optimize import bisect

import jaxacs
from jaxacs.studies.sampling import Sampler
from jaxacs.studies.warning_checks import warnings_of_draws
from tests.support import scenario
from tests.truth.orbiting import MAGNETIC

SPINNING = """
[initial]
rate = [0, 0, 0.1]
[controllers.bdot]
type = "bdot"
gain = 2e-4
[indices]
last = { type = "rate", statistic = "final" }
"""
BRIEF = {"simulation": {"duration": 120, "control_period": 0.1}, "spacecraft.inertia": [0.1, 0.1, 0.15]}
MAGNETOMETER = {"type": "magnetometer", "latency": 0.5}
PULSES = {"type": "pwm", "cycle": 1, "actuators": ["mx", "my", "mz"]}


def spinning(changes, folder=Path()):
    return scenario(SPINNING, BRIEF | changes, MAGNETIC, folder)


def is_warned(study):
    warnings = (*study.warnings(), *warnings_of_draws(study, Sampler(study)))
    return any("spins the vehicle up" in warning for warning in warnings)


@pytest.mark.parametrize(
    "changes",
    [
        {"sensors.mag": MAGNETOMETER},
        {"sensors.mag": MAGNETOMETER | {"period": 0.75}, "controllers.bdot.time_constant": 0.6},
        {"sensors.mag": MAGNETOMETER, "controllers.bdot.time_constant": 0.6},
        {"sensors.mag": MAGNETOMETER, "modulators.pulses": PULSES, "controllers.bdot.gain": 1},
    ],
    ids=["latency", "period", "filter", "pulses"],
)
def test_it_warns_from_the_rate_at_which_flights_begin_to_spin_up(changes):
    study = spinning(changes)
    threshold = bisect(lambda rate: is_warned(study.set("initial.rate", [0, 0, rate])) - 0.5, 0.1, 5, xtol=0.01)
    for rate, grows in ((0.95 * threshold, False), (1.05 * threshold, True)):
        assert (jaxacs.evaluate(study.set("initial.rate", [0, 0, rate]))["last"] > rate) == grows


@pytest.mark.parametrize(("rate", "warned"), [(1.0, False), (1.1, True)])
def test_a_slow_magnetometer_counts_wherever_the_rate_or_its_period_is_given(rate, warned, tmp_path):
    """A quarter turn in its latency and its period, 1.5 s, is 1.047 rad/s."""
    (tmp_path / "cases.csv").write_text(f"initial.rate[0],initial.rate[1],initial.rate[2]\n0,0,0\n0,{rate},0\n")
    slow, fast = {"sensors.mag": MAGNETOMETER | {"period": 1}}, {"initial.rate": [rate, 0, 0]}
    tip_off = {"type": "random_direction", "magnitude": rate, "min_magnitude": 0}
    period = {"type": "uniform", "low": 0.1, "high": 1}
    for changes in (
        slow | fast,
        slow | {"truth": fast},
        slow | {"dispersions": {"initial.rate": tip_off}},
        slow | fast | {"dispersions": {"initial.rate": tip_off | {"magnitude": 0.1}}},
        slow | {"monte_carlo.cases_from": "cases.csv"},
        fast | {"sensors.mag": MAGNETOMETER, "dispersions": {"sensors.mag.period": period}},
    ):
        assert is_warned(spinning(changes, tmp_path)) == warned, changes
