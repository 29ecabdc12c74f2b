import numpy as np
import pytest

import jaxacs
from tests.support import scenario

SAMPLES = 20_000
PAPER = """
[sensors]
rate = { type = "rate", noise = [1e-3, 2e-3, 3e-3], distribution = "uniform" }
attitude = { type = "attitude", noise = 1e-3 }
"""


@pytest.mark.parametrize(("name", "deviations"), [("rate", np.array([1, 2, 3]) / np.sqrt(3)), ("attitude", np.ones(3))])
def test_noise_on_each_sample_matches_the_datasheet(name, deviations):
    study = scenario(PAPER, {"simulation.duration": SAMPLES / 10})
    flight = jaxacs.simulate(study)
    errors = {
        "rate": [flight[f"rate.rate_{axis}"] - flight[f"w{axis}"] for axis in "xyz"],
        "attitude": [flight[f"estimator.error_{axis}"] for axis in "xyz"],
    }
    np.testing.assert_allclose(np.std(errors[name], axis=1), deviations * 1e-3, rtol=4 / np.sqrt(2 * SAMPLES))
    np.testing.assert_allclose(study.vehicle.sensors[name].covariance.to_array(), np.diag(deviations * 1e-3) ** 2)
