import numpy as np
import pytest

from jaxacs.simulation.checks.resolution import finer_substeps
from tests.support import scenario


def disturbed(torque):
    return scenario(changes={"disturbances.d": {"type": "signal", "torque": torque}})


@pytest.mark.parametrize("seed", range(8))
def test_the_finer_step_is_the_longest_at_which_rk4_keeps_an_oscillation(seed):
    """RK4 multiplies the amplitude by √(1 − θ⁶/72 + θ⁸/576) in a step of θ radians."""
    generator = np.random.default_rng(seed)
    frequency, duration = generator.uniform(10, 60), int(generator.integers(100, 10_000))

    def kept(substeps):
        phase = frequency * 0.1 / substeps
        return (1 - phase**6 / 72 + phase**8 / 576) ** (duration / 0.1 * substeps / 2)

    substeps = finer_substeps(scenario(changes={"simulation.duration": duration}), [1j * frequency])
    assert kept(substeps - 1) < np.exp(-0.01) <= kept(substeps)


def test_a_motion_that_soon_dies_or_a_better_tableau_needs_only_to_be_sampled():
    long = {"simulation.duration": 10_000}
    assert finer_substeps(scenario(changes=long), [-2 + 20j]) == 4
    assert finer_substeps(scenario(changes=long | {"simulation.solver": "dopri8_fixed"}), [20j]) == 4
    assert finer_substeps(scenario(), [1e9j]) is None


@pytest.mark.parametrize(
    ("torque", "substeps"),
    [
        ({"type": "sine", "amplitude": 1, "frequency": "20 Hz"}, 26),
        ({"type": "random", "spread": 1, "period": 0.0125}, 8),
        ({"type": "table", "times": [1.03, 1.04, 1.05], "values": [0, 1, 0]}, 10),
        ({"type": "table", "times": [1, 1.000001, 3, 3.000001], "values": [0, 1, 1, 0]}, 2),
        ({"type": "table", "times": [1, 1.0125, 1.025], "values": [1, -1, 0], "interpolation": "hold"}, 8),
    ],
)
def test_no_feature_of_a_signal_falls_between_the_finer_steps(torque, substeps):
    assert finer_substeps(disturbed(torque)) == substeps


def test_a_drawn_frequency_counts():
    slow = disturbed({"type": "sine", "amplitude": 1, "frequency": 1})
    assert finer_substeps(slow, draws={"disturbances.d.torque.frequency": np.array([3.0, 50.0])}) == 10


@pytest.mark.parametrize(
    ("timing", "substeps"), [({}, 2), ({"period": 0.05}, 4), ({"period": 0.005, "cycle": 0.02}, 10)]
)
def test_the_finer_step_sees_inside_each_cycle_of_pulses(timing, substeps):
    pulsed = scenario(changes={"modulators.pulses": {"type": "pwm", "actuators": ["x"]} | timing})
    assert finer_substeps(pulsed) == substeps
