"""The gain and delay that `neural_margins` makes every law bear."""

import numpy as np

import jaxacs
from experiments.learning.neural_approximator import PID
from experiments.learning.neural_margins import SLEWING, stressed


def test_a_wheel_gets_the_impulse_of_its_command_multiplied_and_late():
    gain, delay = 1.5, 0.3
    changes = {"simulation.duration": 10, "actuators.w1.time_constant": None, "controllers": {"soft": PID}}
    study = SLEWING.changed(changes).study
    flight = jaxacs.simulate(stressed(study, study.controllers["soft"], gain=gain, delay=delay))

    def impulse(column):
        return np.concatenate([[0], np.cumsum(flight[column][:-1])])

    samples = np.arange(len(flight.time))
    expected = gain * np.interp(samples - delay, samples, impulse("w1.command"))
    assert abs(expected).max() > 1e-4
    np.testing.assert_allclose(impulse("w1.output"), expected, rtol=0, atol=1e-12)
